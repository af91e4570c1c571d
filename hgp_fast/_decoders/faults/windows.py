"""The tables of sliding windows. Those of a long model come from a short one with the same body."""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..._circuits.error_models import ModelText
from ..._circuits.periodic import PeriodicModel, coordinates_of
from ..._core.inputs import numeric_array, whole_number
from ..._kernels.common.base import Watch
from ..._kernels.faults.windows import Windows
from ..._model.errors import ErrorMap
from ..._model.rounds import Rounds, find_rounds, ranks
from ..._model.windows import Cutter
from .settings import CONSTANTS, SHOTS_PER_PIECE
from .tables import Tables, planned

_MAX_WINDOW = 1 << 40
_NO_CYCLE = {"first": 0, "length": 1, "extra": 0, "detectors": 0, "rounds": 0}


class Sliding(NamedTuple):
    window: int
    commit: int
    detector_rounds: list[int] | None


def sliding_of(
    window: Any = None, commit: Any = None, detector_rounds: Any = None
) -> Sliding | None:
    if window is None:
        if commit is not None or detector_rounds is not None:
            name = "detector_rounds" if commit is None else "commit"
            raise ValueError(f"{name} is a setting of sliding windows; expected window= with it")
        return None
    window = whole_number(window, "window", 1, _MAX_WINDOW)
    commit = max(window // 2, 1) if commit is None else whole_number(commit, "commit", 1, window)
    if detector_rounds is None:
        return Sliding(window, commit, None)
    rounds = numeric_array(detector_rounds, "detector_rounds")
    if rounds.ndim != 1 or not (np.isfinite(rounds) & (rounds == np.floor(rounds))).all():
        raise ValueError("detector_rounds must be a list with a whole number for each detector")
    return Sliding(window, commit, ranks(rounds).tolist())


def one_window(tables: Tables, detectors: int, rounds: int) -> Windows:
    """The whole shot, as a stream."""
    watch, steps = Watch(), np.array([[0, 0, detectors, 0, rounds]])
    return Windows([tables.new_pipeline(watch)], watch, steps, _NO_CYCLE, tables.flip_bytes)


def refuse_window(what_needs: str) -> NoReturn:
    raise ValueError(f"{what_needs} the whole shot, which a window never sees; expected no window=")


def require_at_most_half(rate: float) -> None:
    if rate > 0.5:
        raise ValueError(
            "a window needs probabilities of at most 1/2; expected no window= for this model"
        )


class Timeline:
    """A model written out, with its plan and the round of each of the plan's rows."""

    def __init__(self, model: ModelText, errors: ErrorMap, given: list[int] | None) -> None:
        self.plan, self.most_rate = errors.plan, errors.source.rates.max(initial=0)
        detectors = self.plan.readout.detectors
        self.rounds: Rounds
        if given is None:
            self.rounds, self.source = find_rounds(
                self.plan.faults.detectors, coordinates_of(model, detectors)
            )
        elif len(given) != model.detectors:
            raise ValueError(
                f"detector_rounds must have a round for each of the {model.detectors} detectors, "
                f"got {len(given)}"
            )
        else:
            self.rounds, self.source = ranks(np.array(given)[detectors]), "as given"
        self.count = int(self.rounds.max(initial=0)) + 1


class WindowTables:
    """As `Tables`. With `errors`, they take priors for each shot."""

    block, correction_bytes = SHOTS_PER_PIECE, 0

    def __init__(
        self,
        timeline: Timeline,
        sliding: Sliding,
        names: list[str],
        options: Any,
        errors: ErrorMap | None = None,
    ) -> None:
        require_at_most_half(timeline.most_rate)
        self.flip_bytes = (timeline.plan.faults.observables.shape[0] + 7) // 8
        self.rounds, self._cycle = timeline.count, _NO_CYCLE
        self._found = (
            timeline.source,
            timeline.plan.describe(),
            timeline.plan.describe(False),
            sliding,
        )
        tuned = (CONSTANTS[f"window.{name}"]["value"] for name in ("lookahead", "lag"))
        cutter = Cutter(timeline.plan, timeline.rounds, sliding.window, sliding.commit, *tuned)
        self._tables: list[Tables] = []
        places: dict[bytes, int] = {}
        steps, self.error_counts = [], []
        for window in cutter.windows(errors):
            if (place := places.setdefault(window.digest(), len(places))) == len(self._tables):
                self._tables.append(Tables(window.plan, names, options, None, window.errors))
            steps.append([place, window.first, window.stop, window.first_error, window.rounds])
            self.error_counts.append(len(window.errors.fault_of) if window.errors else 0)
            del window  # before the next is cut
        self.steps = np.array(steps, dtype=np.int64)

    def lengthen(self, start: int, stop: int, detectors: int, times: int) -> bool:
        """Repeat the windows of so many `detectors`, if some that lie in this range recur."""
        places, firsts, stops, _, rounds = self.steps.T.tolist()
        for first in (at for at in range(len(places)) if firsts[at] >= start):
            again = next(
                (at for at in range(first, len(places)) if firsts[at] == firsts[first] + detectors),
                0,
            )
            if again and places[again] == places[first] and stops[again - 1] <= stop:
                period = rounds[again] - rounds[first]
                self._cycle = {
                    "first": first,
                    "length": again - first,
                    "extra": times,
                    "detectors": detectors,
                    "rounds": period,
                }
                self.rounds += times * period
                return True
        return False

    def new_pipeline(self) -> Windows:
        watch = Watch()
        pipelines = [each.new_pipeline(watch) for each in self._tables]
        return Windows(pipelines, watch, self.steps, self._cycle, self.flip_bytes)

    def describe(self) -> str:
        source, counted, uncounted, sliding = self._found
        return (
            f"{uncounted if self._cycle['extra'] else counted}, {self.rounds} rounds {source}, "
            f"in windows of {sliding.window} that commit {sliding.commit}"
        )


def periodic_tables(
    model: PeriodicModel, sliding: Sliding, both_bases: bool, names: list[str], options: Any
) -> WindowTables | None:
    """None if the model is short, or its windows do not recur."""
    head, body, _ = model.blocks
    least = sliding.window + 2 * sliding.commit
    for wanted in (least, 3 * least) if body.shift and sliding.detector_rounds is None else ():
        # A whole number of commits is left out, however many rounds the body has.
        cycles = (model.times - wanted) // sliding.commit
        if cycles < 1:
            break
        times = model.times - cycles * sliding.commit
        short = model.shortened(times)
        timeline = Timeline(short, planned(short.faults(), both_bases), None)
        if timeline.count > sliding.window + 1:
            tables = WindowTables(timeline, sliding, names, options)
            start, stop = (
                max(head.reach, head.shift + body.reach - body.shift),
                head.shift + times * body.shift,
            )
            if tables.lengthen(start, stop, sliding.commit * body.shift, cycles):
                return tables
    return None
