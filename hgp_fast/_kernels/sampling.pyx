"""Errors, syndromes and logical checks on bit-packed rows, at a cost that follows the errors."""

cimport cython
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from hgp_fast._kernels.core cimport Scratch, mix
from hgp_fast._kernels.simd cimport load_word, lowest_bit

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    # A draw gives the gap to the next error, or LONG_GAP for "at least that many; draw again".
    GAP_BITS = 10
    LONG_GAP = (1 << GAP_BITS) - 1
    # Errors are drawn this many at a time, so that their cache misses overlap.
    GROUP = 128

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL
cdef uint8_t[8] BIT = [1, 2, 4, 8, 16, 32, 64, 128]


cdef inline void toggle(uint8_t* row, size_t bit) noexcept nogil:
    row[bit >> 3] ^= BIT[bit & 7]


cdef struct Columns:
    const int32_t* start
    const int32_t* rows


cdef inline void add_column(Columns matrix, Py_ssize_t column, uint8_t* target) noexcept nogil:
    cdef Py_ssize_t entry
    for entry in range(matrix.start[column], matrix.start[column + 1]):
        toggle(target, matrix.rows[entry])


cdef inline uint64_t word_at(const uint8_t* row, Py_ssize_t at, Py_ssize_t size) noexcept nogil:
    cdef uint64_t word = 0
    if at + 8 <= size:
        return load_word(row + at)
    memcpy(&word, row + at, size - at)
    return word


@cython.final
cdef class BitMatrix(Scratch):
    """A sparse binary matrix, from its compressed columns."""

    cdef Columns columns
    cdef readonly Py_ssize_t row_bytes, column_bytes
    cdef Py_ssize_t width

    def __init__(self, Py_ssize_t height, column_start, column_rows):
        self.width = len(column_start) - 1
        self.row_bytes, self.column_bytes = (self.width + 7) // 8, (height + 7) // 8
        self.columns.start = <int32_t*>self.copy_of(column_start, "i4")
        self.columns.rows = <int32_t*>self.copy_of(column_rows, "i4")

    def multiply(
        self,
        const uint8_t[:, ::1] vectors not None,
        const uint8_t[:, ::1] offsets,
        uint8_t[:, ::1] products not None,
    ):
        """Set each row of `products` to the matrix times that row of `vectors` XOR `offsets`."""
        cdef Py_ssize_t shot, index, size = self.row_bytes
        cdef bint offset = offsets is not None
        cdef uint64_t word
        if not self.column_bytes:
            return
        with nogil:
            for shot in range(vectors.shape[0]):
                memset(&products[shot, 0], 0, self.column_bytes)
                for index in range((size + 7) >> 3):
                    word = word_at(&vectors[shot, 0], 8 * index, size)
                    if offset:
                        word ^= word_at(&offsets[shot, 0], 8 * index, size)
                    while word:
                        add_column(self.columns, 64 * index + lowest_bit(word), &products[shot, 0])
                        word &= word - 1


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
        cdef Py_ssize_t index, count, qubit = 0, qubits = self.checks.width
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
                prefetch(checks.rows + checks.start[qubit])
                count += gap != LONG_GAP
                qubit += gap != LONG_GAP
            for index in range(count):
                toggle(error, drawn[index])
                add_column(checks, drawn[index], syndrome)
