"""The search for an order of gates. It uses integers alone, so every machine takes the same steps.

A change to any step changes the default circuit of a code, and so the identity of its rows.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ..common.base cimport Scratch, bit_of, mix

import numpy as np


cdef extern from * nogil:
    int leading_zeros "__builtin_clzll"(uint64_t word)
    int lowest_bit "__builtin_ctzll"(uint64_t word)


cdef inline int ones_in(uint64_t word) noexcept nogil:
    # Without the instruction, the compiler's own count is a call to a library.
    word -= (word >> 1) & 0x5555555555555555ULL
    word = (word & 0x3333333333333333ULL) + ((word >> 2) & 0x3333333333333333ULL)
    return (((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56


cdef inline uint64_t draw(uint64_t* state) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    return mix(state[0])


cdef inline Py_ssize_t below(uint64_t* state, Py_ssize_t count) noexcept nogil:
    return ((draw(state) >> 32) * <uint64_t>count) >> 32


cdef inline int64_t allowance(uint64_t* state, int64_t temperature) noexcept nogil:
    """The rise in cost that Metropolis's rule accepts: about -temperature * log2(uniform)."""
    cdef uint64_t word = draw(state) | 1
    return (temperature * (256 * leading_zeros(word) + <int64_t>((word >> 1) & 255))) >> 8


cdef inline uint64_t key_of(Py_ssize_t gate) noexcept nogil:
    return mix(gate + 1)


cdef inline uint64_t hook_key(uint64_t part, uint64_t whole) noexcept nogil:
    """A hook is the sum of its gates' keys. The rest of its check is the same error."""
    return min(part, whole - part)


include "known_logicals.pxi"
include "annealer.pxi"
include "information_sets.pxi"
