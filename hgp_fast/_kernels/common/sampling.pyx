"""Errors, syndromes and logical checks on bit-packed rows, at a cost that follows the errors."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memset

from hgp_fast._kernels.common.base cimport Scratch, mix, prefetch
from hgp_fast._kernels.common.simd cimport lowest_bit, word_of_row

import numpy as np

include "packed_matrices.pxi"
include "samplers.pxi"
