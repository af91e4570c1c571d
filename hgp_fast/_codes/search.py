"""Pick the best of many PEG seeds."""

from collections.abc import Iterable
from dataclasses import dataclass

import scipy.sparse as sp

from . import gf2
from .peg import peg
from .properties import distance_bounds, girth

# Small, because a search pays it for every try. It settles (3,4) seeds of 100 bits.
_DISTANCE_BUDGET = 3_000_000


@dataclass(frozen=True)
class Candidate:
    matrix: sp.csr_matrix
    seed: int
    merit: tuple[float, ...]


def best_peg(bits: int, bit_degree: int, check_degree: int, seeds: Iterable[int]) -> Candidate:
    """Prefer no 4-cycle, then the highest rank, then distance, then the earliest seed."""

    def candidate(seed: int) -> Candidate:
        matrix = peg(bits, bit_degree, check_degree, seed=seed)
        dimension = len(gf2.kernel(matrix))
        distance = distance_bounds(matrix, _DISTANCE_BUDGET)
        return Candidate(matrix, seed, (girth(matrix) > 4, -dimension, *distance))

    return max(map(candidate, seeds), key=lambda found: found.merit)
