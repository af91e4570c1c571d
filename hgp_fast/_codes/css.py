"""Any CSS code, by its two check matrices."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.inputs import binary_matrix, one_of
from . import gf2

# The elimination that finds the logicals takes the cube of this.
MAX_QUBITS = 1 << 14


class CssCode:
    """A CSS code, such as a lifted product or a bicycle code. Every `HgpCode` is one.

    It has circuits, and the decoders of faults serve it. The paper's methods need a product.

    Args:
        hx: The X checks: a binary matrix, dense or sparse, with a column for each qubit. Rows may
            be redundant.
        hz: The Z checks.

    Raises:
        ValueError: Some checks do not commute, or there is no logical qubit.

    >>> import hgp_fast as hf
    >>> hamming = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
    >>> hf.CssCode(hamming, hamming)
    <CssCode [[7,1]] with 3 X checks and 3 Z checks>
    """

    def __init__(self, hx: Any, hz: Any) -> None:
        self._hx, self._hz = binary_matrix(hx, "hx"), binary_matrix(hz, "hz")
        shapes = "{}x{} and {}x{}".format(*self._hx.shape, *self._hz.shape)
        if self._hx.shape[1] != self._hz.shape[1]:
            raise ValueError(f"hx and hz must have one column for each qubit, got {shapes}")
        if max(*self._hx.shape, *self._hz.shape) > MAX_QUBITS:
            raise ValueError(
                f"the code is too large: hx and hz are {shapes}; expected at most {MAX_QUBITS} "
                "qubits and checks of each type, or a hypergraph product"
            )
        shared = (self._hx.astype(np.int32) @ self._hz.T).tocoo()
        for pair in np.flatnonzero(shared.data & 1)[:1]:
            raise ValueError(
                f"the checks do not commute: row {shared.row[pair]} of hx and row "
                f"{shared.col[pair]} of hz share an odd number of qubits; expected hx @ hz.T = 0 "
                "mod 2"
            )
        if not self.k:
            raise ValueError(
                f"the code has no logical qubit: the ranks of hx and hz add up to its {self.n} "
                "qubits; expected fewer independent checks"
            )

    @property
    def n(self) -> int:
        """The number of physical qubits."""
        return self._hx.shape[1]

    @property
    def k(self) -> int:
        """The number of logical qubits."""
        return self._logicals[0].shape[0]

    @cached_property
    def hx(self) -> sp.csr_matrix:
        """The X checks."""
        return self._hx.copy()

    @cached_property
    def hz(self) -> sp.csr_matrix:
        """The Z checks."""
        return self._hz.copy()

    @cached_property
    def lx(self) -> sp.csr_matrix:
        """The logical X operators, with `lx @ lz.T` the identity mod 2."""
        return self._logicals[0].copy()

    @cached_property
    def lz(self) -> sp.csr_matrix:
        """The logical Z operators."""
        return self._logicals[1].copy()

    @cached_property
    def _logicals(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        # In standard form (Gottesman, arXiv:quant-ph/9705052), each qubit that is no pivot of
        # either matrix carries one pair.
        x_rows, _ = gf2.eliminate(gf2.rows_of(self._hx))
        z_rows, _ = gf2.eliminate(gf2.rows_of(self._hz), ~sum(1 << pivot for pivot in x_rows))
        free = [qubit for qubit in range(self.n) if qubit not in x_rows and qubit not in z_rows]
        lx, lz = (gf2.codewords(rows, free, self.n) for rows in (z_rows, x_rows))
        return gf2.to_matrix(lx, self.n), gf2.to_matrix(lz, self.n)

    def _seeing(self, error_type: str) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """The checks and the logicals that such errors flip."""
        is_z = one_of(error_type, "error_type", ("X", "Z")) == "Z"
        return (self.hx, self.lx) if is_z else (self.hz, self.lz)

    def __repr__(self) -> str:
        checks = f"{self._hx.shape[0]} X checks and {self._hz.shape[0]} Z checks"
        return f"<CssCode [[{self.n},{self.k}]] with {checks}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"format": 1, "checks": [as_lists(self._hx), as_lists(self._hz)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._hx, self._hz = map(from_lists, state["checks"])

    def _digest(self) -> str:
        """Equal for two codes exactly when their check matrices are. Results files store it."""
        return digest_of(b"css", self._hx, self._hz)


def as_lists(matrix: sp.csr_matrix) -> tuple[Any, ...]:
    """Plain lists, so that a pickle outlives changes to our private classes and to scipy."""
    return matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()


def from_lists(stored: tuple[Any, ...]) -> sp.csr_matrix:
    shape, indptr, indices = stored
    return sp.csr_matrix((np.ones(len(indices), dtype=np.uint8), indices, indptr), shape=shape)


def digest_of(prefix: bytes, *matrices: sp.csr_matrix) -> str:
    digest = hashlib.sha256(prefix)
    for matrix in matrices:
        for part in (matrix.shape, matrix.indptr, matrix.indices):
            digest.update(np.asarray(part, dtype="<i8").tobytes())
    return digest.hexdigest()


def require_css(code: Any) -> CssCode:
    if not isinstance(code, CssCode):
        raise TypeError(
            f"code must be an HgpCode or a CssCode, got {type(code).__name__}; "
            "use HgpCode(seed), HgpCode.from_checks(hx, hz) or CssCode(hx, hz)"
        )
    return code
