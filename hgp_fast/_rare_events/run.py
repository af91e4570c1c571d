"""`estimate`: sample the rates where that is cheap, and send populations to the others."""

import json
import math
import os
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from tqdm import tqdm

from .._circuits.noise import Noise
from .._codes.css import CssCode
from .._core.inputs import real_number
from .._sampling.campaign import asks_for_list, by_basis, make_tasks, run_task
from .._sampling.experiments import Settings, make_experiments, split_settings
from .._sampling.stats import Stats
from .._sampling.task import Task, strong_id
from .._sampling.workers import Workers, workers_for
from .pilot import size_for, suits_lines
from .populations import Populations
from .records import EstimatesFile, Population, Run, Sample, Start
from .summary import LEAST_POPULATIONS, Estimate, estimates_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

DEFAULT_PRECISION = 0.2
# Raise them when stored populations may no longer be averaged with new ones. The second is that of
# runs whose seeds depend on more than the lightest logicals: with uneven priors, or a `min_gap`.
REVISION, SEEDS_REVISION = 1, 2
# A rate with so many failures among a population's shots is cheaper to sample.
_FAILURES_TO_SAMPLE = 5
_ENOUGH_KEPT = 400  # for their share to be known within a tenth
_SITES_IN_A_SHORT_TRIAL = 2 * 10**9


class _EstimateSettings(Settings, total=False):
    noise: str | Noise | None
    min_gap: float | None
    precision: float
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
        precision: Stop once each interval ends at most this share above its estimate. It gives up
            after 16 / `precision` populations, or 16. Some intervals stay wider: see `Estimate`.
        out: A file of JSON lines. What it holds is kept, counted and not run again.

    Returns:
        An Estimate; or for a list of methods, rates or bases, a list in the order of `simulate`.

    >>> import hgp_fast as hf
    >>> surface = hf.HgpCode([[1, 1, 0], [0, 1, 1]])
    >>> low = hf.estimate(surface, error_rate=1e-6)
    >>> low.reliable, 1e-11 < low.failure_rate < 1e-10
    (True, True)
    """
    of_noise, options = split_settings(settings)
    experiments = make_experiments(code, error_rate, noise, seed, **of_noise)
    tasks = make_tasks(
        [each.thinnable() for each in experiments], method, options, min_gap is not None
    )
    results = []
    for own in by_basis(tasks):
        curves = list(run_estimates(own, min_gap, precision, workers, executor, out, progress))
        results += [each for at_one_rate in zip(*curves, strict=True) for each in at_one_rate]
    return results if asks_for_list(method, error_rate, settings) else results[0]


def run_estimates(
    tasks: list[Task],
    min_gap: float | None,
    precision: float,
    workers: int | None,
    executor: Any,
    out: str | os.PathLike[str] | None,
    progress: bool,
) -> Generator[list[Estimate], None, None]:
    """For each method, its estimates in the order of the rates."""
    min_gap = 0.0 if min_gap is None else real_number(min_gap, "min_gap", 0)
    precision = real_number(precision, "precision", 0.001, 10)
    methods = sum(task.experiment is tasks[0].experiment for task in tasks)
    # This raises at once for a noise that cannot be thinned.
    is_noisy = [task.experiment.site_means().any() for task in tasks[::methods]]
    with ExitStack() as stack:
        pool = workers_for(workers, executor)
        stack.enter_context(pool)
        file = None if out is None else stack.enter_context(closing(EstimatesFile(os.fspath(out))))
        for own in (tasks[first::methods] for first in range(methods)):
            noisy = {task.experiment.error_rate: task for task in compress(own, is_noisy)}
            falling = [replace(noisy[rate], gaps=bool(min_gap)) for rate in sorted(noisy)[::-1]]
            found = _Curve(falling, min_gap, precision, pool, file, progress).run() if noisy else []
            by_rate = {each.error_rate: each for each in found}
            yield [by_rate.get(task.experiment.error_rate) or _noiseless(task) for task in own]


def _noiseless(task: Task) -> Estimate:
    experiment = task.experiment
    return Estimate(task.method, experiment.error_rate, 0.0, (0.0, 0.0), rounds=experiment.rounds)


class _Curve:
    """One method at falling rates."""

    def __init__(
        self,
        tasks: list[Task],
        min_gap: float,
        precision: float,
        pool: Workers,
        file: EstimatesFile | None,
        progress: bool,
    ) -> None:
        self._tasks, self._min_gap, self._precision = tasks, min_gap, precision
        self._pool, self._file, self._progress = pool, file, progress
        self._size = size_for(len(tasks[0].experiment.site_means()))
        rates = [task.experiment.error_rate for task in tasks]
        selection = {"min_gap": min_gap} if min_gap else {}
        self._run = Run(tasks[0].method, {"rounds": tasks[0].experiment.rounds, **selection}, rates)
        if file:
            metadata = json.loads(tasks[0].metadata) | selection
            metadata = {key: metadata[key] for key in metadata.keys() - {"p", "gaps"}}
            revision = SEEDS_REVISION if min_gap or tasks[-1].experiment.is_uneven else REVISION
            self._key = strong_id(tasks[0].method, [metadata, rates, revision])
            self._run = file.resume(
                self._key, replace(self._run, metadata=dict(sorted(metadata.items())))
            )

    def run(self) -> list[Estimate]:
        left = list(self._tasks)
        while left and self._is_sampled(left[0]):
            left.pop(0)
        if not left:
            return estimates_of(self._run, [])
        if self._min_gap:
            for task in left:  # for the share that is kept
                sample = self._sample(task, self._size.shots // 4, None)
                if sample.shots - sample.discards < _ENOUGH_KEPT:
                    self._sample(task, 4 * self._size.shots, None)
        populations = Populations(left, self._min_gap)
        if self._run.start is None:
            self._record(populations.choose_start(self._size))
        return self._gather(replace(populations, start=self._run.start))

    def _is_sampled(self, task: Task) -> bool:
        wanted = max(math.ceil((2.2 / math.log1p(self._precision)) ** 2), 20)
        # Lines cost a large model far less than a descent does, so they get a shorter trial.
        few = min(
            _SITES_IN_A_SHORT_TRIAL // len(task.experiment.site_means()) + 1, self._size.shots
        )
        pilot = self._sample(task, few, wanted)
        if pilot.shots == few and pilot.failures < _FAILURES_TO_SAMPLE and suits_lines(task):
            return False
        pilot = self._sample(task, self._size.shots, wanted)
        if pilot.shots <= self._size.shots and pilot.failures < _FAILURES_TO_SAMPLE:
            return False
        self._sample(task, self._size.shots * wanted, wanted)
        return True

    def _sample(self, task: Task, shots: int, failures: int | None) -> Sample:
        """Up to so many shots, or until so many of those that are kept have failed."""
        rate = task.experiment.error_rate
        sample = self._run.samples.get(rate, Sample(rate, 0, 0, 0, 0.0))
        while sample.shots < shots and (failures is None or sample.failures < failures):
            # In doublings, each of which is saved. A discarded failure must not end the run.
            stop = min(max(2 * sample.shots, self._size.shots), shots)
            limit = failures and max(failures - sample.failures, sample.discards)
            before = Stats(task.method, rate, sample.shots)
            new = run_task(task, before, stop, limit, self._pool, None, self._progress)
            new = replace(new, shots=new.shots - sample.shots)
            new = new.post_selected(min_gap=self._min_gap) if self._min_gap else new
            sample = Sample(
                rate,
                sample.shots + new.shots + new.discards,
                sample.discards + new.discards,
                sample.failures + new.failures,
                sample.seconds + new.seconds,
            )
            self._record(sample)
        if sample.discards == sample.shots >= self._size.shots:
            raise ValueError(
                f"min_gap = {self._min_gap:g} discards every shot of the {sample.shots} that were "
                f"sampled at p = {rate:g}; expected a lower one"
            )
        return sample

    def _gather(self, populations: Populations) -> list[Estimate]:
        """Populations count in the order of their numbers, so workers leave no trace.

        All that a file holds count, however coarse the precision.
        """
        done = self._run.populations
        stored = max(done, default=-1) + 1
        most = max(math.ceil(16 / self._precision), 2 * LEAST_POPULATIONS, stored)
        pending: dict[int, Any] = {}
        numbers = iter([number for number in range(most) if number not in done])
        with ExitStack() as stack:
            stack.callback(lambda: [future.cancel() for future in pending.values()])
            bar = stack.enter_context(
                tqdm(
                    desc=f"{self._run.method}, populations",
                    total=LEAST_POPULATIONS,
                    leave=False,
                    disable=None if self._progress else True,
                )
            )
            for count in range(1, most + 1):
                while count - 1 not in done:
                    running = [future for future in pending.values() if not future.done()]
                    if count - 1 in pending and pending[count - 1] not in running:
                        self._record(self._pool.result(pending.pop(count - 1)))
                    elif len(running) < self._pool.width(populations) and (
                        (number := next(numbers, None)) is not None
                    ):
                        pending[number] = self._pool.submit(populations, number, 1)
                    else:
                        wait(running, return_when=FIRST_COMPLETED)
                found = estimates_of(self._run, [done[number] for number in range(count)])
                bar.total = max(LEAST_POPULATIONS, count)
                bar.set_postfix_str(f"{found[-1].failure_rate:.2e}", refresh=False)
                bar.update()
                if count >= stored and all(map(self._is_settled, found)):
                    break
        return found

    def _is_settled(self, found: Estimate) -> bool:
        precise = found._spread <= 1 + self._precision
        patient = found.populations >= 2 * LEAST_POPULATIONS
        return found.sampled or (precise and (found.reliable or (patient and found.ancestors > 50)))

    def _record(self, record: Sample | Start | Population) -> None:
        self._run.add(record)
        if self._file:
            self._file.save(self._key, record)
