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
    for row in rows:
        while (pivot := (row & allowed).bit_length() - 1) in reduced:
            row ^= reduced[pivot]
        if pivot < 0:
            others.append(row)
        else:
            reduced[pivot] = row
    # From the lowest pivot up, so that each addition clears one bit and sets no other pivot.
    lower = 0
    for pivot in sorted(reduced):
        row, hits = reduced[pivot], reduced[pivot] & lower
        while hits:
            hit = hits.bit_length() - 1
            row, hits = row ^ reduced[hit], hits ^ 1 << hit
        reduced[pivot], lower = row, lower | 1 << pivot
    return reduced, others


def kernel(matrix: sp.csr_matrix) -> dict[int, int]:
    """A basis of the codewords: for each free column, the one with no other free column."""
    reduced, _ = eliminate(rows_of(matrix))
    free = [column for column in range(matrix.shape[1]) if column not in reduced]
    return dict(zip(free, codewords(reduced, free, matrix.shape[1]), strict=True))


def codewords(reduced: dict[int, int], free: list[int], width: int) -> list[int]:
    """For each free column, the one whose other bits are all pivots."""
    rows, pivots = to_words(list(reduced.values()), width).view(np.uint8), np.array([*reduced], int)
    by_byte, found = np.ascontiguousarray(rows.T), []
    for column in free:
        bits = np.zeros(width, dtype=np.uint8)
        bits[pivots], bits[column] = by_byte[column >> 3] >> (column & 7) & 1, 1
        found.append(int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little"))
    return found


def disjoint_information_sets(words: Sequence[int]) -> list[dict[int, int]]:
    """Bases of one code, each reduced on bits that no other uses, for as long as bits last."""
    bases: list[dict[int, int]] = []
    unused = -1
    while words:
        basis, dependent = eliminate(words, unused)
        if dependent:
            break
        bases.append(basis)
        unused &= ~sum(1 << pivot for pivot in basis)
    return bases
