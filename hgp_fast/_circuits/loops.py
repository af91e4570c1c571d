"""Circuits whose loops are too long to write out."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any

from .._core.inputs import is_stim
from .error_models import ModelText, TooLargeError, require_size
from .limits import require_small
from .models import error_model_of, stims_model
from .periodic import Loops, Segment, require_countable
from .text import lines_of

_PROBED_REPEATS = 32
# A loop may be valid only for some numbers of repeats. Every period up to 24 divides one of these.
_PERIODS = (*range(12, 25), 60)
USUAL_PERIODS = 12  # A Clifford on one qubit returns after 1, 2, 3 or 4 repeats.


class PeriodicCircuit(Loops):
    """`bodies` has a circuit for each segment."""

    def __init__(self, circuit: Any) -> None:
        require_countable(max(circuit.num_detectors, circuit.num_measurements))
        furthest = max(map(int, re.findall(r"rec\[-(\d+)", str(circuit))), default=0)
        self.bodies, self.segments, done = list[Any](), [], 0

        def add(body: Any, times: int) -> None:
            detectors, records = body.num_detectors, max(body.num_measurements, 1)
            size = sum(repeats * line.count(" ") for line, repeats in lines_of(body))
            self.bodies.append(body)
            self.segments.append(Segment(times, detectors, detectors, size, furthest // records))

        for at, step in enumerate(circuit):
            if is_stim(step, "CircuitRepeatBlock") and (body := step.body_copy()).num_detectors:
                add(circuit[done:at], 1)
                add(body, step.repeat_count)
                done = at + 1
        add(circuit[done:], 1)

    def shortened(self, times: list[int]) -> Any:
        import stim

        circuit = stim.Circuit()
        for at, (body, own) in enumerate(zip(self.bodies, times, strict=True)):
            if at % 2:
                circuit.append(stim.CircuitRepeatBlock(own, body))
            else:
                circuit += body
        return circuit


def with_repeats(circuit: Any, repeats: Callable[[int, int], int]) -> Any:
    """With `repeats(number, count)` for each loop at any depth, and its number in its tag."""
    import stim

    def changed(part: Any) -> Any:
        result = stim.Circuit()
        for step in part:
            if is_stim(step, "CircuitRepeatBlock"):
                number = next(numbers)
                times, body = repeats(number, step.repeat_count), changed(step.body_copy())
                step = stim.CircuitRepeatBlock(times, body, tag=f"loop {number}")
            result.append(step)
        return result

    numbers = count()
    return changed(circuit)


def with_few_repeats(source: Any) -> Any:
    """A valid circuit with the same instructions, which is short. A model stays as it is."""
    return _probed(source)[0] if _is_long(source) else source


def _is_long(source: Any) -> bool:
    if not is_stim(source, "Circuit"):
        return False
    try:
        require_small(source)
    except TooLargeError:
        return True
    return False


def _probed(circuit: Any) -> tuple[Any, Any, set[int]]:
    """The short circuit, its error model, and the loops that were cut."""
    cut: set[int] = set()

    def repeats(period: int, number: int, times: int) -> int:
        if (few := _PROBED_REPEATS + (times - _PROBED_REPEATS) % period) < times:
            cut.add(number)
        return min(few, times)

    for period in _PERIODS:
        short = with_repeats(circuit, partial(repeats, period))
        require_small(short)
        with suppress(ValueError):
            return short, stims_model(short), cut
    return short, stims_model(short), cut  # which raises


def unflattened_text(source: Any) -> ModelText:
    if _is_long(source):
        # stim folds a loop once its errors recur. If they never do, it would write it all out.
        _, model, cut = _probed(source)
        text = str(model)
        folded = {number for number in cut if f"repeat[loop {number}]" in text}
        require_small(with_repeats(source, lambda number, times: 1 if number in folded else times))
        model = stims_model(source)
    else:
        model = error_model_of(source)
    require_size(model.num_observables, "observables")
    return ModelText(str(model), model.num_detectors, model.num_observables)
