# Two corrections with one syndrome differ by clusters that each have no syndrome. Taking the
# cheaper version of every cluster gives a correction at least as cheap as both, so an attempt
# that mends one place is of use even if it spoils another.
# Leans on bit_matrix.pxi.

cdef struct Qubit:
    int32_t side, bit, lane


@cython.final
cdef class Merger(Scratch):
    cdef const Side* sides
    cdef uint64_t* differing[2]
    cdef Qubit* cluster
    cdef Py_ssize_t size
    cdef bint improved  # by the last merge: some cluster was cheaper in the rival
    cdef bint matched  # the rival was as cheap as the result

    def __init__(self, Grid grid):
        self.sides = grid.sides
        self.cluster = <Qubit*>self.allocate(grid.num_qubits, sizeof(Qubit))
        for s in range(2):
            self.differing[s] = <uint64_t*>self.allocate(bit_words(&self.sides[s]), 8)

    cdef void merge(self, Shot* shot, const Shot* rival) noexcept nogil:
        cdef Py_ssize_t s, index, rows
        self.improved, self.matched = False, True
        for s in range(2):
            memcpy(self.differing[s], shot.flips[s], 8 * bit_words(&self.sides[s]))
            xor_matrix(self.differing[s], rival.flips[s], bit_words(&self.sides[s]))
        for s in range(2):
            rows = self.sides[s].bit_rows
            for index in range(bit_words(&self.sides[s])):
                while self.differing[s][index]:
                    self.collect(
                        s, index % rows, index // rows * 64 + lowest_bit(self.differing[s][index])
                    )
                    self.take_if_cheaper(shot)

    cdef void collect(self, Py_ssize_t s, Py_ssize_t bit, Py_ssize_t lane) noexcept nogil:
        cdef Py_ssize_t edge, check, visited = 0
        cdef const Side* side
        cdef Qubit qubit
        self.size = 0
        self.claim(s, bit, lane)
        while visited < self.size:
            qubit = self.cluster[visited]
            visited += 1
            side = &self.sides[qubit.side]
            for edge in range(side.bit_start[qubit.bit], side.bit_start[qubit.bit + 1]):
                check = side.bit_checks[edge]
                self.claim_around(qubit.side, check, qubit.lane)
                self.claim_around(1 - qubit.side, qubit.lane, check)

    cdef inline void claim_around(
        self, Py_ssize_t s, Py_ssize_t check, Py_ssize_t lane
    ) noexcept nogil:
        cdef Py_ssize_t edge
        for edge in range(self.sides[s].check_start[check], self.sides[s].check_start[check + 1]):
            self.claim(s, self.sides[s].check_bits[edge], lane)

    cdef inline void claim(self, Py_ssize_t s, Py_ssize_t bit, Py_ssize_t lane) noexcept nogil:
        if cell(self.differing[s], self.sides[s].bit_rows, bit, lane):
            self.differing[s][word_of(self.sides[s].bit_rows, bit, lane)] ^= bit_of(lane)
            self.cluster[self.size] = Qubit(s, bit, lane)
            self.size += 1

    cdef void take_if_cheaper(self, Shot* shot) noexcept nogil:
        cdef Py_ssize_t index, rows, cost, saving = 0
        cdef Qubit qubit
        for index in range(self.size):
            qubit = self.cluster[index]
            rows = self.sides[qubit.side].bit_rows
            cost = true_cost(shot.priors.cost[qubit.side][byte_of(rows, qubit.bit, qubit.lane)])
            saving += cost if cell(shot.flips[qubit.side], rows, qubit.bit, qubit.lane) else -cost
        self.matched &= saving >= 0
        if saving > 0:
            self.improved = True
            for index in range(self.size):
                qubit = self.cluster[index]
                rows = self.sides[qubit.side].bit_rows
                shot.flips[qubit.side][word_of(rows, qubit.bit, qubit.lane)] ^= bit_of(qubit.lane)
