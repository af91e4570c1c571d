# A region that grows from some rows, always by the adjacent column that BP trusts least.
# Leans on graph.pxd and bits.pxi.
#
# A column counts as more trusted by half the beliefs on the way to it. Without that, a region
# wanders off to the weak spots of other clusters before it has covered its own.
#
# Most neighbours of a row are too well trusted ever to be taken. So only those below a horizon are
# queued, and the horizon moves out when they are used up. Columns of equal posterior leave in the
# order that they came, which keeps a region round.

cdef enum:
    LAST_RESORT = 254  # the place in the queue of a forbidden column
    QUEUED = 255  # stands in for a column's posterior until the region is cleared
    HORIZON_STEP = 20
    FARTHEST = 60


cdef struct Waiting:
    int32_t column, following
    uint8_t posterior, distance


cdef inline uint64_t less_certain(
    const uint8_t* posterior, Py_ssize_t stride, const int32_t* columns, Py_ssize_t count,
    uint8_t horizon,
) noexcept nogil:
    """A bit for each of up to 64 columns."""
    cdef Py_ssize_t k
    cdef uint64_t found = 0
    for k in range(count - 1, -1, -1):
        found += found + (posterior[columns[k] * stride] < horizon)
    return found


@cython.final
cdef class Frontier(Scratch):
    cdef Draft* draft
    cdef int32_t* members  # the rows, in the order that they came
    cdef int32_t* number_of  # for each row, 1 + its place in `members`, or 0
    cdef uint8_t* distances  # of the members from the first
    cdef Py_ssize_t distance  # that of the column taken last
    cdef Py_ssize_t size, scanned, horizon
    cdef Waiting* waiting  # the first 256 are the heads of the lists
    cdef Py_ssize_t used
    cdef int32_t last[256]
    cdef uint64_t occupied[4]

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns):
        self.members = <int32_t*>self.reserve(rows + 1, 4)
        self.distances = <uint8_t*>self.reserve(rows + 1, 1)
        self.number_of = <int32_t*>self.allocate(rows, 4)
        self.waiting = <Waiting*>self.reserve(257 + columns, sizeof(Waiting))

    cdef void start(self, Draft* draft, Py_ssize_t horizon) noexcept nogil:
        cdef Py_ssize_t posterior
        self.distance = 0
        self.draft, self.horizon, self.used = draft, EVEN_ODDS + horizon, 256
        for posterior in range(256):
            self.last[posterior] = posterior
        memset(self.occupied, 0, sizeof(self.occupied))

    cdef void finish(self) noexcept nogil:
        """Give the draft its posterior back, and forget the rows."""
        cdef Py_ssize_t index, stride = self.draft.stride
        cdef uint8_t* posterior = self.draft.posterior
        cdef const Waiting* waiting = self.waiting
        for index in range(256, self.used):
            posterior[waiting[index].column * stride] = waiting[index].posterior
        self.forget_rows()

    cdef void forget_rows(self) noexcept nogil:
        """Enough for a region whose rows were admitted without a `start`."""
        cdef Py_ssize_t index
        for index in range(self.size):
            self.number_of[self.members[index]] = 0
        self.size = self.scanned = 0

    cdef inline Py_ssize_t admit(self, Py_ssize_t row) noexcept nogil:
        """The row's place in the region. That of a new row is the size before the call."""
        cdef Py_ssize_t size = self.size, number = self.number_of[row]
        # Without a branch: the entries for a row that was known are overwritten by the next.
        self.members[size], self.distances[size] = row, self.distance
        self.size = size + (number == 0)
        number += (size + 1) * (number == 0)
        self.number_of[row] = number
        return number - 1

    cdef inline Py_ssize_t take(self, bint forbidden_too) noexcept nogil:
        """The next column, or -1 if there is none. The caller admits its rows."""
        cdef Py_ssize_t posterior, node
        while True:
            if self.scanned < self.size:
                self.scan()
            posterior = self.least_posterior()
            if posterior < self.horizon or self.horizon == LAST_RESORT:
                break
            self.horizon = min(self.horizon + HORIZON_STEP, <Py_ssize_t>LAST_RESORT)
            self.scanned = 0
        if posterior == QUEUED or (posterior == LAST_RESORT and not forbidden_too):
            return -1
        node = self.waiting[posterior].following
        if node == self.last[posterior]:
            self.last[posterior] = posterior
            toggle_bit(self.occupied, posterior)
        else:
            self.waiting[posterior].following = self.waiting[node].following
        posterior = max(self.waiting[node].posterior, <int>EVEN_ODDS) - EVEN_ODDS
        self.distance = min(self.waiting[node].distance + (posterior >> 1), <Py_ssize_t>FARTHEST)
        return self.waiting[node].column

    cdef inline Py_ssize_t least_posterior(self) noexcept nogil:
        cdef Py_ssize_t word
        for word in range(4):
            if self.occupied[word]:
                return 64 * word + lowest_bit(self.occupied[word])
        return QUEUED

    cdef void scan(self) noexcept nogil:
        cdef const Graph* graph = self.draft.graph
        cdef const int32_t* columns
        cdef Py_ssize_t index, row, left, count, horizon, stride = self.draft.stride
        cdef uint64_t found
        for index in range(self.scanned, self.size):
            row = self.members[index]
            horizon = self.horizon - self.distances[index] * (self.horizon < LAST_RESORT)
            columns = graph.row_columns + graph.row_start[row]
            left = graph.row_start[row + 1] - graph.row_start[row] if horizon > 0 else 0
            while left:
                count = min(left, 64)
                if stride == 1:
                    found = less_certain(self.draft.posterior, 1, columns, count, horizon)
                else:
                    found = less_certain(self.draft.posterior, stride, columns, count, horizon)
                while found:
                    self.queue(columns[lowest_bit(found)], self.distances[index])
                    found &= found - 1
                columns += count
                left -= count
        self.scanned = self.size

    cdef inline void queue(self, Py_ssize_t column, Py_ssize_t distance) noexcept nogil:
        cdef uint8_t* posterior = self.draft.posterior + column * self.draft.stride
        cdef Py_ssize_t node = self.used
        cdef Py_ssize_t place = min(posterior[0] + distance, <Py_ssize_t>MOST_CERTAIN)
        if self.draft.costs[column] == FORBIDDEN:
            place = LAST_RESORT
        self.waiting[node] = Waiting(column, 0, posterior[0], distance)
        self.waiting[self.last[place]].following = node
        self.last[place], self.used = node, node + 1
        self.occupied[place >> 6] |= bit_of(place)
        posterior[0] = QUEUED
