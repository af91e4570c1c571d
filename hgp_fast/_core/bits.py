"""Rows of bits, packed as stim packs them."""

import numpy as np
import scipy.sparse as sp

from .._kernels.common import sampling
from .inputs import Bits


def pack(rows: Bits) -> Bits:
    return np.packbits(rows, axis=-1, bitorder="little")


def unpack(rows: Bits, length: int) -> Bits:
    return np.unpackbits(rows, axis=-1, count=length, bitorder="little")


def bit_matrix(matrix: sp.spmatrix) -> sampling.BitMatrix:
    """A matrix that multiplies packed rows."""
    by_column = matrix.tocsc()
    return sampling.BitMatrix(matrix.shape[0], by_column.indptr, by_column.indices)
