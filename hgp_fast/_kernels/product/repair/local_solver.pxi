# Clears a residual that lies on no line, as on surface codes, where errors turn corners.
#
# A region grows from the unsatisfied checks, always by the adjacent qubit that BP trusts least,
# until elimination within it explains the residual. The region is bounded, so the cost does not
# grow with the code.
#
# Leans on bp/stage.pxi and common/bucket_queue.pxi.

cdef enum:
    MAX_REGION = 2048  # checks
    BELIEF_RANKS = 320


@cython.final
cdef class LocalSolver(Scratch):
    cdef const Side* sides
    cdef const Bank* banks
    cdef Hit* hits
    cdef Queue queue
    cdef uint64_t* queued[2]  # bits of (bit, lane)
    cdef int32_t* number_of  # [row * columns + column]: 1 + the check's number in the region
    cdef int32_t* members
    cdef Py_ssize_t size, capacity, words
    # A vector is `words` of checks, then `words` that name the pivots whose qubits sum to it.
    cdef uint64_t* basis  # [pivot]: a vector whose highest check is the pivot, or zero
    cdef Entry* qubit_of_pivot
    cdef uint64_t* column
    cdef uint64_t* target

    def __init__(self, Bp bp):
        self.sides, self.banks = bp.sides, bp.banks
        self.capacity = min(bp.grid.num_checks, <Py_ssize_t>MAX_REGION)
        self.words = padded(self.capacity) // 64
        for s in range(2):
            self.queued[s] = <uint64_t*>self.allocate(bit_words(&self.sides[s]), 8)
        self.hits = <Hit*>self.allocate(self.capacity, sizeof(Hit))
        self.queue.words = BELIEF_RANKS // 64
        self.queue.nodes = <Entry*>self.allocate(bp.grid.num_qubits + 2, sizeof(Entry))
        self.queue.heads = <int32_t*>self.allocate(BELIEF_RANKS, 4)
        self.queue.occupied = <uint64_t*>self.allocate(self.queue.words, 8)
        self.number_of = <int32_t*>self.allocate(bp.grid.num_checks, 4)
        self.members = <int32_t*>self.allocate(self.capacity, 4)
        self.basis = <uint64_t*>self.allocate(self.capacity * 2 * self.words, 8)
        self.qubit_of_pivot = <Entry*>self.allocate(self.capacity, sizeof(Entry))
        self.column = <uint64_t*>self.allocate(2 * self.words, 8)
        self.target = <uint64_t*>self.allocate(2 * self.words, 8)

    cdef void solve(self, Shot* shot) noexcept nogil:
        """Clear the residual, or leave the shot as it is."""
        cdef Py_ssize_t rank, index
        cdef Entry qubit
        if shot.weight > self.capacity:
            return
        self.start(shot)
        while self.reduce(self.target) >= 0:
            rank = top_rank(&self.queue)
            if rank == 0 or not self.add_qubit(shot, pop(&self.queue, rank)):
                return
        for index in range(self.size):
            if has_bit(self.target + self.words, index):
                qubit = self.qubit_of_pivot[index]
                flip_qubit(self.sides, shot, qubit.kind, qubit.first, qubit.second)

    cdef void start(self, const Shot* shot) noexcept nogil:
        cdef const Side* side = &self.sides[0]
        cdef Py_ssize_t index, s, number, at = 0
        cdef Py_ssize_t words = list_hits(shot.residual[0], side.check_rows, side.planes, self.hits)
        cdef Site check
        for index in range(self.size):
            self.number_of[self.members[index]] = 0
        self.size = 0
        clear_queue(&self.queue)
        for s in range(2):
            memset(self.queued[s], 0, 8 * bit_words(&self.sides[s]))
        memset(self.target, 0, 16 * self.words)
        while at < words:
            check = next_site(self.hits, &at)
            number = self.admit(shot, check.row, check.lane)
            self.target[number >> 6] |= bit_of(number)

    cdef Py_ssize_t admit(self, const Shot* shot, Py_ssize_t check, Py_ssize_t lane) noexcept nogil:
        """The number of a check of side 0, or -1 if there is no room. Queues its qubits."""
        cdef Py_ssize_t s, edge, bit, index = check * self.sides[0].lanes + lane
        cdef const Side* side
        if self.number_of[index] or self.size == self.capacity:
            return self.number_of[index] - 1
        memset(self.basis + self.size * 2 * self.words, 0, 16 * self.words)
        self.members[self.size] = index
        self.size += 1
        self.number_of[index] = self.size
        for s in range(2):
            side = &self.sides[s]
            for edge in range(side.check_start[check], side.check_start[check + 1]):
                bit = side.check_bits[edge]
                if not cell(self.queued[s], side.bit_rows, bit, lane):
                    self.queued[s][word_of(side.bit_rows, bit, lane)] |= bit_of(lane)
                    push(&self.queue, self.rank_of(shot, s, bit, lane), s, bit, lane)
            check, lane = lane, check
        return self.size - 1

    cdef inline Py_ssize_t rank_of(
        self, const Shot* shot, Py_ssize_t s, Py_ssize_t bit, Py_ssize_t lane
    ) noexcept nogil:
        """Higher the less BP objects to toggling the qubit, and lowest if it is known good."""
        cdef Py_ssize_t rows = self.sides[s].bit_rows, at = byte_of(rows, bit, lane)
        cdef Py_ssize_t belief = <signed char>self.banks[s].beliefs[at]
        if cell(shot.flips[s], rows, bit, lane):
            return 130 + belief
        return 1 if shot.priors.cost[s][at] == CERTAIN_COST else 130 - belief

    cdef bint add_qubit(self, const Shot* shot, Entry qubit) noexcept nogil:
        cdef const Side* side = &self.sides[qubit.kind]
        cdef Py_ssize_t edge, number
        memset(self.column, 0, 16 * self.words)
        for edge in range(side.bit_start[qubit.first], side.bit_start[qubit.first + 1]):
            if qubit.kind:
                number = self.admit(shot, qubit.second, side.bit_checks[edge])
            else:
                number = self.admit(shot, side.bit_checks[edge], qubit.second)
            if number < 0:
                return False
            self.column[number >> 6] |= bit_of(number)
        number = self.reduce(self.column)
        if number >= 0:
            self.column[self.words + (number >> 6)] |= bit_of(number)
            memcpy(self.basis + number * 2 * self.words, self.column, 16 * self.words)
            self.qubit_of_pivot[number] = qubit
        return True

    cdef Py_ssize_t reduce(self, uint64_t* vector) noexcept nogil:
        """Cancel checks from the top. Returns the first with no pivot, or -1 if none is left."""
        cdef Py_ssize_t index, top, used = padded(self.size) >> 6
        cdef const uint64_t* row
        for index in range(used - 1, -1, -1):
            while vector[index]:
                top = 64 * index + highest_bit(vector[index])
                row = self.basis + top * 2 * self.words
                if not row[index]:
                    return top
                xor_into(vector, row, index + 1)
                xor_into(vector + self.words, row + self.words, used)
        return -1
