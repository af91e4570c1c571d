"""What all readers share: limits, the error, and building the result."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._inputs import binary_matrix

MAX_SIDE = 1 << 24
MAX_ENTRIES = 1 << 27  # cells of a dense matrix, or stored entries of a sparse one
MAX_FILE_BYTES = 1 << 28

Named = tuple[str, sp.csr_matrix]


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


def choose(matrices: list[Named], select: int | str | None) -> sp.csr_matrix:
    if select is None and len(matrices) == 1:
        return matrices[0][1]
    by_name = [matrix for name, matrix in matrices if name and name == select]
    if len(by_name) == 1:
        return by_name[0]
    for position, (_, matrix) in enumerate(matrices):
        if str(select) == str(position):
            return matrix
    listing = "; ".join(
        f"{position}: {name or 'unnamed'} ({matrix.shape[0]}x{matrix.shape[1]})"
        for position, (name, matrix) in enumerate(matrices)
    )
    cause = f"{len(matrices)} matrices" if select is None else f"no single matrix {select!r}"
    raise FormatError(
        f"the file holds {cause}; choose with select= or --select, by position or name: {listing}"
    )
