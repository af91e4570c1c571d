# Line repair. A line is one lane of one side. For each line with an unsatisfied check, take back
# the correction on it, solve its classical code afresh, and apply the best of these proposals.
# Leans on line_decoder.pxi.

cdef struct Proposal:
    bint current  # false once the line's residual has changed
    Py_ssize_t fall  # in syndrome weight
    Py_ssize_t rise  # in the cost of the correction


cdef enum:
    REPAIR_RUNS, LINES_SOLVED, LINES_APPLIED


@cython.final
cdef class Repair(Stage):
    counter_names = ("runs", "lines_solved", "lines_applied")

    cdef LineDecoder column_decoder, row_decoder
    cdef Proposal* proposals[2]
    cdef uint64_t* changes[2]  # [lane]: the bits that its proposal flips
    cdef Py_ssize_t words[2]
    cdef uint64_t* word
    cdef uint64_t* leftover

    def __init__(self, Grid grid, column_tables, row_tables):
        self.column_decoder = LineDecoder(grid, 0, column_tables)
        self.row_decoder = LineDecoder(grid, 1, row_tables)
        for s in range(2):
            self.words[s] = self.sides[s].bit_rows // 64
            self.proposals[s] = <Proposal*>self.allocate(self.sides[s].lanes, sizeof(Proposal))
            self.changes[s] = <uint64_t*>self.allocate(self.sides[s].lanes * self.words[s], 8)
        self.word = <uint64_t*>self.allocate(max(self.words[0], self.words[1]), 8)
        self.leftover = <uint64_t*>self.allocate(max(self.sides[0].planes, self.sides[1].planes), 8)

    cdef int run(self, Shot* shot) except -1 nogil:
        cdef Py_ssize_t s, lane, best_side = 0, best_lane = 0
        cdef Proposal best
        cdef Proposal* proposal
        self.counts[REPAIR_RUNS] += 1
        for s in range(2):
            memset(self.proposals[s], 0, self.sides[s].lanes * sizeof(Proposal))
        # Each pass lowers the syndrome weight, so this ends.
        while shot.weight:
            best = Proposal(True, 0, 1)
            for s in range(2):
                for lane in range(self.sides[s].lanes):
                    proposal = &self.proposals[s][lane]
                    if not proposal.current:
                        if s:
                            self.propose(shot, 1, lane, self.row_decoder)
                        else:
                            self.propose(shot, 0, lane, self.column_decoder)
                    if proposal.fall * best.rise > best.fall * proposal.rise:
                        best, best_side, best_lane = proposal[0], s, lane
            if best.fall == 0:
                break
            self.apply(shot, best_side, best_lane)
            shot.doubt += best.rise
        return 0

    cdef void propose(
        self, const Shot* shot, Py_ssize_t s, Py_ssize_t lane, LineDecoder decoder
    ) noexcept nogil:
        cdef const Side* across = &self.sides[1 - s]
        cdef Proposal* proposal = &self.proposals[s][lane]
        cdef uint64_t* change = self.changes[s] + lane * self.words[s]
        cdef Py_ssize_t plane, unsatisfied = 0
        cdef uint64_t checks
        proposal[0] = Proposal(True, 0, 1)
        for plane in range(across.planes):
            unsatisfied += popcount(shot.residual[1 - s][plane * across.check_rows + lane])
        if not unsatisfied:
            return
        memset(self.word, 0, 8 * self.words[s])
        memset(self.leftover, 0, 8 * across.planes)
        for plane in range(across.planes):
            checks = shot.residual[1 - s][plane * across.check_rows + lane]
            while checks:
                decoder.explain(64 * plane + lowest_bit(checks), self.word, self.leftover)
                checks &= checks - 1
        cdef Py_ssize_t fall = unsatisfied - count_ones(self.leftover, across.planes)
        if fall <= 0:
            return
        self.counts[LINES_SOLVED] += 1
        cdef bint weighted = not shot.priors.uniform
        self.read_line(shot, s, lane, change, decoder)
        cdef Py_ssize_t before = decoder.cost_of(change, weighted)
        xor_into(self.word, change, self.words[s])
        cdef Py_ssize_t after = decoder.lighten(self.word, change, weighted)
        xor_into(change, self.word, self.words[s])
        proposal[0] = Proposal(True, fall, max(after - before, TYPICAL_COST // 2))

    cdef void read_line(
        self, const Shot* shot, Py_ssize_t s, Py_ssize_t lane, uint64_t* word, LineDecoder decoder
    ) noexcept nogil:
        """Put the line's correction in `word`, and its costs, if they differ, in the decoder."""
        cdef const Side* side = &self.sides[s]
        cdef Py_ssize_t bit, index
        cdef uint64_t gathered
        cdef const uint64_t* flips = shot.flips[s] + word_of(side.bit_rows, 0, lane)
        for index in range(self.words[s]):
            gathered = 0
            for bit in range(min(side.bits - 64 * index, 64)):
                gathered |= ((flips[64 * index + bit] >> (lane & 63)) & 1) << bit
            word[index] = gathered
        if not shot.priors.uniform:
            for bit in range(side.bits):
                decoder.costs[bit] = shot.priors.cost[s][byte_of(side.bit_rows, bit, lane)]

    cdef void apply(self, Shot* shot, Py_ssize_t s, Py_ssize_t lane) noexcept nogil:
        cdef const Side* side = &self.sides[s]
        cdef Py_ssize_t index, bit, edge
        cdef uint64_t change
        self.counts[LINES_APPLIED] += 1
        self.proposals[s][lane].current = False
        for index in range(self.words[s]):
            change = self.changes[s][lane * self.words[s] + index]
            while change:
                bit = 64 * index + lowest_bit(change)
                change &= change - 1
                flip_qubit(self.sides, shot, s, bit, lane)
                for edge in range(side.bit_start[bit], side.bit_start[bit + 1]):
                    self.proposals[1 - s][side.bit_checks[edge]].current = False
