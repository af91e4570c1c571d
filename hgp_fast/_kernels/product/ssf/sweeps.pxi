# The flips of SSF that need no search. They only satisfy checks, so they raise no other score,
# and each stays a best flip until its turn comes.
#
# A sweep flips the qubits of one side and degree whose checks are all unsatisfied, 64 lanes at a
# time. One sweep also notes its near misses, the qubits with a single satisfied check. After the
# sweeps, each of these is flipped with a near miss of the other side that shares that check.
#
# Leans on bit_matrix.pxi.

cdef struct Sweep:
    Py_ssize_t side, degree, count
    const int32_t* bits  # for each bit of this degree: the bit, then its checks


cdef inline void sweep_plane(
    Py_ssize_t degree, const Sweep* sweep, uint64_t* residual, uint64_t* flips,
    uint64_t* near_misses,
) noexcept nogil:
    cdef const int32_t* entry = sweep.bits
    cdef const int32_t* end = entry + sweep.count * (degree + 1)
    cdef Py_ssize_t k
    cdef uint64_t hit, all_but_one
    while entry != end:
        hit, all_but_one = residual[entry[1]], ~<uint64_t>0
        for k in range(2, degree + 1):
            all_but_one = (all_but_one & residual[entry[k]]) | hit
            hit &= residual[entry[k]]
        for k in range(1, degree + 1):
            residual[entry[k]] ^= hit
        flips[entry[0]] ^= hit
        if near_misses != NULL:
            near_misses[entry[0]] = all_but_one ^ hit
        entry += degree + 1


cdef inline Py_ssize_t grid_word(
    const Side* sides, Py_ssize_t s, Py_ssize_t check, Py_ssize_t lane
) noexcept nogil:
    """Where side 0's residual holds a check of side `s`."""
    if s:
        return word_of(sides[0].check_rows, lane, check)
    return word_of(sides[0].check_rows, check, lane)


cdef inline uint64_t unsatisfied_checks(
    const Side* sides, const uint64_t* residual, Py_ssize_t s, const int32_t* checks,
    Py_ssize_t degree, Py_ssize_t lane,
) noexcept nogil:
    """A bit for each of these checks of side `s`, from side 0's residual."""
    cdef Py_ssize_t k
    cdef uint64_t word, found = 0
    for k in range(degree):
        word = residual[grid_word(sides, s, checks[k], lane)]
        found |= ((word >> ((checks[k] if s else lane) & 63)) & 1) << k
    return found


cdef inline void flip_on_grid(
    const Side* sides, Shot* shot, Py_ssize_t s, Py_ssize_t bit, Py_ssize_t degree, Py_ssize_t lane
) noexcept nogil:
    cdef const int32_t* checks = sides[s].bit_checks + sides[s].bit_start[bit]
    cdef Py_ssize_t k
    shot.flips[s][word_of(sides[s].bit_rows, bit, lane)] ^= bit_of(lane)
    for k in range(degree):
        shot.residual[0][grid_word(sides, s, checks[k], lane)] ^= bit_of(checks[k] if s else lane)


cdef inline Site flip_with_partner(
    const Side* sides, Shot* shot, Py_ssize_t s, Site qubit, Py_ssize_t degree,
    Py_ssize_t partner_degree, bint regular,
) noexcept nogil:
    """Returns the partner, in row -1 if there is none. `regular`: all have `partner_degree`."""
    cdef const Side* other = &sides[1 - s]
    cdef const uint64_t* residual = shot.residual[0]
    cdef const int32_t* checks = sides[s].bit_checks + sides[s].bit_start[qubit.row]
    cdef Py_ssize_t edge, partner
    cdef uint64_t unsatisfied, satisfied = low_bits(degree) ^ unsatisfied_checks(
        sides, residual, s, checks, degree, qubit.lane
    )
    if satisfied & (satisfied - 1):
        return Site(-1, 0)  # an earlier flip took one of its checks
    cdef Py_ssize_t shared = checks[lowest_bit(satisfied)]
    for edge in range(other.check_start[qubit.lane], other.check_start[qubit.lane + 1]):
        partner = other.check_bits[edge]
        unsatisfied = unsatisfied_checks(
            sides, residual, 1 - s, other.bit_checks + other.bit_start[partner],
            partner_degree if regular else degree_of(other, partner), shared,
        )
        if popcount(unsatisfied) == partner_degree - 1:
            flip_on_grid(sides, shot, s, qubit.row, degree, qubit.lane)
            flip_on_grid(sides, shot, 1 - s, partner, partner_degree, shared)
            return Site(partner, shared)
    return Site(-1, 0)


@cython.final
cdef class Sweeper(Scratch):
    cdef const Side* sides
    cdef Sweep* sweeps
    cdef Py_ssize_t count
    cdef const Sweep* paired  # the sweep whose near misses are paired, or NULL
    cdef Py_ssize_t partner_degree
    cdef uint64_t* near_misses  # bits of (bit, lane)
    cdef Hit* hits
    cdef uint64_t* before  # the flips before a sweep, when they are traced

    def __init__(self, Grid grid, tables):
        cdef const Side* side
        self.sides, self.count = grid.sides, len(tables.sweeps)
        self.sweeps = <Sweep*>self.allocate(self.count, sizeof(Sweep))
        for index, (s, degree) in enumerate(tables.sweeps):
            side = &self.sides[s]
            bits = [
                [bit] + [side.bit_checks[side.bit_start[bit] + k] for k in range(degree)]
                for bit in range(side.bits)
                if degree_of(side, bit) == degree
            ]
            self.sweeps[index] = Sweep(s, degree, len(bits), <int32_t*>self.copy_of(bits, "i4"))
        self.before = <uint64_t*>self.allocate(max(self.sides[0].bits, self.sides[1].bits), 8)
        self.partner_degree = tables.partner_degree
        if self.partner_degree:
            self.paired = &self.sweeps[0]
            side = &self.sides[self.paired.side]
            self.near_misses = <uint64_t*>self.allocate(bit_words(side), 8)
            self.hits = <Hit*>self.allocate(bit_words(side), sizeof(Hit))

    cdef int run(self, Shot* shot, Stage stage) except -1 nogil:
        """Leaves only side 0's residual up to date. Flips are traced through `stage`."""
        cdef Py_ssize_t index, plane, current = self.sweeps[0].side if self.count else 0
        cdef const Sweep* sweep
        for index in range(self.count):
            sweep = &self.sweeps[index]
            if sweep.side != current:
                mirror_residual(self.sides, shot, current)
                current = sweep.side
            for plane in range(self.sides[current].planes):
                self.flip_singles(shot, sweep, plane, stage)
        if current:
            mirror_residual(self.sides, shot, current)
        if self.paired != NULL:
            self.flip_pairs(shot, stage)
        return 0

    cdef int flip_singles(
        self, Shot* shot, const Sweep* sweep, Py_ssize_t plane, Stage stage
    ) except -1 nogil:
        cdef const Side* side = &self.sides[sweep.side]
        cdef uint64_t* residual = shot.residual[sweep.side] + plane * side.check_rows
        cdef uint64_t* flips = shot.flips[sweep.side] + plane * side.bit_rows
        cdef uint64_t* near_misses = NULL
        cdef Py_ssize_t bit, lane, qubit
        if stage.tracing:
            memcpy(self.before, flips, 8 * side.bits)
        if sweep == self.paired:
            near_misses = self.near_misses + plane * side.bit_rows
        # Constants let the compiler unroll, and drop the near misses where they are not wanted.
        if sweep.degree == 3 and near_misses == NULL:
            sweep_plane(3, sweep, residual, flips, NULL)
        elif sweep.degree == 4 and near_misses != NULL:
            sweep_plane(4, sweep, residual, flips, near_misses)
        elif sweep.degree == 5 and near_misses == NULL:
            sweep_plane(5, sweep, residual, flips, NULL)
        elif sweep.degree == 6 and near_misses != NULL:
            sweep_plane(6, sweep, residual, flips, near_misses)
        else:
            sweep_plane(sweep.degree, sweep, residual, flips, near_misses)
        if stage.tracing:
            for bit in range(side.bits):
                for lane in range(64):
                    if ((self.before[bit] ^ flips[bit]) >> lane) & 1:
                        qubit = qubit_of(side, bit, 64 * plane + lane)
                        stage.log_flip(&qubit, 1)
        return 0

    cdef int flip_pairs(self, Shot* shot, Stage stage) except -1 nogil:
        cdef Py_ssize_t s = self.paired.side, degree = self.paired.degree, at = 0
        cdef const Side* side = &self.sides[s]
        cdef Py_ssize_t found = list_hits(self.near_misses, side.bit_rows, side.planes, self.hits)
        cdef bint three_four = degree == 4 and self.sides[1 - s].bit_degree == 3
        cdef Site qubit, partner
        cdef Py_ssize_t qubits[2]
        while at < found:
            qubit = next_site(self.hits, &at)
            if three_four and s:
                partner = flip_with_partner(self.sides, shot, 1, qubit, 4, 3, True)
            elif three_four:
                partner = flip_with_partner(self.sides, shot, 0, qubit, 4, 3, True)
            else:
                partner = flip_with_partner(
                    self.sides, shot, s, qubit, degree, self.partner_degree, False
                )
            if stage.tracing and partner.row >= 0:
                qubits[0] = qubit_of(side, qubit.row, qubit.lane)
                qubits[1] = qubit_of(&self.sides[1 - s], partner.row, partner.lane)
                stage.log_flip(qubits, 2)
        return 0
