"""How many populations a run may take, and how long it will still be."""

import math

from .records import LEAST_POPULATIONS, PILOT, Run, Start
from .summary import LEAST_ANCESTORS, Estimate

# Until populations are under way, a run is taken to need so many times its time so far.
_AFTER_THE_PILOT = 10
# Until their spread is known, it is taken as this share of one population's estimate.
_USUAL_SPREAD = 0.8
_FEW_POPULATIONS = 4


def most_populations(start: Start, precision: float) -> int:
    return _populations_for(start, max(16 / precision, 2 * LEAST_POPULATIONS))


def seconds_left(
    run: Run, found: list[Estimate], precision: float, failures: int, spent: float, workers: int
) -> float:
    """`failures` are wanted of each sampled rate, and this call has `spent` so many seconds."""
    samples = [run.samples[each.error_rate] for each in found if each.sampled and each.reliable]
    sampling = sum(each.seconds * max(failures / each.failures - 1, 0) for each in samples)
    if len(samples) == len(found):
        return sampling / workers
    work, seconds = _work_so_far(run)
    if not (run.start and work):
        return max(_AFTER_THE_PILOT * spent, sampling / workers)
    needed = max(
        _work_needed(run.start, each, precision)
        for each in found
        if not each.reliable or not each.sampled
    )
    return (sampling + seconds / work * max(needed - work, run.start.first_scale)) / workers


def _work_so_far(run: Run) -> tuple[float, float]:
    """In populations of full size; and its seconds."""
    done = [(number, 1.0, each.seconds) for number, each in run.populations.items()]
    begun = [(at, each.share, each.seconds) for at, each in list(run.journals.items())]
    counted = [each for each in done + begun if each[0] != PILOT and each[1]]
    work = sum(share * run.start.scale(number) for number, share, _ in counted) if run.start else 0
    return work, sum(seconds for _, _, seconds in counted)


def _work_needed(start: Start, found: Estimate, precision: float) -> float:
    wanted = math.log1p(precision)
    if found.populations < _FEW_POPULATIONS or not found.ancestors:
        needed = start.first_scale * (2.3 * _USUAL_SPREAD / wanted) ** 2 * 1.5
    else:
        # The interval of a few populations is wide by Student's t too, which will fade.
        error = math.log(found._spread) / (2 + 4 / found.populations)
        growth = max((2.3 * error / wanted) ** 2, LEAST_ANCESTORS / found.ancestors)
        needed = growth * _work_of(start, found.populations)
    least, most = LEAST_POPULATIONS, most_populations(start, precision)
    return min(max(needed, _work_of(start, least)), _work_of(start, most))


def _work_of(start: Start, populations: int) -> float:
    return sum(map(start.scale, range(populations)))


def _populations_for(start: Start, work: float) -> int:
    count = 0
    while work > 0:
        work, count = work - start.scale(count), count + 1
    return count
