"""Rows of bits, packed as stim packs them."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._kernels.common import sampling
from .inputs import Bits


def pack(rows: Bits) -> Bits:
    return np.packbits(rows, axis=-1, bitorder="little")


def unpack(rows: Bits, length: int) -> Bits:
    return np.unpackbits(rows, axis=-1, count=length, bitorder="little")


def ones_of(rows: Bits) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """As `nonzero` on the unpacked rows, at a cost that follows the ones."""
    row, byte = rows.nonzero()
    place, bit = unpack(rows[row, byte][:, None], 8).nonzero()
    return row[place], 8 * byte[place] + bit


def bit_matrix(matrix: sp.spmatrix) -> sampling.BitMatrix:
    """A matrix that multiplies packed rows."""
    by_column = matrix.tocsc()
    return sampling.BitMatrix(matrix.shape[0], by_column.indptr, by_column.indices)
