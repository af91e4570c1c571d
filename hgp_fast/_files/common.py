"""What all readers share: limits, the error, and building the result."""

import gzip
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.inputs import binary_matrix

MAX_SIDE = 1 << 24
MAX_ENTRIES = 1 << 27  # cells of a dense matrix, or stored entries of a sparse one
MAX_FILE_BYTES = 1 << 28
GZIP_MARK = b"\x1f\x8b\x08"
GZIP_ERRORS = (gzip.BadGzipFile, EOFError, zlib.error)

# Indices, and the line that they stand on.
Listed = tuple[list[int], int | None]


class FormatError(Exception):
    """A fault in a file. load_matrix adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def check_size(rows: int, columns: int, entries: int = 0, line: int | None = None) -> None:
    if not (0 <= rows <= MAX_SIDE and 0 <= columns <= MAX_SIDE and 0 <= entries <= MAX_ENTRIES):
        raise FormatError(
            f"the header claims {rows}x{columns}"
            + (f" with {entries} entries" if entries else "")
            + f"; the limit is {MAX_SIDE} rows or columns and {MAX_ENTRIES} entries",
            line,
        )


def from_ones(ones: Iterable[tuple[int, int]], shape: tuple[int, int]) -> sp.csr_matrix:
    """From distinct (row, column) pairs within the shape."""
    rows, columns = np.array(list(ones), dtype=np.int64).reshape(-1, 2).T
    return sp.csr_matrix((np.ones(len(rows), dtype=np.uint8), (rows, columns)), shape=shape)


def from_values(values: Any) -> sp.csr_matrix:
    try:
        return binary_matrix(values, "the matrix")
    except (TypeError, ValueError) as error:
        raise FormatError(str(error)) from None


def check_indices(indices: Sequence[int], first: int, count: int, line: int | None) -> None:
    for index in indices:
        if not first <= index < first + count:
            raise FormatError(
                f"index {index} is out of range; expected {first} to {first + count - 1}", line
            )
    if len(set(indices)) != len(indices):
        raise FormatError("an index is repeated; expected each at most once", line)


def from_index_lists(rows: Sequence[Listed], columns: int) -> sp.csr_matrix:
    check_size(len(rows), columns)
    for indices, line in rows:
        check_indices(indices, 0, columns, line)
    ones = ((row, column) for row, (indices, _) in enumerate(rows) for column in indices)
    return from_ones(ones, (len(rows), columns))
