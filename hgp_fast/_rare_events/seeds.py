"""Failing halves of light logicals, fed in with their proper weights.

A descent misses causes that were too rare to be among its first failures. But the shots that hold
a known failing set, a *seed*, can be sampled directly. So those are counted here, and the descent
answers only for the others.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.inputs import Rates
from .._sampling.experiments.base import Firings
from .firings import Source, count_of, from_lists, kept, owners_of, together
from .trials import Examiner

Sites = list[list[int]]

_MOST_LOGICALS = 128


def failing_halves(
    logicals: list[NDArray[np.intp]], means: Rates, examiner: Examiner, rng: np.random.Generator
) -> Sites:
    """Random pieces of each that cost half of it, or just less or more, and that fail.

    With a `min_gap`, a piece must cost that much more than the rest.
    """
    costs = -np.log(np.minimum(np.maximum(means, 1e-300), 0.5))
    tried: set[tuple[int, ...]] = set()
    for logical in sorted(logicals, key=lambda each: round(costs[each].sum(), 6))[:_MOST_LOGICALS]:
        half = 0.499 * (costs[logical].sum() + examiner.min_gap)
        for _ in range(min(max(8 * _MOST_LOGICALS // len(logicals), 8), 64)):
            sites = rng.permutation(logical)
            size = int(np.searchsorted(np.cumsum(costs[sites]), half)) + 1
            piece = sites[: size + (rng.random() < 0.25)]
            # Where one fault is far rarer than those before it, it may do without them.
            needed = int(np.searchsorted(np.cumsum(costs[sites[:size]][::-1]), half)) + 1
            tried |= {tuple(sorted(each.tolist())) for each in (piece, sites[:size][-needed:])}
    pieces = sorted(tried)
    failed = examiner.fails(from_lists(list(map(np.array, pieces))))
    return [list(each) for each, fails in zip(pieces, failed, strict=True) if fails]


class Seeds:
    def __init__(self, seeds: Sites, sites: int) -> None:
        self._members = _matrix(from_lists(list(map(np.array, seeds))), sites)
        self._sizes = np.diff(self._members.indptr)

    def held_by(self, firings: Firings) -> NDArray[np.intp]:
        """For each shot, the number of seeds whose sites have all fired."""
        shared = (_matrix(firings, self._members.shape[1]) @ self._members.T).tocoo()
        whole = shared.data == self._sizes[shared.col]
        return np.bincount(shared.row[whole], minlength=count_of(firings))

    def rate(
        self, means: Rates, shots: int, examiner: Examiner, rng: np.random.Generator
    ) -> tuple[float, float]:
        """The chance that a shot holds a seed and fails, by Karp and Luby's estimate of a union.

        Also the sum of the squared shares that the failing shots have of it.
        """
        chances = np.exp(self._members @ np.log(np.maximum(-np.expm1(-means), 1e-300)))
        if not chances.sum():
            return 0.0, 0.0
        forced = self._members[rng.choice(len(chances), shots, p=chances / chances.sum())]
        # A forced site fires for the first time at some moment, and then as usual.
        own = means[forced.indices]
        left = np.maximum(own + np.log1p(rng.random(len(own)) * np.expm1(-own)), 0)
        times = 1 + rng.poisson(left)
        starts = np.concatenate([[0], np.cumsum(times)])[forced.indptr]
        fresh = Source(means).draw(shots, rng)
        owners = owners_of(fresh)
        if len(owners):
            fresh = kept(fresh, np.asarray(forced[owners, fresh.sites]).ravel() == 0)
        firings = together(fresh, Firings(starts, np.repeat(forced.indices, times)))
        weights = examiner.fails(firings) / self.held_by(firings)
        shares = weights / (weights.sum() or 1)
        return float(chances.sum() * weights.mean()), float(shares @ shares)


def _matrix(firings: Firings, sites: int) -> sp.csr_matrix:
    entries = np.ones(len(firings.sites), np.int32), firings.sites, firings.starts
    matrix = sp.csr_matrix(entries, (count_of(firings), sites), copy=True)
    matrix.sum_duplicates()
    matrix.data[:] = 1
    return matrix
