"""The decoder's verdict on shots that are given as firings."""

import numpy as np
from numpy.typing import NDArray

from .._sampling.experiments.base import Firings, Flags, Trial
from .._sampling.gap_counts import rounded_down
from .firings import chosen, count_of, from_lists

_PRUNINGS = 32  # that are tried at a time
_CALM_TURNS = 3


class Examiner:
    def __init__(self, trial: Trial, min_gap: float, stop: list[BaseException]) -> None:
        self._trial, self.min_gap, self._stop = trial, min_gap, stop

    def fails(self, firings: Firings) -> Flags:
        """With a `min_gap`, a shot that is discarded does not."""
        trial, count = self._trial, count_of(firings)
        failed = np.zeros(count, dtype=bool)
        for first in range(0, count, trial.block):
            if self._stop:
                raise InterruptedError("the run has ended")
            shots = np.arange(first, min(first + trial.block, count))
            truth, seen = trial.observe(chosen(firings, shots) if count > trial.block else firings)
            answers, converged = trial.decode(seen, self._stop)[:2]
            failed[shots] = ~converged | trial.judge(truth, answers)
        if self.min_gap and failed.any():
            seen = trial.observe(chosen(firings, np.flatnonzero(failed)))[1]
            gaps = trial.decode(seen, self._stop, True)[2]
            failed[failed] = rounded_down(gaps) >= self.min_gap
        return failed

    def core(self, sites: NDArray[np.int32], rng: np.random.Generator) -> NDArray[np.int32]:
        """A failing shot, less the firings that it still fails without."""
        share, calm = 0.5, 0
        while len(sites) > 1 and calm < _CALM_TURNS:
            if len(sites) <= _PRUNINGS:
                prunings, calm = [np.delete(sites, each) for each in range(len(sites))], _CALM_TURNS
            else:
                prunings = [sites[rng.random(len(sites)) > share] for _ in range(_PRUNINGS)]
            failing = np.flatnonzero(self.fails(from_lists(prunings)))
            lightest = min((prunings[each] for each in failing), key=len, default=sites)
            if len(lightest) < len(sites):
                sites, calm = lightest, 0
            else:
                share, calm = share / 2, calm + (share * len(sites) < 2)
        return sites
