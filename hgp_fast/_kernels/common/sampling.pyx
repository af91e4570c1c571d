"""Errors, syndromes and logical checks on bit-packed rows, at a cost that follows the errors."""

cimport cython
from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from hgp_fast._kernels.common.base cimport Scratch, mix, prefetch
from hgp_fast._kernels.common.simd cimport load_word, lowest_bit, store_word

import numpy as np

cdef enum:
    # A draw gives the gap to the next error, or LONG_GAP for "at least that many; draw again".
    GAP_BITS = 10
    LONG_GAP = (1 << GAP_BITS) - 1
    # Errors are drawn this many at a time, so that their cache misses overlap.
    GROUP = 128

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL
cdef uint8_t[8] BIT = [1, 2, 4, 8, 16, 32, 64, 128]


# Four ones of a column. Each is the number of its byte, shifted by 8, and its mask. Zeros fill up.
cdef struct Quad:
    uint32_t ones[4]


cdef struct Columns:
    const Quad* quads
    const int32_t* start  # the first quad of each column, or NULL if each has exactly one


cdef inline const Quad* first_quad(Columns matrix, Py_ssize_t column) noexcept nogil:
    return matrix.quads + (column if matrix.start == NULL else matrix.start[column])


cdef inline void add_quad(const Quad* quad, uint8_t* target) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(4):
        target[quad.ones[k] >> 8] ^= <uint8_t>quad.ones[k]


cdef inline void add_column(Columns matrix, Py_ssize_t column, uint8_t* target) noexcept nogil:
    cdef Py_ssize_t index
    if matrix.start == NULL:
        add_quad(matrix.quads + column, target)
    else:
        for index in range(matrix.start[column], matrix.start[column + 1]):
            add_quad(matrix.quads + index, target)


cdef inline void add_columns(
    Columns matrix, Py_ssize_t first, uint64_t chosen, uint8_t* target
) noexcept nogil:
    while chosen:
        add_column(matrix, first + lowest_bit(chosen), target)
        chosen &= chosen - 1


cdef inline void xor_rows(
    const uint8_t* first, const uint8_t* second, uint8_t* target, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(0, size & ~7, 8):
        store_word(target + at, load_word(first + at) ^ load_word(second + at))
    for at in range(size & ~7, size):
        target[at] = first[at] ^ second[at]


cdef inline bint clear_row(uint8_t* row, Py_ssize_t size) noexcept nogil:
    """True if it held a one."""
    cdef Py_ssize_t at
    cdef uint8_t seen = 0
    for at in range(size):
        seen |= row[at]
    memset(row, 0, size)
    return seen != 0


@cython.final
cdef class BitMatrix(Scratch):
    """A sparse binary matrix, from its compressed columns."""

    cdef Columns columns
    cdef readonly Py_ssize_t row_bytes, column_bytes
    cdef Py_ssize_t width

    def __init__(self, Py_ssize_t height, column_start, column_rows):
        self.width = len(column_start) - 1
        self.row_bytes, self.column_bytes = (self.width + 7) // 8, (height + 7) // 8
        degrees, rows = np.diff(column_start), np.asarray(column_rows, dtype=np.uint32)
        start = np.concatenate([[0], np.cumsum((degrees + 3) // 4)])
        ones = np.zeros(4 * start[self.width], dtype=np.uint32)
        shifts = np.repeat((4 * start - column_start)[:self.width], degrees)
        ones[np.arange(len(rows)) + shifts] = rows >> 3 << 8 | 1 << (rows & 7)
        self.columns.quads = <Quad*>self.copy_of(ones, "u4")
        if (np.diff(start) != 1).any():
            self.columns.start = <int32_t*>self.copy_of(start, "i4")

    def multiply(self, const uint8_t[:, ::1] vectors not None):
        """The matrix times each row."""
        products = np.zeros((vectors.shape[0], self.column_bytes), dtype=np.uint8)
        cdef uint8_t[:, ::1] rows = products
        cdef Py_ssize_t shot
        if self.column_bytes:
            with nogil:
                for shot in range(vectors.shape[0]):
                    self.add_product(&vectors[shot, 0], &rows[shot, 0])
        return products

    def tells_apart(
        self, const uint8_t[:, ::1] first not None, const uint8_t[:, ::1] second not None
    ):
        """For each pair of rows, whether their products differ."""
        apart = np.zeros(first.shape[0], dtype=np.uint8)
        cdef uint8_t[::1] answers = apart
        cdef uint8_t[::1] difference = np.empty(self.row_bytes, dtype=np.uint8)
        cdef uint8_t[::1] product = np.zeros(self.column_bytes + 1, dtype=np.uint8)
        cdef Py_ssize_t shot
        with nogil:
            for shot in range(first.shape[0]):
                # Most corrections are the very error.
                if memcmp(&first[shot, 0], &second[shot, 0], self.row_bytes) != 0:
                    xor_rows(&first[shot, 0], &second[shot, 0], &difference[0], self.row_bytes)
                    self.add_product(&difference[0], &product[0])
                    answers[shot] = clear_row(&product[0], self.column_bytes)
        return apart.view(bool)

    cdef inline void add_product(self, const uint8_t* vector, uint8_t* product) noexcept nogil:
        cdef Py_ssize_t index, words = self.row_bytes >> 3
        cdef Columns columns = self.columns
        cdef uint64_t tail = 0
        for index in range(words):
            add_columns(columns, 64 * index, load_word(vector + 8 * index), product)
        memcpy(&tail, vector + 8 * words, self.row_bytes & 7)
        add_columns(columns, 64 * words, tail, product)


@cython.final
cdef class Sampler(Scratch):
    """Independent errors at one rate. Shot t has its own stream, whichever batch it falls in."""

    cdef BitMatrix checks
    cdef uint64_t key
    # Walker's alias table of the gaps. An entry is a threshold above the low bits, and the alias.
    cdef uint64_t* table

    def __init__(self, BitMatrix checks not None, double error_rate, uint64_t key):
        self.checks, self.key = checks, key
        cdef double survival = 1
        shares = []
        for _ in range(LONG_GAP):
            shares.append(survival * error_rate * (LONG_GAP + 1))
            survival *= 1 - error_rate
        shares.append(survival * (LONG_GAP + 1))
        entries = list(range(LONG_GAP + 1))
        small = [gap for gap in entries if shares[gap] < 1]
        large = [gap for gap in entries if shares[gap] >= 1]
        while small and large:
            gap, alias = small.pop(), large.pop()
            entries[gap] = int(shares[gap] * 2.0 ** (64 - GAP_BITS)) << GAP_BITS | alias
            shares[alias] -= 1 - shares[gap]
            (small if shares[alias] < 1 else large).append(alias)
        self.table = <uint64_t*>self.copy_of(entries, "u8")

    def sample(
        self, uint64_t first_shot, uint8_t[:, ::1] errors not None,
        uint8_t[:, ::1] syndromes not None,
    ):
        cdef Py_ssize_t shot
        with nogil:
            for shot in range(errors.shape[0]):
                self.sample_shot(
                    first_shot + shot,
                    &errors[shot, 0],
                    &syndromes[shot, 0] if syndromes.shape[1] else NULL,
                )

    cdef inline void sample_shot(
        self, uint64_t shot, uint8_t* error, uint8_t* syndrome
    ) noexcept nogil:
        cdef Columns checks = self.checks.columns
        cdef const uint64_t* table = self.table
        cdef int32_t drawn[GROUP]
        cdef Py_ssize_t index, count, at, qubit = 0, qubits = self.checks.width
        cdef uint64_t draw, entry, own, gap, state = mix(self.key + GOLDEN * shot)
        # Each shot has its own step too, so two streams cannot run into each other.
        cdef uint64_t step = mix(state ^ self.key) | 1
        memset(error, 0, self.checks.row_bytes)
        if syndrome != NULL:
            memset(syndrome, 0, self.checks.column_bytes)
        while qubit < qubits:
            count = 0
            while count < GROUP:
                state += step
                draw = mix(state)
                entry = table[draw & LONG_GAP]
                # The draw's own gap or its alias, without a branch that would be a coin toss.
                own = 0 - <uint64_t>((draw | LONG_GAP) < entry)
                gap = ((draw & own) | (entry & ~own)) & LONG_GAP
                qubit += gap
                if qubit >= qubits:
                    break
                drawn[count] = qubit
                prefetch(first_quad(checks, qubit))
                count += gap != LONG_GAP
                qubit += gap != LONG_GAP
            for index in range(count):
                at = drawn[index]
                error[at >> 3] |= BIT[at & 7]
                add_column(checks, at, syndrome)
