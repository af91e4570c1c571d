# The complementary gap: a search for a correction's *rival*, the lightest in another logical class.
# Leans on subproblem.pxi and common/local_osd.pxi.
#
# The flipped and the least trusted columns are cut out as a subproblem, which drops those that lie
# on no cycle. What is left falls into clusters. In each, local OSD lists the cycles. From each of
# the cheapest that flip an observable, the search descends while one stays flipped.

# Explained in _decoders/faults/constants.csv.
cdef struct GapSettings:
    Py_ssize_t per_flip, least_columns, horizon, most_rows, starts, paired, orders
    double close_gap, closer_by, far_gap, jitter, extra_care


cdef enum:
    MOST_STARTS = 32
    MOST_STEPS = 32

cdef int64_t NO_RIVAL = <int64_t>1 << 60


cdef struct Candidate:
    int32_t column
    uint8_t posterior, place


# A row of the subproblem. All but `parent` are those of its cluster, and are kept at the root.
cdef struct Node:
    int32_t parent, rows, columns, end
    bint observed


@cython.final
cdef class GapSearch(Scratch):
    cdef GapSettings settings
    cdef Basis basis
    cdef Watch watch
    cdef LocalOsd osd
    cdef Subproblem local
    cdef Candidate* candidates
    cdef Py_ssize_t candidate_count, wanted
    cdef int32_t* chosen
    cdef int32_t* root_at  # [column of the subproblem]: a row of its cluster, or -1
    cdef Node* nodes
    cdef uint64_t* effects  # [cycle]
    cdef uint64_t* observed_slots
    cdef uint64_t* slot_effects
    cdef int64_t* saved_change

    def __init__(self, Basis basis, Watch watch):
        cdef Py_ssize_t rows = basis.graph.rows, columns = basis.graph.columns
        self.basis, self.settings, self.watch = basis, basis.settings["gap"], watch
        self.osd = LocalOsd(rows, columns, watch)
        self.local = Subproblem(rows, columns, basis.edges, self.osd.frontier)
        self.candidates = <Candidate*>self.reserve(columns + 1, sizeof(Candidate))
        self.chosen = <int32_t*>self.reserve(columns, 4)
        self.root_at = <int32_t*>self.reserve(columns, 4)
        self.nodes = <Node*>self.reserve(rows, sizeof(Node))
        self.effects = <uint64_t*>self.reserve(self.osd.most_cycles, 8)
        self.slot_effects = <uint64_t*>self.reserve(rows, 8)
        self.saved_change = <int64_t*>self.reserve(self.osd.most_cycles, 8)
        self.observed_slots = <uint64_t*>self.reserve(words_for(rows), 8)

    cdef double gap(self, const Draft* draft, bint was_hard) except -1 nogil:
        """In nats. The draft stays as it is. If it `was_hard`, the search goes further."""
        cdef Py_ssize_t order
        cdef int64_t least = NO_RIVAL
        cdef double close, care = self.settings.extra_care if was_hard else 1
        self.list_candidates(draft, care)
        for order in range(self.settings.orders):
            least = min(least, self.search(draft, order, False))
            close = care * self.settings.close_gap - order * self.settings.closer_by
            if least <= 0 or least >= close * self.basis.unit:
                break
        if least == NO_RIVAL:
            return INFINITY
        return least / self.basis.unit if least > 0 else 0

    cdef int polish(self, Draft* draft) except -1 nogil:
        """Take every step that makes the correction cheaper, whatever it does to observables."""
        if count_ones(draft.flips, words_for(draft.graph.columns)):
            self.list_candidates(draft, 1)
            self.search(draft, 0, True)
            self.local.paste(draft)
        return 0

    cdef void list_candidates(self, const Draft* draft, double care) noexcept nogil:
        """The draft's posterior has the stride 1, and is padded."""
        cdef Py_ssize_t block, column, count = 0, columns = draft.graph.columns
        cdef uint64_t found
        cdef Py_ssize_t horizon = EVEN_ODDS + self.settings.horizon
        cdef const uint8_t* posterior = draft.posterior
        cdef Candidate* candidates = self.candidates
        self.wanted = max(
            <Py_ssize_t>(care * self.settings.per_flip)
            * count_ones(draft.flips, words_for(columns)),
            self.settings.least_columns,
        )
        if columns <= 4 * self.settings.least_columns:
            horizon = 256
        for block in range((columns + LANES - 1) // LANES):
            found = low_bits(min(columns - LANES * block, <Py_ssize_t>LANES))
            if horizon < 256:
                found &= ~v_at_least(v_load(posterior + LANES * block), v_set(horizon))
            while found:
                column = LANES * block + lowest_bit(found)
                found &= found - 1
                candidates[count].column, candidates[count].posterior = column, posterior[column]
                count += 1
        self.candidate_count = count

    cdef Py_ssize_t choose(self, const Draft* draft, uint64_t order) noexcept nogil:
        """Sort the candidates: the flipped, then by posterior. Later orders add noise to that."""
        cdef Py_ssize_t starts[257]
        cdef Py_ssize_t index, place, noise = 0
        # The difference of two random bytes has a standard deviation of 104.5.
        cdef Py_ssize_t spread = <Py_ssize_t>(
            self.settings.jitter * self.basis.unit * (1024 >> FINE_BITS) / 104.5
        )
        cdef uint64_t draw
        cdef Candidate* candidate
        memset(starts, 0, sizeof(starts))
        for index in range(self.candidate_count):
            candidate = self.candidates + index
            if order:
                draw = mix((order << 32) + candidate.column)
                noise = (<Py_ssize_t>(draw & 255) - <Py_ssize_t>(draw >> 56)) * spread >> 10
            place = min(max(candidate.posterior + noise, 1), 255)
            candidate.place = 0 if has_bit(draft.flips, candidate.column) else place
            starts[candidate.place + 1] += 1
        for place in range(256):
            starts[place + 1] += starts[place]
        for index in range(self.candidate_count):
            candidate = self.candidates + index
            self.chosen[starts[candidate.place]] = candidate.column
            starts[candidate.place] += 1
        if order == 0:
            self.keep_first(starts, 3 * self.wanted)
        return min(self.candidate_count, self.wanted)

    cdef void keep_first(self, const Py_ssize_t* ends, Py_ssize_t most) noexcept nogil:
        """Drop the candidates that noise will hardly bring forward. `ends` are of each place."""
        cdef Py_ssize_t index, count = 0, last = 0
        while last < 255 and ends[last] < most:
            last += 1
        for index in range(self.candidate_count):
            self.candidates[count] = self.candidates[index]
            count += self.candidates[index].place <= last
        self.candidate_count = count

    cdef int64_t search(
        self, const Draft* draft, Py_ssize_t order, bint polishing
    ) except? -1 nogil:
        """What the rival adds to the cost."""
        cdef Py_ssize_t row
        cdef const Node* node
        cdef int64_t least = NO_RIVAL
        self.local.cut_columns(draft, self.chosen, self.choose(draft, order))
        if self.local.graph.rows > self.settings.most_rows:
            self.find_clusters()
        else:
            self.take_as_one_cluster()
        for row in range(self.local.graph.rows):
            node = self.nodes + row
            if node.parent != row or not (node.columns and node.observed):
                continue
            self.osd.span(&self.local.best, self.chosen + node.end - node.columns, node.columns)
            if polishing:
                descend(&self.osd.cycles, self.settings.paired, self.watch)
            else:
                least = self.cheapest_rival(&self.osd.cycles, least)
        return least

    cdef void take_as_one_cluster(self) noexcept nogil:
        cdef Py_ssize_t row, column, columns = self.local.graph.columns
        cdef bint observed = False
        for column in range(columns):
            self.chosen[column] = column
            observed |= self.effect_of(column) != 0
        for row in range(self.local.graph.rows):
            self.nodes[row] = Node(0, 0, columns, columns, observed)

    cdef void find_clusters(self) noexcept nogil:
        """List their columns in `chosen`. One that would make a cluster too large is left out."""
        cdef const Graph* graph = &self.local.graph
        cdef Node* nodes = self.nodes
        cdef Py_ssize_t row, column, end = 0
        for row in range(graph.rows):
            nodes[row] = Node(row, 1, 0, 0, False)
        for column in range(graph.columns):
            self.root_at[column] = self.unite(graph, column)
        for column in range(graph.columns):
            if self.root_at[column] >= 0:
                self.root_at[column] = row = self.root_of(self.root_at[column])
                nodes[row].columns += 1
                nodes[row].observed |= self.effect_of(column) != 0
        for row in range(graph.rows):
            nodes[row].end = end
            end += nodes[row].columns
        for column in range(graph.columns):
            row = self.root_at[column]
            if row >= 0:
                self.chosen[nodes[row].end] = column
                nodes[row].end += 1

    cdef inline Py_ssize_t unite(self, const Graph* graph, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t first = graph.column_start[column], last = graph.column_start[column + 1]
        cdef Py_ssize_t edge, root, largest = -1, rows = 0
        cdef Node* nodes = self.nodes
        for edge in range(first, last):
            root = self.root_of(graph.column_rows[edge])
            if root != largest:
                rows += nodes[root].rows
                if largest < 0 or nodes[root].rows > nodes[largest].rows:
                    largest = root
        if rows > self.settings.most_rows and rows > nodes[largest].rows:
            return -1
        for edge in range(first, last):
            root = self.root_of(graph.column_rows[edge])
            if root != largest:
                nodes[root].parent = largest
                nodes[largest].rows += nodes[root].rows
        return largest

    cdef inline Py_ssize_t root_of(self, Py_ssize_t row) noexcept nogil:
        while self.nodes[row].parent != row:
            row = self.nodes[row].parent
        return row

    cdef inline uint64_t effect_of(self, Py_ssize_t column) noexcept nogil:
        return self.basis.effects[self.local.origin[column]]

    cdef bint list_effects(self, const Cycles* cycles) noexcept nogil:
        """False if no cycle flips an observable."""
        cdef Py_ssize_t cycle, index, slot
        cdef uint64_t word, effect, seen = 0
        for index in range(cycles.words):
            word = self.observed_slots[index] = self.osd.filled[index]
            while word:
                slot = 64 * index + lowest_bit(word)
                word &= word - 1
                self.slot_effects[slot] = self.effect_of(cycles.basis[slot])
                self.observed_slots[index] ^= <uint64_t>(not self.slot_effects[slot]) << (slot & 63)
        for cycle in range(cycles.count):
            effect = self.effect_of(cycles.spare[cycle])
            for index in range(cycles.words):
                word = cycles.slots[cycle * cycles.words + index] & self.observed_slots[index]
                while word:
                    effect ^= self.slot_effects[64 * index + lowest_bit(word)]
                    word &= word - 1
            self.effects[cycle] = effect
            seen |= effect
        return seen != 0

    cdef int64_t cheapest_rival(self, Cycles* cycles, int64_t least) except? -1 nogil:
        cdef Py_ssize_t starts[MOST_STARTS]
        cdef Py_ssize_t cycle, index, found
        cdef int64_t far = <int64_t>(self.settings.far_gap * self.basis.unit)
        if not self.list_effects(cycles):
            return least
        for cycle in range(cycles.count):
            price_cycle(cycles, cycle)
            self.saved_change[cycle] = cycles.change[cycle]
            if not self.effects[cycle]:
                cycles.change[cycle] = NO_RIVAL
        found = cheapest_cycles(cycles, self.settings.starts, starts)
        for index in range(found):
            cycle = starts[index]
            if not self.effects[cycle] or (index and self.saved_change[cycle] > far):
                break
            memcpy(cycles.change, self.saved_change, 8 * cycles.count)
            least = min(least, self.descend_from(cycles, cycle))
        return least

    cdef int64_t descend_from(self, Cycles* cycles, Py_ssize_t cycle) except? -1 nogil:
        """It puts the flips back, but not the cycles' prices."""
        cdef Py_ssize_t path[MOST_STEPS]
        cdef Py_ssize_t other, steps = 0
        cdef int64_t best, total = 0
        cdef uint64_t effect = 0
        while cycle >= 0 and steps < MOST_STEPS:
            total += cycles.change[cycle]
            effect ^= self.effects[cycle]
            apply_cycle(cycles, cycle)
            path[steps] = cycle
            steps += 1
            cycle, best = -1, 0
            for other in range(cycles.count):
                if cycles.change[other] < best and self.effects[other] != effect:
                    cycle, best = other, cycles.change[other]
        for other in range(steps):
            flip_cycle(cycles, path[other])
        self.watch.note_work(steps * cycles.count * cycles.words)
        return total
