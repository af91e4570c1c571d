"""Independent errors on a code: their shots, and the verdict on a correction."""

import hashlib

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._codes.hgp import HgpCode
from .._inputs import Bits
from .._kernels.common import sampling


def bit_matrix(matrix: sp.csr_matrix) -> sampling.BitMatrix:
    by_column = matrix.tocsc()
    return sampling.BitMatrix(matrix.shape[0], by_column.indptr, by_column.indices)


def unpack(rows: Bits, length: int) -> Bits:
    return np.unpackbits(rows, axis=-1, count=length, bitorder="little")


class Noise:
    """An endless, numbered sequence of shots, fixed by the arguments. All rows are bit-packed."""

    def __init__(self, code: HgpCode, error_type: str, error_rate: float, seed: int) -> None:
        product = code._product(error_type)
        self.num_checks, self.num_qubits = product.num_checks, product.num_qubits
        self._checks = bit_matrix(product.check_matrix())
        self._logicals = bit_matrix(product.logical_checks())
        # Results files count on this stream: a change here needs a new REVISION in task.py.
        name = f"{code._digest()} {error_type} {error_rate.hex()} {seed}"
        key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")
        self._sampler = sampling.Sampler(self._checks, error_rate, key)

    def sample(self, first_shot: int, shots: int) -> tuple[Bits, Bits]:
        """The errors and their syndromes."""
        errors = np.empty((shots, self._checks.row_bytes), dtype=np.uint8)
        syndromes = np.empty((shots, self._checks.column_bytes), dtype=np.uint8)
        self._sampler.sample(first_shot, errors, syndromes)
        return errors, syndromes

    def syndromes_of(self, errors: Bits) -> Bits:
        return self._checks.multiply(errors)

    def flips_logical(self, errors: Bits, corrections: Bits) -> NDArray[np.bool_]:
        return self._logicals.tells_apart(errors, corrections)
