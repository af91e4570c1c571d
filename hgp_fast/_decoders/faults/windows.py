"""The tables of sliding windows. Those of a long model come from a short one with the same body."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._circuits.decoding_model import DecodingModel
from ..._circuits.loops import USUAL_PERIODS
from ..._circuits.models import NoErrorModelError
from ..._circuits.periodic import Loops, coordinates_of
from ..._core.features import require_together
from ..._core.inputs import numeric_array, whole_number
from ..._kernels.common.base import Watch
from ..._kernels.faults.windows import Windows
from ..._model.rounds import FoundRounds, extents, find_rounds, holds_logicals, ranks, seems_long
from ..._model.windows import Cutter, Step
from .settings import CONSTANTS, SHOTS_PER_PIECE
from .tables import Tables

_MAX_WINDOW = 1 << 40
# A short model has at least so many errors in each loop, so that it is planned as the long one is.
_LEAST_LOOP_ERRORS = 4096
_ATTEMPTS = 5
_SPANNING_SHARE = 0.05  # of the expected faults, for their span to count as usual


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


SHORTENS_LOOPS = (
    "A window leaves out only the repeats of loops whose errors and rounds recur, and none with "
    "detector_rounds, or with atoms that are not checked for loss within the loop"
)


def one_window(tables: Tables, model: DecodingModel, rounds: int) -> Windows:
    """The whole shot, as a stream."""
    watch, steps = Watch(), np.array([[0, *Step(0, model.detectors, 0, model.records, 0, rounds)]])
    return Windows([tables.new_pipeline(watch)], watch, steps, [], tables.flip_bytes)


class Timeline:
    """A model written out, with its plan and the round of each of the plan's rows."""

    def __init__(self, model: DecodingModel, both_bases: bool, given: list[int] | None) -> None:
        self.errors, self.reports = model.errors(both_bases), model.reports
        self.plan = self.errors.plan
        detectors, self._is_given = self.plan.readout.detectors, given is not None
        if given is None:
            self.found = find_rounds(self.plan.faults, coordinates_of(model.declared, detectors))
        elif len(given) != model.detectors:
            raise ValueError(
                f"detector_rounds must have a round for each of the {model.detectors} detectors, "
                f"got {len(given)}"
            )
        else:
            self.found = FoundRounds(ranks(np.array(given)[detectors]), "as given", True)

    def slides(self, sliding: Sliding) -> bool:
        return self.found.total > sliding.window + 1

    def doubts(self, sliding: Sliding) -> Iterator[str]:
        """Why the window may not do what the caller wants."""
        found, faults, (window, commit, _) = self.found, self.plan.faults, sliding
        remedy = "give each detector a coordinate for its round, or pass detector_rounds"
        if not self.slides(sliding):
            if not found.is_declared and seems_long(faults.detectors, 2 * window):
                yield (
                    f"only {found.total} rounds were found {found.source}, so the whole shot is "
                    f"one window; if it has more, {remedy}"
                )
            return
        if not (self._is_given or holds_logicals(faults, found)):
            yield (
                f"the observables are flipped in few of the rounds {found.source}, so the window "
                "may slide along a logical error and fail too often; if those are no rounds, "
                + remedy
            )
        reach = self._usual_reach()
        if window - commit < (buffer := 3 * reach - 1):
            yield (
                f"many faults span {reach + 1} rounds, so a window of {window} that commits "
                f"{commit} may fail far more often than the whole shot; expected {buffer} rounds "
                f"or more past those that it commits, as in window={6 * reach}"
            )

    def _usual_reach(self) -> int:
        """Of the parts that decide the observables."""
        bases = [self.plan.bases[side] for side in self.plan.wanted]
        ends = [extents(each.parts.detectors, self.found.rounds[each.rows]) for each in bases]
        low, high = np.hstack(ends)
        rates = np.bincount(high - low, np.concatenate([each.parts.rates for each in bases]), 1)
        return int(np.count_nonzero(rates[:0:-1].cumsum() > _SPANNING_SHARE * rates.sum()))


class Cycle(NamedTuple):
    """As in _kernels/faults/windows.pxd."""

    first: int
    length: int
    extra: int
    detectors: int
    records: int
    rounds: int


class WindowTables:
    """As `Tables`. Only `with_errors` do they take priors for each shot, and explain it."""

    block = SHOTS_PER_PIECE

    def __init__(
        self,
        timeline: Timeline,
        sliding: Sliding,
        names: list[str],
        options: Any,
        with_errors: bool = False,
    ) -> None:
        require_together(window=True, likely_errors=(timeline.errors.source.rates > 0.5).any())
        plan, found = timeline.plan, timeline.found
        self.flip_bytes = (plan.faults.observables.shape[0] + 7) // 8
        self.cycles: list[Cycle] = []
        self.doubts = list(timeline.doubts(sliding))
        self.is_regular = found.is_declared and not plan.rejoined
        self.links_one_matrix = plan.links_one_matrix
        self._found = found.source, found.total, plan.describe(), plan.describe(False), sliding
        tuned = (CONSTANTS[f"window.{name}"]["value"] for name in ("lookahead", "lag"))
        cutter = Cutter(plan, found.rounds, sliding.window, sliding.commit, *tuned)
        self._tables: list[Tables] = []
        places: dict[bytes, int] = {}
        sizes, self.parts_of_corrections = [len(each.parts.rates) for each in plan.bases], []
        steps, errors = [], timeline.errors if with_errors or timeline.reports else None
        for window in cutter.windows(errors, timeline.reports):
            if (place := places.setdefault(window.digest(), len(places))) == len(self._tables):
                self._tables.append(
                    Tables(window.plan, names, options, None, window.errors, reports=window.reports)
                )
            steps.append([place, *window.step])
            if with_errors:
                self.parts_of_corrections.append(window.plan.parts_of_corrections(sizes))
            del window  # before the next is cut
        self.steps = np.array(steps, dtype=np.int64)
        self.correction_bytes = sum(self._tables[at].correction_bytes for at in self.steps[:, 0])

    def cycle_within(self, start: int, stop: int, shift: int) -> Cycle | None:
        """The first windows in this range of detectors that recur, some whole shifts later."""
        seen: dict[tuple[int, ...], int] = {}
        places, firsts, stops, records, _, _, rounds = self.steps.T.tolist()
        for at in range(1, len(places)):
            if firsts[at] >= start and stops[at - 1] <= stop:
                key = places[at], firsts[at] % shift, stops[at] - firsts[at]
                if (first := seen.setdefault(key, at)) < at and firsts[at] > firsts[first]:
                    later = (each[at] - each[first] for each in (firsts, records, rounds))
                    return Cycle(first, at - first, 0, *later)
        return None

    def new_pipeline(self) -> Windows:
        watch = Watch()
        pipelines = [each.new_pipeline(watch) for each in self._tables]
        return Windows(pipelines, watch, self.steps, self.cycles, self.flip_bytes)

    def describe(self) -> str:
        source, rounds, counted, uncounted, sliding = self._found
        rounds += sum(each.extra * each.rounds for each in self.cycles)
        return (
            f"{uncounted if self.cycles else counted}, {rounds} rounds {source}, "
            f"in windows of {sliding.window} that commit {sliding.commit}"
        )


def periodic_tables(
    whole: DecodingModel, sliding: Sliding, both_bases: bool, names: list[str], options: Any
) -> WindowTables | None:
    """None if the model is short, or its windows do not recur.

    It guesses that they recur after `commit` repeats of a loop, and leaves out a multiple of that.
    The windows of the short model then show whether they do, or else after how many.
    """
    if sliding.detector_rounds is not None or not (whole.has_loops and (model := whole.loops)):
        return None
    loops = range(1, len(model.segments), 2)
    periods = dict.fromkeys(loops, sliding.commit)
    least = dict.fromkeys(loops, sliding.window + 2 * sliding.commit)
    for _ in range(_ATTEMPTS):
        times = _few_repeats(model, least, periods)
        if not (cut := [at for at in loops if times[at] < model.times[at]]):
            break
        try:
            timeline = Timeline(whole.shortened(times), both_bases, None)
        except NoErrorModelError:  # A circuit may be valid only for some numbers of repeats.
            periods = {at: math.lcm(period, USUAL_PERIODS) for at, period in periods.items()}
            continue
        tables = WindowTables(timeline, sliding, names, options)
        starts, reaches = model.starts(times), model.reaches(times)
        for at in cut:
            shift, left_out = model.segments[at].shift, model.times[at] - times[at]
            start = max(reaches[at], starts[at] + model.segments[at].reach - shift)
            if not (cycle := tables.cycle_within(start, starts[at + 1], shift)):
                least[at] = 2 * times[at]
            elif left_out * shift % cycle.detectors:
                periods[at], least[at] = cycle.detectors // shift, times[at]
            else:
                tables.cycles.append(cycle._replace(extra=left_out * shift // cycle.detectors))
        if len(tables.cycles) == len(cut):
            return tables
    return None


def _few_repeats(model: Loops, least: dict[int, int], periods: dict[int, int]) -> list[int]:
    """For each segment. A loop keeps so many more than those that others reach into."""
    times = model.times
    for at, period in periods.items():
        segment = model.segments[at]
        reached = (model.reaches(times)[at] - model.starts(times)[at]) // segment.shift
        wanted = max(least[at], _LEAST_LOOP_ERRORS // max(segment.errors, 16))
        wanted += max(reached - 2, 0) + max(segment.looked_back_over - 2, 0)
        times[at] -= max((times[at] - wanted) // period, 0) * period
    return times
