# The flips of SSF that need no search. They only satisfy checks, so they raise no other score,
# and each stays a best flip until the sweep reaches it. A sweep takes 64 lanes at a time.

cdef struct Sweep:
    Py_ssize_t side, degree
    # Zero for qubits whose checks are all unsatisfied. Otherwise the sweep is for pairs: the degree
    # of the other side's qubit, when all checks of the two are unsatisfied but the shared one.
    Py_ssize_t partner_degree
    Py_ssize_t count
    const int32_t* bits  # for each bit of this degree: the bit, then its checks


cdef inline void sweep_singles(
    Py_ssize_t degree, const Sweep* sweep, uint64_t* residual, uint64_t* flips
) noexcept nogil:
    cdef const int32_t* entry = sweep.bits
    cdef const int32_t* end = entry + sweep.count * (degree + 1)
    cdef Py_ssize_t k
    cdef uint64_t hit
    while entry != end:
        hit = residual[entry[1]]
        for k in range(2, degree + 1):
            hit &= residual[entry[k]]
        for k in range(1, degree + 1):
            residual[entry[k]] ^= hit
        flips[entry[0]] ^= hit
        entry += degree + 1


cdef inline Py_ssize_t find_near_misses(
    Py_ssize_t degree, const Sweep* sweep, const uint64_t* residual, int32_t first_lane, Hit* hits
) noexcept nogil:
    """List the qubits that have exactly one satisfied check."""
    cdef const int32_t* entry = sweep.bits
    cdef Py_ssize_t _index, k, found = 0
    cdef uint64_t none, one
    for _index in range(sweep.count):
        none = residual[entry[1]]
        one = ~none
        for k in range(2, degree + 1):
            one = (one & residual[entry[k]]) | (none & ~residual[entry[k]])
            none &= residual[entry[k]]
        hits[found] = Hit(one, entry[0], first_lane)
        found += one != 0
        entry += degree + 1
    return found


@cython.final
cdef class Sweeper(Scratch):
    cdef const Side* sides
    cdef Sweep* sweeps
    cdef Py_ssize_t count
    cdef Hit* hits
    cdef uint64_t* before  # the flips before a sweep, when they are traced

    def __init__(self, Grid grid, sweeps):
        """`sweeps` lists (side, degree, partner degree), best score first."""
        cdef const Side* side
        self.sides, self.count = grid.sides, len(sweeps)
        self.sweeps = <Sweep*>self.allocate(self.count, sizeof(Sweep))
        for index, (s, degree, partner_degree) in enumerate(sweeps):
            side = &self.sides[s]
            bits = [
                [bit] + [side.bit_checks[side.bit_start[bit] + k] for k in range(degree)]
                for bit in range(side.bits)
                if degree_of(side, bit) == degree
            ]
            self.sweeps[index] = Sweep(
                s, degree, partner_degree, len(bits), <int32_t*>self.copy_of(bits, "i4")
            )
        most = max(self.sides[0].bits, self.sides[1].bits)
        self.hits = <Hit*>self.allocate(most + 1, sizeof(Hit))
        self.before = <uint64_t*>self.allocate(most, 8)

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
                if sweep.partner_degree:
                    self.flip_pairs(shot, sweep, plane, stage)
                else:
                    self.flip_singles(shot, sweep, plane, stage)
        if current:
            mirror_residual(self.sides, shot, current)
        return 0

    cdef int flip_singles(
        self, Shot* shot, const Sweep* sweep, Py_ssize_t plane, Stage stage
    ) except -1 nogil:
        cdef const Side* side = &self.sides[sweep.side]
        cdef uint64_t* residual = shot.residual[sweep.side] + plane * side.check_rows
        cdef uint64_t* flips = shot.flips[sweep.side] + plane * side.bit_rows
        cdef Py_ssize_t bit, lane, qubit
        if stage.tracing:
            memcpy(self.before, flips, 8 * side.bits)
        # A constant degree lets the compiler unroll.
        if sweep.degree == 3:
            sweep_singles(3, sweep, residual, flips)
        elif sweep.degree == 4:
            sweep_singles(4, sweep, residual, flips)
        else:
            sweep_singles(sweep.degree, sweep, residual, flips)
        if stage.tracing:
            for bit in range(side.bits):
                for lane in range(64):
                    if ((self.before[bit] ^ flips[bit]) >> lane) & 1:
                        qubit = qubit_of(side, bit, 64 * plane + lane)
                        stage.log_flip(&qubit, 1)
        return 0

    cdef int flip_pairs(
        self, Shot* shot, const Sweep* sweep, Py_ssize_t plane, Stage stage
    ) except -1 nogil:
        cdef const Side* side = &self.sides[sweep.side]
        cdef const uint64_t* residual = shot.residual[sweep.side] + plane * side.check_rows
        cdef Py_ssize_t found, at = 0
        cdef Site qubit
        if sweep.degree == 3:
            found = find_near_misses(3, sweep, residual, 64 * plane, self.hits)
        else:
            found = find_near_misses(sweep.degree, sweep, residual, 64 * plane, self.hits)
        while at < found:
            qubit = next_site(self.hits, &at)
            self.flip_with_partner(shot, sweep, qubit.row, qubit.lane, stage)
        return 0

    cdef inline int flip_with_partner(
        self, Shot* shot, const Sweep* sweep, Py_ssize_t bit, Py_ssize_t lane, Stage stage
    ) except -1 nogil:
        cdef const Side* side = &self.sides[sweep.side]
        cdef const Side* other = &self.sides[1 - sweep.side]
        cdef uint64_t* residual = shot.residual[sweep.side]
        cdef const int32_t* checks = side.bit_checks + side.bit_start[bit]
        cdef const int32_t* lanes
        cdef Py_ssize_t k, edge, partner, rows = side.check_rows
        cdef Py_ssize_t qubits[2]
        cdef uint64_t satisfied = 0, unsatisfied
        for k in range(sweep.degree):
            satisfied |= (cell(residual, rows, checks[k], lane) ^ 1) << k
        if satisfied & (satisfied - 1):
            return 0  # an earlier pair took one of its checks
        cdef Py_ssize_t shared = checks[lowest_bit(satisfied)]
        for edge in range(other.check_start[lane], other.check_start[lane + 1]):
            partner = other.check_bits[edge]
            lanes = other.bit_checks + other.bit_start[partner]
            unsatisfied = 0
            for k in range(degree_of(other, partner)):
                unsatisfied += cell(residual, rows, shared, lanes[k])
            if <Py_ssize_t>unsatisfied == sweep.partner_degree - 1:
                break
        else:
            return 0
        for k in range(sweep.degree):
            residual[word_of(rows, checks[k], lane)] ^= bit_of(lane)
        for k in range(sweep.partner_degree):
            residual[word_of(rows, shared, lanes[k])] ^= bit_of(lanes[k])
        shot.flips[sweep.side][word_of(side.bit_rows, bit, lane)] ^= bit_of(lane)
        shot.flips[1 - sweep.side][word_of(other.bit_rows, partner, shared)] ^= bit_of(shared)
        if stage.tracing:
            qubits[0], qubits[1] = qubit_of(side, bit, lane), qubit_of(other, partner, shared)
            stage.log_flip(qubits, 2)
        return 0
