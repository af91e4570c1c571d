# Samplers of independent errors. Shot t has its own stream, whichever batch it falls in.
# Results files count on these streams: a change needs a new revision of the experiment.
# Leans on packed_matrices.pxi.

cdef enum:
    # A draw gives the gap to the next error, or LONG_GAP for "at least that many; draw again".
    GAP_BITS = 10
    LONG_GAP = (1 << GAP_BITS) - 1
    # Errors are drawn this many at a time, so that their cache misses overlap.
    GROUP = 128

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL
cdef uint8_t[8] BIT = [1, 2, 4, 8, 16, 32, 64, 128]


cdef struct Stream:
    uint64_t state, step


cdef inline Stream stream_of(uint64_t key, uint64_t shot) noexcept nogil:
    """Each shot has its own step too, so two streams cannot run into each other."""
    cdef uint64_t state = mix(key + GOLDEN * shot)
    return Stream(state, mix(state ^ key) | 1)


cdef inline uint64_t draw_word(Stream* stream) noexcept nogil:
    stream.state += stream.step
    return mix(stream.state)


cdef inline uint64_t draw_gap(Stream* stream, const uint64_t* table) noexcept nogil:
    cdef uint64_t draw = draw_word(stream)
    cdef uint64_t entry = table[draw & LONG_GAP]
    # The draw's own gap or its alias, without a branch that would be a coin toss.
    cdef uint64_t own = 0 - <uint64_t>((draw | LONG_GAP) < entry)
    return ((draw & own) | (entry & ~own)) & LONG_GAP


cdef inline Py_ssize_t next_hit(
    Stream* stream, const uint64_t* table, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """The next error from `start` on. `stop` or more if there is none."""
    cdef uint64_t gap = LONG_GAP
    while gap == LONG_GAP and start < stop:
        gap = draw_gap(stream, table)
        start += gap
    return start


def _gap_table(double error_rate):
    """Walker's alias table. An entry is a threshold above the low bits, and the alias."""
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
    return entries


@cython.final
cdef class Sampler(Scratch):
    """Errors at one rate, with their syndromes."""

    cdef BitMatrix checks
    cdef uint64_t key
    cdef uint64_t* table

    def __init__(self, BitMatrix checks not None, double error_rate, uint64_t key):
        self.checks, self.key = checks, key
        self.table = <uint64_t*>self.copy_of(_gap_table(error_rate), "u8")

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
        cdef uint64_t gap
        cdef Stream stream = stream_of(self.key, shot)
        memset(error, 0, self.checks.row_bytes)
        if syndrome != NULL:
            memset(syndrome, 0, self.checks.column_bytes)
        while qubit < qubits:
            count = 0
            while count < GROUP:
                gap = draw_gap(&stream, table)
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


@cython.final
cdef class UnevenSampler(Scratch):
    """Errors with a rate for each place.

    Places are grouped by the power of two above their rate. Each group is drawn at that ceiling,
    and a hit is kept with the share that its own rate has of it.
    """

    cdef uint64_t key
    cdef Py_ssize_t groups
    cdef int64_t* group_start
    cdef uint64_t* tables
    cdef int32_t* places
    cdef uint64_t* kept_below  # of a 63-bit draw

    def __init__(self, rates, uint64_t key):
        # Below 2**-14 most draws are long gaps anyway.
        exponents = np.clip(np.frexp(rates)[1], -14, -1)
        order = np.argsort(exponents, kind="stable")
        ceilings, counts = np.unique(exponents, return_counts=True)
        self.key, self.groups = key, len(counts)
        self.group_start = <int64_t*>self.copy_of(np.cumsum([0, *counts]), "i8")
        self.tables = <uint64_t*>self.copy_of([_gap_table(2.0 ** e) for e in ceilings], "u8")
        self.places = <int32_t*>self.copy_of(order, "i4")
        self.kept_below = <uint64_t*>self.copy_of(np.ldexp(rates, 63 - exponents)[order], "u8")

    def sample(self, uint64_t first_shot, uint8_t[:, ::1] errors not None):
        """`errors` must be zero."""
        cdef Py_ssize_t shot, group, at, stop
        cdef const uint64_t* table
        cdef Stream stream
        with nogil:
            for shot in range(errors.shape[0]):
                stream = stream_of(self.key, first_shot + shot)
                for group in range(self.groups):
                    table, stop = self.tables + (group << GAP_BITS), self.group_start[group + 1]
                    at = next_hit(&stream, table, self.group_start[group], stop)
                    while at < stop:
                        if draw_word(&stream) >> 1 < self.kept_below[at]:
                            errors[shot, self.places[at] >> 3] |= BIT[self.places[at] & 7]
                        at = next_hit(&stream, table, at + 1, stop)


@cython.final
cdef class PauliSampler(Scratch):
    """Hits each qubit with `rate`, and then applies X, Y or Z with `shares`, or else nothing."""

    cdef uint64_t key
    cdef Py_ssize_t qubits
    cdef uint64_t* table
    cdef uint64_t ends[3]  # of a 63-bit draw

    def __init__(self, Py_ssize_t qubits, double rate, shares, uint64_t key):
        self.qubits, self.key = qubits, key
        self.table = <uint64_t*>self.copy_of(_gap_table(rate), "u8")
        self.ends = [int(end * 2.0 ** 63) for end in np.cumsum(shares)]

    def sample(
        self, uint64_t first_shot, uint8_t[:, ::1] x not None, uint8_t[:, ::1] z not None,
        uint8_t[:, ::1] hits=None,
    ):
        """Adds to the rows."""
        cdef Py_ssize_t shot, at
        cdef bint marking = hits is not None
        cdef uint64_t draw
        cdef Stream stream
        with nogil:
            for shot in range(x.shape[0]):
                stream = stream_of(self.key, first_shot + shot)
                at = next_hit(&stream, self.table, 0, self.qubits)
                while at < self.qubits:
                    draw = draw_word(&stream) >> 1
                    x[shot, at >> 3] ^= (draw < self.ends[1]) << (at & 7)
                    z[shot, at >> 3] ^= ((draw >= self.ends[0]) & (draw < self.ends[2])) << (at & 7)
                    if marking:
                        hits[shot, at >> 3] |= BIT[at & 7]
                    at = next_hit(&stream, self.table, at + 1, self.qubits)
