# Which faults are parts, and which two parts each of the others is the sum of.

cdef enum:
    SHARED = 2  # the most detectors that two parts of one fault may have in common


# A part on some row. Its signature has a bit for each of its rows, of which several may share one.
cdef struct Listed:
    uint64_t signature, effect
    int32_t fault, size


cdef inline bint has_at_most(uint64_t word, Py_ssize_t ones) noexcept:
    cdef Py_ssize_t _
    for _ in range(ones):
        word &= word - 1
    return word == 0


@cython.final
cdef class Decomposition:
    """Faults are compressed columns, whose `effects` differ. A part is its own `first`."""

    cdef const int32_t[::1] start, rows
    cdef const uint64_t[::1] effects
    cdef const double[::1] rates
    cdef KeyTable table
    cdef int64_t[::1] list_start, list_end
    cdef object storage
    cdef Listed* lists
    cdef public int32_t[::1] first, second

    def __init__(self, start, rows, effects, rates, Py_ssize_t height):
        self.start, self.rows, self.effects, self.rates = start, rows, effects, rates
        self.table = KeyTable(effects)
        degrees = np.bincount(rows, minlength=height)
        self.list_start, self.list_end = (np.cumsum(degrees) - degrees for _ in range(2))
        # Only the pages that are used take memory.
        cdef uint8_t[::1] storage = np.empty((len(rows) + 1) * sizeof(Listed), np.uint8)
        self.storage, self.lists = storage, <Listed*>&storage[0]
        self.first, self.second = np.full((2, len(effects)), -1, dtype=np.int32)

    def place(self, const int64_t[::1] order):
        """Smallest first. A fault that is no sum of two parts becomes one, unless it is the sum of
        a part and a fault that was taken for a link. Then that becomes a part."""
        cdef Py_ssize_t index, fault, promoted
        for index in range(order.shape[0]):
            fault = order[index]
            if self.pair(fault, 0, True) or self.pair(fault, SHARED, True):
                continue
            promoted = self.second[fault] if self.pair(fault, 1, False) else fault
            self.add_part(promoted)

    cdef void add_part(self, Py_ssize_t fault) noexcept:
        cdef Py_ssize_t edge, row
        cdef Listed listed = Listed(
            self.signature(fault), self.effects[fault], fault, self.size(fault)
        )
        self.first[fault], self.second[fault] = fault, -1
        for edge in range(self.start[fault], self.start[fault + 1]):
            row = self.rows[edge]
            self.lists[self.list_end[row]] = listed
            self.list_end[row] += 1

    cdef inline uint64_t signature(self, Py_ssize_t fault) noexcept:
        cdef Py_ssize_t edge
        cdef uint64_t bits = 0
        for edge in range(self.start[fault], self.start[fault + 1]):
            bits |= <uint64_t>1 << (<uint64_t>self.rows[edge] * 0x9E3779B97F4A7C15ULL >> 58)
        return bits

    cdef inline Py_ssize_t size(self, Py_ssize_t fault) noexcept:
        return self.start[fault + 1] - self.start[fault]

    cdef bint pair(self, Py_ssize_t fault, Py_ssize_t shared, bint of_parts) noexcept:
        """A part, and another or else a link. Both are smaller than the fault. Of several such
        pairs it takes the smallest, and then the likeliest."""
        cdef Py_ssize_t edge, at, row, one, other, sizes, size = self.size(fault)
        cdef Py_ssize_t least = size + 2 * shared + 1
        cdef uint64_t outside = ~self.signature(fault), effect = self.effects[fault]
        cdef double rate, most = 0
        # One of two parts has the first row, but that may be the link.
        cdef Py_ssize_t searched = min(size, 1) if of_parts else size
        for edge in range(self.start[fault], self.start[fault] + searched):
            row = self.rows[edge]
            for at in range(self.list_start[row], self.list_end[row]):
                if not has_at_most(self.lists[at].signature & outside, shared):
                    continue
                if self.lists[at].size >= size:
                    continue
                one, other = self.lists[at].fault, self.table.find(effect ^ self.lists[at].effect)
                if other < 0 or self.size(other) >= size:
                    continue
                if (self.first[other] == other) != of_parts:
                    continue
                sizes, rate = self.size(one) + self.size(other), self.rates[one] * self.rates[other]
                if sizes < least or (sizes == least and most > 0 and rate > most):
                    least, most = sizes, rate
                    self.first[fault], self.second[fault] = one, other
        return most > 0
