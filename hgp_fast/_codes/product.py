"""One error type of a hypergraph product, as the decoders see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from . import gf2

MAX_SEED_SIDE = 4096
MAX_QUBITS = 1 << 24


@dataclass(frozen=True, eq=False)
class Product:
    """The syndrome is a grid, S = P U + W R^T, of the errors U and W on the two sectors.

    Each column of U is a word of the classical code P, the `column_code`, and each row of W is a
    word of R, the `row_code`. These are side 0 and side 1 of the kernels. S, U and W are all
    numbered row by row.
    """

    column_code: sp.csr_matrix
    row_code: sp.csr_matrix
    columns_first: bool = True  # whether U's qubits come before W's

    def __post_init__(self) -> None:
        (rows, a), (columns, b) = self.column_code.shape, self.row_code.shape
        if max(rows, a, columns, b) > MAX_SEED_SIDE:
            raise ValueError(
                f"a seed may have at most {MAX_SEED_SIDE} rows and columns, "
                f"got {max(rows, a, columns, b)}"
            )
        largest = max(self.num_qubits, self.num_checks, a * b)
        if largest > MAX_QUBITS:
            raise ValueError(
                f"a code may have at most {MAX_QUBITS} qubits or checks of a type, got {largest}"
            )
        if self.num_qubits == 0:
            raise ValueError("these seeds give a code with no qubits; expected at least one")

    @property
    def line_codes(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        return self.column_code, self.row_code

    @property
    def grid_shape(self) -> tuple[int, int]:
        return self.column_code.shape[0], self.row_code.shape[0]

    @property
    def num_checks(self) -> int:
        rows, columns = self.grid_shape
        return rows * columns

    @property
    def sector_sizes(self) -> tuple[int, int]:
        rows, columns = self.grid_shape
        return self.column_code.shape[1] * columns, rows * self.row_code.shape[1]

    @property
    def num_qubits(self) -> int:
        return sum(self.sector_sizes)

    @property
    def first_qubits(self) -> tuple[int, int]:
        return (0, self.sector_sizes[0]) if self.columns_first else (self.sector_sizes[1], 0)

    @cached_property
    def qubit_degrees(self) -> tuple[list[int], list[int]]:
        """The distinct degrees on each side, rising. They are the heights and widths of views."""
        heights, widths = (
            np.unique(code.getnnz(axis=0)).tolist() or [0] for code in self.line_codes
        )
        return heights, widths

    @cached_property
    def mean_degrees(self) -> list[float]:
        """The mean degree of the qubits on each side."""
        return [code.nnz / max(code.shape[1], 1) for code in self.line_codes]

    def qubit_at(self, side: int, bit: int | np.ndarray, lane: int | np.ndarray) -> np.ndarray:
        within = lane * self.row_code.shape[1] + bit if side else bit * self.grid_shape[1] + lane
        return self.first_qubits[side] + np.asarray(within)

    def qubits_on_line(self, side: int, lane: int) -> np.ndarray:
        return self.qubit_at(side, np.arange(self.line_codes[side].shape[1]), lane)

    def dual(self) -> "Product":
        """The other error type. Its checks are this one's generators."""
        return Product(self.column_code.T.tocsr(), self.row_code.T.tocsr(), not self.columns_first)

    def check_matrix(self) -> sp.csr_matrix:
        rows, columns = self.grid_shape
        blocks = [
            _kron(self.column_code, _identity(columns)),
            _kron(_identity(rows), self.row_code),
        ]
        return _tidy(sp.hstack(self._in_qubit_order(blocks)))

    def logical_checks(self) -> sp.csr_matrix:
        """The logical operators that tell a logical error from a stabilizer.

        Each is a codeword along one line. Row i anticommutes with row i of the dual's alone.
        """
        blocks = [
            _kron(_free_bits(self.column_code), _codewords(self.row_code.T.tocsr())),
            _kron(_codewords(self.column_code.T.tocsr()), _free_bits(self.row_code)),
        ]
        return _tidy(sp.block_diag(self._in_qubit_order(blocks)))

    def count_logicals(self) -> int:
        (rows, a), (columns, b) = self.column_code.shape, self.row_code.shape
        p, r = (len(gf2.eliminate(gf2.rows_of(code))[0]) for code in self.line_codes)
        return (a - p) * (columns - r) + (rows - p) * (b - r)

    def _in_qubit_order(self, blocks: list[sp.csr_matrix]) -> list[sp.csr_matrix]:
        return blocks if self.columns_first else blocks[::-1]


def _identity(size: int) -> sp.csr_matrix:
    return sp.identity(size, dtype=np.uint8, format="csr")


def _kron(left: sp.csr_matrix, right: sp.csr_matrix) -> sp.csr_matrix:
    return _tidy(sp.kron(left, right, format="coo"))


def _tidy(matrix: sp.spmatrix) -> sp.csr_matrix:
    tidy = sp.csr_matrix(matrix, dtype=np.uint8)
    tidy.sort_indices()
    return tidy


def _codewords(code: sp.csr_matrix) -> sp.csr_matrix:
    return gf2.to_matrix(list(gf2.kernel(code).values()), code.shape[1])


def _free_bits(code: sp.csr_matrix) -> sp.csr_matrix:
    return gf2.to_matrix([1 << free for free in gf2.kernel(code)], code.shape[1])
