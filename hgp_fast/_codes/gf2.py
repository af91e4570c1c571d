"""Linear algebra mod 2 on small matrices, with a Python integer for each row."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray


def rows_of(matrix: sp.csr_matrix) -> list[int]:
    """Bit j of a row's integer is its entry in column j."""
    columns = matrix.indices.tolist()
    return [sum(1 << j for j in columns[a:b]) for a, b in pairwise(matrix.indptr.tolist())]


def to_words(rows: Sequence[int], width: int) -> NDArray[np.uint64]:
    words = (width + 63) // 64
    data = b"".join(row.to_bytes(8 * words, "little") for row in rows)
    return np.frombuffer(data, dtype="<u8").reshape(len(rows), words)


def to_matrix(rows: Sequence[int], width: int) -> sp.csr_matrix:
    bits = np.unpackbits(to_words(rows, width).view(np.uint8), axis=1, bitorder="little")
    return sp.csr_matrix(bits[:, :width])


def eliminate(rows: Iterable[int], allowed: int = -1) -> tuple[dict[int, int], list[int]]:
    """Gauss-Jordan elimination with pivots among the `allowed` bits.

    Returns the reduced row of each pivot, and the other rows, which have no allowed bit left.
    """
    reduced: dict[int, int] = {}
    others = []
    pivots = 0
    for row in rows:
        while hit := row & pivots:
            row ^= reduced[hit.bit_length() - 1]
        if not row & allowed:
            others.append(row)
            continue
        pivot = (row & allowed).bit_length() - 1
        bit = 1 << pivot
        for other, other_row in reduced.items():
            if other_row & bit:
                reduced[other] = other_row ^ row
        reduced[pivot] = row
        pivots |= bit
    return reduced, others


def kernel(matrix: sp.csr_matrix) -> dict[int, int]:
    """A basis of the codewords: for each free column, the one with no other free column."""
    reduced, _ = eliminate(rows_of(matrix))
    return {free: codeword(reduced, free) for free in range(matrix.shape[1]) if free not in reduced}


def codeword(reduced: dict[int, int], free: int) -> int:
    """The one whose other bits are all pivots."""
    return 1 << free | sum(1 << pivot for pivot, row in reduced.items() if row >> free & 1)


def disjoint_information_sets(codewords: Sequence[int]) -> list[dict[int, int]]:
    """Bases of one code, each reduced on bits that no other uses, for as long as bits last."""
    bases: list[dict[int, int]] = []
    unused = -1
    while codewords:
        basis, dependent = eliminate(codewords, unused)
        if dependent:
            break
        bases.append(basis)
        unused &= ~sum(1 << pivot for pivot in basis)
    return bases
