"""`estimate`: its arguments, and the time that each of its curves gets."""

import math
import os
import time
import warnings
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from .._circuits.noise import Noise
from .._codes.css import CssCode
from .._core.inputs import real_number
from .._sampling.campaign import asks_for_list, by_basis, make_tasks
from .._sampling.experiments import Settings, make_experiments, split_settings
from .._sampling.task import Task
from .._sampling.workers import workers_for
from .curve import Curve
from .records import EstimatesFile
from .summary import Estimate

if TYPE_CHECKING:
    from typing_extensions import Unpack

DEFAULT_PRECISION = 0.2


class _EstimateSettings(Settings, total=False):
    noise: str | Noise | None
    min_gap: float | None
    precision: float
    seconds: float | None
    seed: int
    workers: int | None
    executor: Any
    out: str | os.PathLike[str] | None
    progress: bool


@overload
def estimate(
    code: Any,
    method: str | None = ...,
    *,
    error_rate: float | None = ...,
    **settings: "Unpack[_EstimateSettings]",
) -> Estimate: ...


@overload
def estimate(
    code: Any,
    method: str | Sequence[str | None] | None = ...,
    *,
    error_rate: float | Sequence[float] | np.ndarray | None = ...,
    **settings: "Unpack[_EstimateSettings]",
) -> list[Estimate]: ...


def estimate(
    code: CssCode | Any,
    method: str | Sequence[str | None] | None = None,
    *,
    error_rate: float | Sequence[float] | np.ndarray | None = None,
    noise: str | Noise | None = None,
    min_gap: float | None = None,
    precision: float = DEFAULT_PRECISION,
    seconds: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **settings: "Unpack[Settings]",
) -> Estimate | list[Estimate]:
    """Estimate logical error rates by splitting, also far below those that sampling can reach.

    It can err low, so look at `reliable`. Arguments that are not listed here, the settings of the
    noise and the stages' options are those of `simulate`.

    Args:
        min_gap: With noisy syndromes, discard the shots whose gap is lower.
        precision: Stop once each interval ends at most this share above its estimate. A run that
            does not get there gives up in the end, and some intervals stay wider: see `Estimate`.
        seconds: Stop after this much wall time at the latest, and give the best so far. Ctrl-C
            does so too. The `doubts` then say how much more time it needs.
        out: A file of JSON lines. What it holds is kept, counted and not run again.

    Returns:
        An Estimate; or for a list of methods, rates or bases, a list in the order of `simulate`.

    >>> import hgp_fast as hf
    >>> surface = hf.HgpCode([[1, 1, 0], [0, 1, 1]])
    >>> low = hf.estimate(surface, error_rate=1e-6)
    >>> low.reliable, 1e-11 < low.failure_rate < 1e-10
    (True, True)
    """
    budget = Budget(seconds)
    of_noise, options = split_settings(settings)
    experiments = make_experiments(code, error_rate, noise, seed, **of_noise)
    tasks = make_tasks(
        [each.thinnable() for each in experiments], method, options, min_gap is not None
    )
    results, limits = [], (min_gap, precision, budget.shared_by(tasks))
    for own in by_basis(tasks):
        curves = list(run_estimates(own, *limits, workers, executor, out, progress))
        results += [each for at_one_rate in zip(*curves, strict=True) for each in at_one_rate]
    if budget.was_interrupted:
        warnings.warn("estimate was interrupted, and gives the best so far", stacklevel=2)
    return results if asks_for_list(method, error_rate, settings) else results[0]


class Budget:
    """The wall time of a call. Each curve gets an equal share of what the others have left."""

    def __init__(self, seconds: float | None) -> None:
        seconds = math.inf if seconds is None else real_number(seconds, "seconds", 0)
        if not seconds:
            raise ValueError(f"seconds must be above 0, got {seconds:g}")
        self._end = time.monotonic() + seconds
        self._curves, self.was_interrupted = 1, False

    def shared_by(self, tasks: list[Task]) -> "Budget":
        self._curves = len(by_basis(tasks)) * _count_methods(tasks)
        return self

    def next_deadline(self) -> float:
        now, curves = time.monotonic(), max(self._curves, 1)
        self._curves -= 1
        return now if self.was_interrupted else now + (self._end - now) / curves


def run_estimates(
    tasks: list[Task],
    min_gap: float | None,
    precision: float,
    budget: Budget,
    workers: int | None,
    executor: Any,
    out: str | os.PathLike[str] | None,
    progress: bool,
) -> Generator[list[Estimate], None, None]:
    """For each method, its estimates in the order of the rates."""
    min_gap = 0.0 if min_gap is None else real_number(min_gap, "min_gap", 0)
    precision, methods = real_number(precision, "precision", 0.001, 10), _count_methods(tasks)
    # This raises at once for a noise that cannot be thinned.
    is_noisy = [task.experiment.site_means().any() for task in tasks[::methods]]
    with ExitStack() as stack:
        pool = workers_for(workers, executor)
        stack.enter_context(pool)
        file = None if out is None else stack.enter_context(closing(EstimatesFile(os.fspath(out))))
        for own in (tasks[first::methods] for first in range(methods)):
            noisy = {task.experiment.error_rate: task for task in compress(own, is_noisy)}
            falling = [replace(noisy[rate], gaps=bool(min_gap)) for rate in sorted(noisy)[::-1]]
            by_rate, deadline = {}, budget.next_deadline()
            if noisy:
                curve = Curve(falling, min_gap, precision, pool, file)
                by_rate = {each.error_rate: each for each in curve.run(deadline, progress)}
                budget.was_interrupted |= curve.was_interrupted
            yield [by_rate.get(task.experiment.error_rate) or _noiseless(task) for task in own]


def _count_methods(tasks: list[Task]) -> int:
    return sum(task.experiment is tasks[0].experiment for task in tasks)


def _noiseless(task: Task) -> Estimate:
    experiment = task.experiment
    return Estimate(task.method, experiment.error_rate, 0.0, (0.0, 0.0), rounds=experiment.rounds)
