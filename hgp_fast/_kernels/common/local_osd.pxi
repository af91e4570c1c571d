# Clears a residual cluster by cluster, on any matrix.
# Leans on frontier.pxi and cycles.pxi.
#
# A region grows from an unsatisfied row, takes in any other that it meets, and eliminates its
# columns as they arrive, until they explain those rows. It then grows on for a while, to gather
# cycles that may lighten the answer. A later region may overlap it, and take its flips back.
#
# Each row of the region has a slot, and a vector that says what the row is the sum of: the columns
# in the slots that are filled, and the rows of those that are not. A column is thus reduced by one
# sum for each of its rows, and one that brings a new row changes no other vector.

cdef enum:
    MAX_REGION_ROWS = 1 << 16  # whose vectors take 512 MiB
    MAX_CYCLE_WORDS = 1 << 20
    # A region of more rows than this leaves the clusters that it meets by the way to themselves.
    GATHERING_ROWS = 256


cdef inline Py_ssize_t whole_blocks(Py_ssize_t words) noexcept nogil:
    return (words + BLOCK_WORDS - 1) & -BLOCK_WORDS


cdef struct Effort:
    # Once its rows are explained, a region takes as many columns again, and up to `extra` more:
    # `extra_each` for each one that it has taken. It never takes more than `most` in that way.
    Py_ssize_t extra, extra_each, most
    Py_ssize_t paired  # cycles that are tried in pairs
    Py_ssize_t horizon  # at first; it changes the time, and only ties in the result


# Where a region was needed, and how hard it was.
cdef struct Spot:
    Py_ssize_t first_seed, seeds  # its unsatisfied rows
    Py_ssize_t searched  # unflipped columns taken before they were explained
    Py_ssize_t rise  # in the cost of the correction


@cython.final
cdef class LocalOsd(Scratch):
    cdef Frontier frontier
    cdef Watch watch
    cdef Draft* draft
    cdef Buffer vectors, cycle_slots
    cdef Py_ssize_t stride  # words from one vector to the next
    cdef uint64_t* filled  # a bit for each slot
    cdef uint64_t* target  # the sum of the vectors of the unsatisfied rows
    cdef uint64_t* column
    cdef int32_t* holders  # the vectors that hold some slot
    cdef int32_t* first_holder  # [empty slot]: no earlier vector holds it
    cdef uint64_t* pending  # rows that are unsatisfied, and in no region yet
    cdef Cycles cycles
    cdef Py_ssize_t most_cycles
    cdef Spot* spots
    cdef int32_t* seeds
    cdef Py_ssize_t spot_count, seed_count

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, Watch watch not None):
        cdef Py_ssize_t slots = min(rows, <Py_ssize_t>MAX_REGION_ROWS)
        self.frontier, self.watch = Frontier(rows, columns), watch
        self.vectors, self.cycle_slots = Buffer(), Buffer()
        self.filled = <uint64_t*>self.allocate(words_for(slots) + BLOCK_WORDS, 8)
        self.target = <uint64_t*>self.allocate(words_for(slots) + BLOCK_WORDS, 8)
        self.column = <uint64_t*>self.allocate(words_for(slots) + BLOCK_WORDS, 8)
        self.cycles.unusual = <uint64_t*>self.allocate(words_for(slots), 8)
        self.holders = <int32_t*>self.reserve(slots + 1, 4)
        self.first_holder = <int32_t*>self.reserve(slots, 4)
        self.pending = <uint64_t*>self.allocate(words_for(rows), 8)
        self.most_cycles = min(columns, <Py_ssize_t>MAX_REGION_ROWS)
        self.cycles.spare = <int32_t*>self.reserve(self.most_cycles, 4)
        self.cycles.touched = <int32_t*>self.reserve(self.most_cycles + 1, 4)
        self.cycles.change = <int64_t*>self.reserve(self.most_cycles, 8)
        self.cycles.basis = <int32_t*>self.reserve(slots, 4)
        self.cycles.slot_change = <int32_t*>self.reserve(slots, 4)
        self.spots = <Spot*>self.reserve(rows, sizeof(Spot))
        self.seeds = <int32_t*>self.reserve(rows, 4)

    cdef int solve(self, Draft* draft, Effort effort) except -1 nogil:
        """1 if the residual is gone. The rows of a cluster with no solution stay unsatisfied."""
        cdef Py_ssize_t index, words = words_for(draft.graph.rows)
        cdef bint solved = True
        self.draft = self.cycles.draft = draft
        self.spot_count = self.seed_count = 0
        memcpy(self.pending, draft.residual, 8 * words)
        for index in range(words):
            while self.pending[index]:
                solved &= self.solve_cluster(64 * index + lowest_bit(self.pending[index]), effort)
        return solved

    cdef int solve_cluster(self, Py_ssize_t row, Effort effort) except -1 nogil:
        cdef Spot* spot = self.spots + self.spot_count
        spot[0] = Spot(self.seed_count, 0, 0, 0)
        self.stride, self.cycles.count = BLOCK_WORDS, 0
        self.frontier.start(self.draft, effort.horizon)
        self.admit(row, True)
        cdef bint solved = self.grow(spot, effort)
        if solved:
            self.list_cycles()
        cdef Py_ssize_t size = self.frontier.size
        self.frontier.finish()
        if solved:
            spot.seeds = self.seed_count - spot.first_seed
            spot.rise = self.apply_solution(spot, size)
            spot.rise += descend(&self.cycles, effort.paired, self.watch)
            self.spot_count += 1
        return solved

    cdef int span(self, Draft* draft, const int32_t* columns, Py_ssize_t count) except -1 nogil:
        """Leave the `cycles` of these columns, with their slots priced. They have some row."""
        cdef Py_ssize_t index
        cdef Spot nothing = Spot(0, 0, 0, 0)
        self.draft = self.cycles.draft = draft
        self.stride, self.cycles.count = BLOCK_WORDS, 0
        for index in range(count):
            self.add_column(columns[index], False)
        self.list_cycles()
        self.apply_solution(&nothing, self.frontier.size)
        self.frontier.forget_rows()
        return 0

    cdef int grow(self, Spot* spot, Effort effort) except -1 nogil:
        """1 if the region explains its unsatisfied rows."""
        cdef const int32_t* start = self.draft.graph.column_start
        cdef Py_ssize_t column, allowance = 0
        cdef bint explained = False
        while allowance or not explained:
            column = self.frontier.take(not explained)
            if column < 0 or (
                self.frontier.size + start[column + 1] - start[column] > MAX_REGION_ROWS
            ):
                break
            if explained:
                allowance -= 1
            elif not has_bit(self.draft.flips, column):
                if spot.searched * effort.extra_each < effort.extra:
                    allowance += effort.extra_each
                allowance = min(allowance + 1, effort.most)
                spot.searched += 1
            self.add_column(column, not explained or self.frontier.size < GATHERING_ROWS)
            explained = self.empty_slot_of(self.target) < 0
        return explained

    cdef inline Py_ssize_t empty_slot_of(self, const uint64_t* vector) noexcept nogil:
        """The newest, which the fewest other vectors hold; or -1."""
        cdef Py_ssize_t index
        for index in range(words_for(self.frontier.size) - 1, -1, -1):
            if vector[index] & ~self.filled[index]:
                return 64 * index + highest_bit(vector[index] & ~self.filled[index])
        return -1

    cdef inline uint64_t* vector_of(self, Py_ssize_t slot) noexcept nogil:
        return <uint64_t*>self.vectors.data + slot * self.stride

    cdef inline int admit(self, Py_ssize_t row, bint gather) except -1 nogil:
        cdef Py_ssize_t slot = self.frontier.admit(row)
        if slot & 63 == 0:
            self.add_word(slot >> 6)
        toggle_bit(self.vector_of(slot), slot)
        self.first_holder[slot] = slot
        if gather and has_bit(self.pending, row):
            toggle_bit(self.pending, row)
            toggle_bit(self.target, slot)
            self.seeds[self.seed_count] = row
            self.seed_count += 1
        return 0

    cdef int add_word(self, Py_ssize_t word) except -1 nogil:
        """Make room for 64 more slots."""
        cdef Py_ssize_t slot, old = self.stride
        if word == old:
            self.stride = min(old + whole_blocks(old >> 2), <Py_ssize_t>MAX_REGION_ROWS >> 6)
        cdef uint64_t* vectors = <uint64_t*>self.vectors.resize(512 * (word + 1) * self.stride)
        if word == old:
            for slot in range(64 * word - 1, -1, -1):
                memmove(self.vector_of(slot), vectors + slot * old, 8 * old)
                memset(self.vector_of(slot) + old, 0, 8 * (self.stride - old))
        memset(self.vector_of(64 * word), 0, 512 * self.stride)
        self.filled[word] = self.target[word] = 0
        return 0

    cdef inline void reduce(self, Py_ssize_t column, uint64_t* reduced) noexcept nogil:
        cdef const Graph* graph = self.draft.graph
        cdef const int32_t* number_of = self.frontier.number_of
        cdef Py_ssize_t edge, block, first = graph.column_start[column]
        cdef Py_ssize_t last = graph.column_start[column + 1]
        cdef const uint64_t* vectors = self.vector_of(0)
        cdef const uint64_t* vector
        cdef Block total
        for block in range(whole_blocks(words_for(self.frontier.size)) // BLOCK_WORDS):
            total = zero_block()
            for edge in range(first, last):
                vector = vectors + (number_of[graph.column_rows[edge]] - 1) * self.stride
                total = xor_block(total, vector + BLOCK_WORDS * block)
            store_block(reduced + BLOCK_WORDS * block, total)

    cdef int add_column(self, Py_ssize_t column, bint gather) except -1 nogil:
        cdef const Graph* graph = self.draft.graph
        cdef Py_ssize_t edge, slot, other, words, known = self.frontier.size
        for edge in range(graph.column_start[column], graph.column_start[column + 1]):
            if not self.frontier.number_of[graph.column_rows[edge]]:
                self.admit(graph.column_rows[edge], gather)
        words = words_for(self.frontier.size)
        self.reduce(column, self.column)
        slot = self.empty_slot_of(self.column)
        if slot < 0:
            if self.cycles.count < self.most_cycles:
                self.cycles.spare[self.cycles.count] = column
                self.cycles.count += 1
            return self.watch.note_work(words)
        # The slot's row is the column plus the rest of its vector. Put that in wherever it stands.
        self.cycles.basis[slot] = column
        toggle_bit(self.filled, slot)
        toggle_bit(self.column, slot)
        if has_bit(self.target, slot):
            xor_blocks(self.target, self.column, words)
        if slot >= known:
            xor_blocks(self.vector_of(slot), self.column, words)
            return 0
        cdef Py_ssize_t stride = self.stride, count = 0
        cdef uint64_t* vectors = self.vector_of(0)
        cdef const uint64_t* word = vectors + (slot >> 6)
        cdef const uint64_t* change = self.column
        cdef int32_t* holders = self.holders
        # Listed first: a branch on each vector would be a coin toss.
        for other in range(self.first_holder[slot], known):
            holders[count] = other
            count += word[other * stride] >> (slot & 63) & 1
        for other in range(count):
            xor_blocks(vectors + holders[other] * stride, change, words)
        self.note_holder(holders[0], words)
        return self.watch.note_work(known + count * words)

    cdef inline void note_holder(self, int32_t holder, Py_ssize_t words) noexcept nogil:
        """That vector may have gained the empty slots of `column`."""
        cdef Py_ssize_t index, slot
        cdef uint64_t word
        for index in range(words):
            word = self.column[index] & ~self.filled[index]
            while word:
                slot = 64 * index + lowest_bit(word)
                word &= word - 1
                self.first_holder[slot] = min(self.first_holder[slot], holder)

    cdef int list_cycles(self) except -1 nogil:
        cdef Cycles* cycles = &self.cycles
        cdef Py_ssize_t cycle
        cycles.words = words_for(self.frontier.size)
        cycles.count = min(cycles.count, MAX_CYCLE_WORDS // cycles.words)
        cycles.slots = <uint64_t*>self.cycle_slots.resize(
            8 * (cycles.count * cycles.words + BLOCK_WORDS)
        )
        for cycle in range(cycles.count):
            self.reduce(cycles.spare[cycle], cycles.slots + cycle * cycles.words)
        return 0

    cdef Py_ssize_t apply_solution(self, const Spot* spot, Py_ssize_t size) noexcept nogil:
        """Returns the rise in cost."""
        cdef Py_ssize_t index, slot, column, rise = 0
        cdef uint64_t word
        self.cycles.usual_change = TYPICAL_COST << FINE_BITS
        if self.cycles.count:
            self.cycles.usual_change = self.draft.costs[self.cycles.spare[self.cycles.count - 1]]
        for index in range(spot.first_seed, spot.first_seed + spot.seeds):
            toggle_bit(self.draft.residual, self.seeds[index])
        for index in range(words_for(size)):
            word = self.filled[index]
            while word:
                slot = 64 * index + lowest_bit(word)
                word &= word - 1
                column = self.cycles.basis[slot]
                if has_bit(self.target, slot):
                    rise += cost_to_flip(self.draft, column)
                    flip_column(self.draft, column)
                price_slot(&self.cycles, slot)
        return rise
