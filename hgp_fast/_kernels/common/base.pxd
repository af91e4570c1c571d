# What every kernel may lean on: scratch memory, costs, a clock and a hash.
cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)

cpdef enum:
    # Fixed-point log-likelihood ratios: of a typical error, of the rarest on a product, and of one
    # that cannot happen.
    TYPICAL_COST = 16
    LARGEST_COST = 64  # Dearer qubits could never be flipped by BP's bounded messages.
    CERTAIN_COST = 127


cdef class Scratch:
    cdef void** blocks
    cdef Py_ssize_t block_count

    cdef void* reserve(self, Py_ssize_t count, Py_ssize_t size) except NULL
    cdef void* allocate(self, Py_ssize_t count, Py_ssize_t size) except NULL
    cdef void* copy_of(self, object values, object dtype) except NULL


@cython.final
cdef class Buffer:
    cdef void* data
    cdef Py_ssize_t capacity

    cdef void* resize(self, Py_ssize_t size) except NULL nogil
    cdef as_array(self, dtype, Py_ssize_t count)


@cython.final
cdef class Watch:
    cdef Py_ssize_t work
    cdef double looked_at
    cdef list stop

    cdef start(self, list stop)
    cdef int look(self) except -1 nogil

    cdef inline int note_work(self, Py_ssize_t steps) except -1 nogil:
        self.work += steps
        return self.look() if self.work > 1 << 18 else 0


cdef class Pool:
    cdef list idle
    cdef object build

    cpdef take(self)
    cpdef give_back(self, workspace)


cdef void ignore_signals(bint ignored) noexcept nogil
cdef double now() noexcept nogil
cdef const double* log_ratios() noexcept nogil
cdef double typical_scale(const double* rates, Py_ssize_t count) noexcept nogil


cdef enum:
    # Rates are looked up by their exponent and six more bits, from 2**-40 up to 1/2.
    RATE_SHIFT = 46
    FIRST_RATE = (1023 - 40) << 6
    RATE_CELLS = (39 << 6) + 1


cdef inline double log_ratio(const double* table, double rate) noexcept nogil:
    """log((1 - rate) / rate), from the table of `log_ratios`."""
    cdef int64_t bits
    memcpy(&bits, &rate, 8)
    return table[min(max((bits >> RATE_SHIFT) - FIRST_RATE, 0), RATE_CELLS - 1)]


cdef inline uint64_t bit_of(Py_ssize_t lane) noexcept nogil:
    return <uint64_t>1 << (lane & 63)


cdef inline void fetch(const uint8_t* row, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(0, size, 64):
        prefetch(row + at)


cdef inline uint64_t mix(uint64_t x) noexcept nogil:
    """The output function of SplitMix64."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)
