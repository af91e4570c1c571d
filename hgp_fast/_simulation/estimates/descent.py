"""One population's way down, from a noise at which shots fail often.

A step thins the failing shots. If x fails, and y is x thinned, then

    P(y fails) / P(x fails) = P(y fails | x fails) / P(x fails | y fails).

So each thinned shot that still fails is weighed by the number of tries that it takes, adding fresh
faults, to fail at the old noise again. That holds even where the decoder changes with the noise.
"""

import math
import pickle
import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.inputs import Rates
from ..experiments.base import Firings
from ..noise import stream_key
from ..task import Task
from .firings import Move, Shots, Source, chosen, count_of, joined, to_lists
from .pilot import Size, height_for, raised
from .records import Population, Reached, Start
from .seeds import Seeds, failing_halves
from .trials import Examiner

# Shots get cheaper on the way down, so a small population grows: by this power of the noise's fall.
_GROWTH, _FULL_GROWN = 1.2, 240
# Steps are sized for this share of the thinned shots to fail. The logarithms of their factors:
_SURVIVAL = 0.25
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.1, 0.02, 0.7
_GAP_STEP, _LAST_GAP_STEP = 2.0, 128
_MOST_SWEEPS = 30
_MOST_TRIES = 500
_MIXING_SHARE = 0.85
_CORES = 3  # of each population, that are looked for at each rate


@dataclass(frozen=True, eq=False)
class Descent:
    """Workers run it as they run a `Task`. Population k is its "shot" k."""

    tasks: list[Task]  # by falling rate
    min_gap: float
    start: Start | None = None

    @property
    def holds_gil(self) -> bool:
        return self.tasks[0].holds_gil

    @property
    def options(self) -> dict[str, Any]:
        return self.tasks[0].options

    @cached_property
    def pickled(self) -> bytes:
        _ = self.tasks[0].pickled  # Raises for options that do not pickle.
        return pickle.dumps(replace(self, tasks=[replace(task) for task in self.tasks]))

    @cached_property
    def trial(self) -> list[Any]:
        return [task.trial for task in self.tasks]

    @cached_property
    def means(self) -> list[Rates]:
        means = [task.experiment.site_means() for task in self.tasks]
        if len(set(map(len, means))) > 1:
            raise ValueError("the faults differ between these rates; expected one rate at a time")
        return means

    def choose_start(self, size: Size) -> Start:
        """Raise the noise until enough shots fail, and look for light logicals."""
        rng = self._rng("pilot")
        height = height_for(size, self.means[0], Examiner(self.trial[0], 0, []), rng)
        experiment = self.tasks[-1].experiment
        logicals = experiment.light_logicals()
        last = Examiner(self.trial[-1], self.min_gap, [])
        weight = len(logicals[0]) if logicals else None
        fewest = None
        if weight:
            # Each nat of a gap takes so much more of a logical.
            cost = -np.log(np.minimum(self.means[-1][logicals[0]], 0.5)).mean()
            fewest = math.ceil(experiment.fewest_to_fail(weight) + self.min_gap / cost / 2)
        seeds = failing_halves(logicals, self.means[-1], last, rng)
        return Start(height, size.shots, size.members, weight, fewest, seeds)

    def run(self, number: int, _count: int, stop: list[BaseException] | None = None) -> Population:
        assert self.start
        started, rng = time.thread_time(), self._rng(number)
        stop = [] if stop is None else stop
        examiners = [Examiner(each, self.min_gap, stop) for each in self.trial]
        seeds = Seeds(self.start.seeds, len(self.means[0]))
        walk = _Walk(
            raised(self.means[0], self.start.height),
            Examiner(self.trial[0], 0, stop) if self.min_gap else examiners[0],
            self.start,
            rng,
        )
        first_failures, reached = count_of(walk.members), []
        # Failures with a large gap are rare at any noise, so the gap too is reached in steps.
        for gap in np.arange(_GAP_STEP, min(self.min_gap, _LAST_GAP_STEP), _GAP_STEP):
            walk.descend(walk.means, Examiner(self.trial[0], float(gap), stop))
        for means, examiner in zip(self.means, examiners, strict=True):
            walk.descend(means, examiner)
            seeded = seeds.rate(means, self.start.members, examiner, rng)
            reached.append(walk.report(seeds, seeded))
        return Population(number, first_failures, reached, time.thread_time() - started)

    def _rng(self, name: object) -> np.random.Generator:
        return np.random.default_rng(stream_key("descent", self.tasks[0].experiment.seed, name))


class _Walk:
    """`members` are failing shots of the noise `means`, at which a share `rate` of shots fail."""

    def __init__(
        self, means: Rates, examiner: Examiner, start: Start, rng: np.random.Generator
    ) -> None:
        self.means, self.examiner, self._size, self._rng = means, examiner, start.members, rng
        self._first_size, self._first_noise = start.members, float(means.sum())
        source, found = Source(means), []
        for first in range(0, start.shots, source.block):
            shots = source.draw(min(source.block, start.shots - first), rng)
            found.append(chosen(shots, np.flatnonzero(examiner.fails(shots))))
        self.members = joined(found)
        self.ancestors = np.arange(count_of(self.members))
        self.rate, self._step = len(self.ancestors) / start.shots, _FIRST_STEP

    def descend(self, goal: Rates, examiner: Examiner) -> None:
        while self.rate and (self.means is not goal or self.examiner is not examiner):
            both = (goal > 0) & (self.means > 0)
            left = float(np.abs(np.log(goal[both] / self.means[both])).max(initial=0))
            steps = math.ceil(left / self._step - 0.25)
            share = 1 / max(steps, 1)
            means = goal if steps <= 1 else self.means ** (1 - share) * goal**share
            # The decoder changes with the first step, where the noise is highest.
            survival = self._thin(means, examiner)
            if self.rate:
                self._mix()
            if self.rate and left:
                step = left * share * math.log(_SURVIVAL) / math.log(min(survival, 0.9))
                self._step = min(max(step, _SHORTEST_STEP), 2 * self._step, _LONGEST_STEP)

    def report(self, seeds: Seeds, seeded: float) -> Reached:
        if not self.rate:
            return Reached(0.0, seeded, 0.0, None)
        unseeded = seeds.held_by(self.members) == 0
        shares = np.bincount(self.ancestors[unseeded]) / max(unseeded.sum(), 1)
        # The lightest shots of different ancestors.
        by_size = np.argsort(np.diff(self.members.starts), kind="stable")
        some = by_size[np.sort(np.unique(self.ancestors[by_size], return_index=True)[1])[:_CORES]]
        cores = [
            self.examiner.core(each, self._rng) for each in to_lists(chosen(self.members, some))
        ]
        rate = self.rate * float(unseeded.mean())
        return Reached(rate, seeded, float((shares**2).sum()), min(map(len, cores)))

    def _thin(self, means: Rates, examiner: Examiner) -> float:
        """Returns the share of the thinned shots that failed."""
        # Where the decoder changes, some firings are renewed too, so that any shot has a way back.
        share = 1.0 if examiner is self.examiner else 0.9
        down, up = Move(self.means, means, share), Move(means, self.means, share)
        grown = self._first_size * min(self._first_noise / means.sum(), _FULL_GROWN) ** _GROWTH
        self._size = max(self._size, int(min(grown, _FULL_GROWN)))
        copies = -(-self._size // len(self.ancestors))
        parents = np.repeat(np.arange(len(self.ancestors)), copies)
        sweep = chosen(self.members, parents)
        found: list[Firings] = []
        ancestors: list[Shots] = []
        while len(found) < _MOST_SWEEPS and sum(map(len, ancestors)) < self._size:
            thinned = down(sweep, self._rng, evenly=True)
            failed = np.flatnonzero(examiner.fails(thinned))
            found.append(chosen(thinned, failed))
            ancestors.append(self.ancestors[parents[failed]])
        # With each family side by side, resampling leaves its share as it was.
        order = np.argsort(np.concatenate(ancestors), kind="stable")
        survivors, thinnings = chosen(joined(found), order), len(found) * len(parents)
        weights = self._tries(survivors, up)
        self.rate *= float(weights.sum()) / thinnings
        if self.rate < 1e-290:
            self.rate = 0.0
            return 0.0
        # Evenly spaced, which loses fewer ancestors than independent draws.
        marks = (np.arange(self._size) + self._rng.random()) * weights.sum() / self._size
        picks = np.searchsorted(np.cumsum(weights)[:-1], marks, "right")
        self.members, self.ancestors = (
            chosen(survivors, picks),
            np.concatenate(ancestors)[order[picks]],
        )
        self.means, self.examiner = means, examiner
        return len(weights) / thinnings

    def _tries(self, survivors: Firings, up: Move) -> Shots:
        tries = np.zeros(count_of(survivors), dtype=np.intp)
        waiting = np.arange(len(tries))
        while len(waiting) and tries[waiting[0]] < _MOST_TRIES:
            # Several at a time once few are left, to fill the decoder's lanes.
            each = max(32 // len(waiting), 1, int(tries[waiting[0]]) // 4)
            shots = up(chosen(survivors, np.repeat(waiting, each)), self._rng)
            failed = self.examiner.fails(shots).reshape(-1, each)
            done = failed.any(axis=1)
            tries[waiting] += np.where(done, failed.argmax(axis=1) + 1, each)
            waiting = waiting[~done]
        return tries

    def _mix(self) -> None:
        renew, own = Move(self.means, self.means, _MIXING_SHARE), np.arange(self._size)
        for _ in range(2 if self._size > _FULL_GROWN else 1):  # Only large models have so few.
            renewed = renew(self.members, self._rng)
            picks = own + self._size * self.examiner.fails(renewed)
            self.members = chosen(joined([self.members, renewed]), picks)
