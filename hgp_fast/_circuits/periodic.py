"""A model as a head, a repeated body and a tail, read without writing the repeats out."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import is_stim
from .error_models import BRACES, Block, ModelText, require_size, unrolled
from .models import error_model_of, stims_model

MAX_DETECTORS = 1 << 50
_PROBED_REPEATS = 32


def with_few_repeats(source: Any) -> Any:
    """A circuit with its longest outer block cut short. Anything else stays as it is."""
    if not is_stim(source, "Circuit"):
        return source
    counts = [getattr(step, "repeat_count", 0) for step in source]
    if max(counts, default=0) <= _PROBED_REPEATS:
        return source
    at = counts.index(max(counts))
    return source[:at] + source[at].body_copy() * _PROBED_REPEATS + source[at + 1 :]


def unflattened_text(source: Any) -> ModelText:
    short = with_few_repeats(source)
    model = error_model_of(short)
    if short is not source:
        # stim folds a loop once its errors recur. If they never do, it would write it all out.
        is_folded = "repeat" in str(model)
        model = stims_model(source) if is_folded else error_model_of(source)
    require_size(model.num_observables, "observables")
    return ModelText(str(model), model.num_detectors, model.num_observables)


class PeriodicModel:
    """The body is the outer `repeat` block with the most repeats. With none, all is head."""

    def __init__(self, model: ModelText) -> None:
        self.model, text = model, model.encoded()
        self.times, self._pieces, depth = 0, (text, b"", b""), 0
        for brace in BRACES.finditer(text):
            if not depth:
                opening = brace
            depth += 1 if brace[1] else -1
            if not depth and int(opening[1]) > self.times:
                self.times = int(opening[1])
                self._pieces = (
                    text[: opening.start()],
                    text[opening.end() : brace.start()],
                    text[brace.end() :],
                )
        if max(model.detectors, self.times * self.blocks[1].shift) > MAX_DETECTORS:
            raise ValueError(f"the model is too large: expected at most {MAX_DETECTORS} detectors")

    @cached_property
    def blocks(self) -> list[Block]:
        """The head, the body and the tail, each with detectors that count from its own start."""
        return list(map(unrolled, self._pieces))

    def shortened(self, times: int) -> ModelText:
        model = self.model
        if times < self.times:
            head, body, tail = self._pieces
            text = b"%b\nrepeat %d {%b\n}%b" % (head, times, body, tail)
            model = model._replace(
                text=text.decode(),
                detectors=model.detectors - (self.times - times) * self.blocks[1].shift,
            )
        return model.within_limits()


def coordinates_of(model: ModelText, detectors: NDArray[np.intp]) -> NDArray[np.float64]:
    """A row for each of these, with NaN where it has too few."""
    lines = (line for line in model.text.split("\n") if not line.lstrip().startswith("error"))
    declared = model._replace(text="\n".join(lines)).parsed().get_detector_coordinates()
    own = [declared.get(each, []) for each in detectors.tolist()]
    width = max(map(len, own), default=0)
    return np.array([each + [np.nan] * (width - len(each)) for each in own]).reshape(
        len(own), width
    )
