"""The tables of line repair. The algorithm is in _kernels/product/repair/."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ...._codes import gf2
from .problem import Problem, StageFactory

# Words visited from each information set. A code with no more words than this is solved exactly.
SEARCH_BUDGET = 1 << 13


@dataclass(frozen=True)
class LineTables:
    solutions: NDArray[np.uint64]  # [check, word]: summed over a syndrome, they solve it
    leftovers: NDArray[np.uint64]  # [check, word]: likewise, the checks that stay unsatisfied
    bases: NDArray[np.uint64]  # [information set, codeword, word]
    pivots: NDArray[np.int32]  # [information set, codeword]
    distance_bound: int
    max_depth: int


def prepare(problem: Problem) -> StageFactory:
    tables = problem.once(_tables_of_both_sides)
    return lambda: problem.kernels.Repair(problem.grid, *tables)


def _tables_of_both_sides(problem: Problem) -> list[LineTables]:
    return [line_tables(code) for code in problem.product.line_codes]


def line_tables(code: sp.csr_matrix) -> LineTables:
    checks, bits = code.shape
    # Each column is tagged with its own bit, above the checks, to follow what elimination adds up.
    tagged = [
        column | 1 << (checks + bit) for bit, column in enumerate(gf2.rows_of(code.T.tocsr()))
    ]
    syndrome_part = (1 << checks) - 1
    reduced, dependent = gf2.eliminate(tagged, syndrome_part)
    answers = [reduced.get(check, 0) for check in range(checks)]
    leftovers = [(answer & syndrome_part) ^ 1 << check for check, answer in enumerate(answers)]

    codewords = [row >> checks for row in dependent]
    bases = gf2.disjoint_information_sets(codewords)
    shape = len(bases), len(codewords)
    words = gf2.to_words([word for basis in bases for word in basis.values()], bits)
    # A codeword is in one of the bases, or else has two ones on every information set.
    weights = [word.bit_count() for basis in bases for word in basis.values()]
    return LineTables(
        solutions=gf2.to_words([answer >> checks for answer in answers], bits),
        leftovers=gf2.to_words(leftovers, checks),
        bases=words.reshape(*shape, words.shape[1]),
        pivots=np.array([list(basis) for basis in bases], dtype=np.int32).reshape(shape),
        distance_bound=min([2 * len(bases), *weights]),
        max_depth=_affordable_depth(len(codewords)),
    )


def _affordable_depth(dimension: int) -> int:
    visited = 0
    for depth in range(dimension + 1):
        visited += math.comb(dimension, depth)
        if visited > SEARCH_BUDGET:
            return max(depth - 1, 1)
    return dimension
