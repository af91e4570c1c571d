"""The tables of the tuned Small-Set-Flip. The algorithm is in _kernels/product/ssf/."""

import itertools
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .... import _kernels
from ...._codes.product import Product
from .problem import Problem, StageFactory


@dataclass(frozen=True)
class ScoreTables:
    """Scores as ranks: equal scores have equal ranks, and a score of 0 or less has rank 0."""

    of_score: NDArray[np.uint16]  # [size, gain]
    of_single: NDArray[np.uint16]  # [max_degree + gain]
    mixed_bounds: NDArray[np.uint16]  # [height, width, weight]: for sets in both sectors
    least_weights: NDArray[np.uint8]  # [height]: the lightest view with a positive bound
    rescan_rank: int  # the highest bound of those lightest views
    sweeps: list[tuple[int, int]]  # (side, degree), best first
    partner_degree: int  # of the qubits that pair with the first sweep's near misses, or 0


def is_quick(product: Product) -> bool:
    """Whether SSF is worth a place in the default pipeline. It doubles in cost with each degree."""
    narrow, wide = sorted(degrees[-1] for degrees in product.qubit_degrees)
    return narrow <= 7 and wide <= _kernels.active.Ssf.max_degree


def prepare(problem: Problem) -> StageFactory:
    kernel = problem.kernels.Ssf
    heights, widths = problem.product.qubit_degrees
    height, width = heights[-1], widths[-1]
    if max(height, width) > kernel.max_degree or height * width > kernel.max_view:
        raise ValueError(
            f"ssf takes qubit degrees up to {kernel.max_degree} whose product is at most "
            f"{kernel.max_view}, got {height} and {width}; bp and repair take any degree"
        )
    tables = score_tables(tuple(heights), tuple(widths))
    return lambda: kernel(problem.grid, tables)


@lru_cache(maxsize=16)
def score_tables(heights: tuple[int, ...], widths: tuple[int, ...]) -> ScoreTables:
    max_degree, max_view = _kernels.active.Ssf.max_degree, _kernels.active.Ssf.max_view
    height, width = heights[-1], widths[-1]
    top = max(height, width)

    sets = itertools.product(range(1, height + width + 1), range(1, max(height * width, top) + 1))
    scores = {(size, gain): Fraction(gain, size) for size, gain in sets if gain <= size * top}
    ranks = {score: rank for rank, score in enumerate(sorted(set(scores.values())), 1)}
    of_score = np.zeros((height + width + 2, max_view + 1), dtype=np.uint16)
    for place, score in scores.items():
        of_score[place] = ranks[score]

    mixed_bounds = np.zeros((height + 1, width + 1, max_view + 1), dtype=np.uint16)
    weights = np.arange(max_view + 1)
    for r, c in itertools.product(heights, widths):
        for x, y in itertools.product(range(1, r + 1), range(1, c + 1)):
            # A set and its complement toggle the same checks, so only the smaller one matters.
            if 2 * (x + y) <= r + c:
                toggled = x * (c - y) + y * (r - x)
                gains = np.clip(2 * weights - toggled, 0, toggled)
                mixed_bounds[r, c] = np.maximum(mixed_bounds[r, c], of_score[x + y, gains])

    by_height = mixed_bounds.max(axis=1)
    least = np.minimum((by_height == 0).sum(axis=1), max_view - 1)

    # A qubit with all its checks unsatisfied is a best flip if its degree is at least the score of
    # any mixed set, and of any qubit with a satisfied check.
    rival = max(int(mixed_bounds.max()), int(of_score[1, max(top - 2, 0)]), 1)
    sweeps = [
        (side, degree)
        for degree in range(top, 0, -1)
        for side, degrees in enumerate((heights, widths))
        if degree in degrees and of_score[1, degree] >= rival
    ]
    # Then so is a pair of the top degrees whose only satisfied check is the one that it shares.
    pairs_are_best = min(height, width) > 1 and of_score[2, height + width - 2] >= rival
    return ScoreTables(
        of_score=of_score,
        of_single=np.concatenate([np.zeros(max_degree, np.uint16), of_score[1, : max_degree + 1]]),
        mixed_bounds=mixed_bounds,
        least_weights=least.astype(np.uint8),
        rescan_rank=int(by_height[np.arange(height + 1), least].max()),
        sweeps=sweeps,
        partner_degree=min(height, width) if pairs_are_best else 0,
    )
