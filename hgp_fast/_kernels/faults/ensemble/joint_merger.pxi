# Merges a draw into the best correction of both bases, cluster by cluster, by their joint cost.
# Leans on draws.pxi and common/merger.pxi.
#
# Two flipped parts that one fault has cost only what that fault does. So clusters of the two bases
# that such a link touches stand or fall together, as a *group*. Links are taken greedily.

# A part that the best correction or the trial flips. All but the first line are kept at the root.
cdef struct Flip:
    int32_t side, column, parent
    uint8_t sets, paired  # as bits: IN_BEST and IN_TRIAL
    int64_t change  # of the cost, if the trial is taken
    uint64_t effect  # on the observables


cdef struct Pair:
    int32_t first, second, saving


cdef enum:
    IN_BEST = 1
    IN_TRIAL = 2
    DIFFERS = 4  # marks the root of a group that differs in the first basis


cdef int by_saving(const void* a, const void* b) noexcept nogil:
    cdef const Pair* one = <const Pair*>a
    cdef const Pair* other = <const Pair*>b
    return other.saving - one.saving or one.first - other.first or one.second - other.second


@cython.final
cdef class JointMerger(Scratch):
    cdef Draws own, other  # `other` may be None
    cdef Flip* flips
    cdef Py_ssize_t count
    cdef int32_t* place_of[2]  # [column]: 1 + its place in `flips`, or 0
    cdef Buffer pairs
    # Costs and observables count from those of the first best.
    cdef int64_t cost, rival_cost
    cdef uint64_t effect, rival_effect
    # Of the last trial:
    cdef bint is_open, improved  # in the first basis
    cdef int64_t excess
    cdef uint64_t differs_by

    def __init__(self, Draws own, Draws other):
        cdef Py_ssize_t others = 0 if other is None else other.basis.graph.columns
        self.own, self.other, self.pairs = own, other, Buffer()
        self.flips = <Flip*>self.reserve(own.basis.graph.columns + others, sizeof(Flip))
        self.place_of[0] = <int32_t*>self.allocate(own.basis.graph.columns, 4)
        self.place_of[1] = <int32_t*>self.allocate(others, 4)

    cdef void start(self) noexcept nogil:
        self.cost = self.effect = self.rival_effect = 0
        self.rival_cost = NO_RIVAL

    cdef int merge(self) except -1 nogil:
        cdef Py_ssize_t index
        cdef Flip* flip
        self.count = 0
        self.is_open = self.list_flips(self.own, 0)
        if self.other is not None:
            self.list_flips(self.other, 1)
            self.pair_flips()
        for index in range(self.count):
            flip = self.flips + index
            self.place_of[flip.side][flip.column] = 0
            if self.root_of(index) != index:
                self.flips[flip.parent].change += flip.change
                self.flips[flip.parent].effect ^= flip.effect
        self.take_cheaper()
        return 0

    cdef bint list_flips(self, Draws draws, Py_ssize_t side) noexcept nogil:
        """Clusters with a syndrome are taken out of the trial. True if there were any."""
        cdef Draft* best = &draws.local.best
        cdef uint64_t* trial = draws.trial.flips
        cdef const Member* members = draws.merger.members
        cdef Py_ssize_t index, column, root, count = draws.merger.find_clusters(best, trial)
        cdef bint any_open = False
        cdef uint64_t word
        cdef Flip* flip
        for index in range(count):
            if members[draws.merger.root_of(index)].open:
                toggle_bit(trial, members[index].column)
                any_open = True
        for index in range(words_for(best.graph.columns)):
            word = best.flips[index] | trial[index]
            while word:
                column, flip = 64 * index + lowest_bit(word), self.flips + self.count
                word &= word - 1
                flip[0] = Flip(side, column, self.count, 0, 0, 0, 0)
                flip.sets = has_bit(best.flips, column) + IN_TRIAL * has_bit(trial, column)
                if flip.sets != IN_BEST | IN_TRIAL:
                    flip.change = cost_to_flip(best, column)
                    flip.effect = draws.basis.effects[draws.local.origin[column]]
                self.count += 1
                self.place_of[side][column] = self.count
        for index in range(count):
            root = draws.merger.root_of(index)
            if not members[root].open:
                self.unite(
                    self.place_of[side][members[index].column] - 1,
                    self.place_of[side][members[root].column] - 1,
                )
        return any_open

    cdef int pair_flips(self) except -1 nogil:
        cdef Py_ssize_t index, link, column, place, saving, count = 0
        cdef const Partner* partner
        cdef Pair* pairs = <Pair*>self.pairs.resize(sizeof(Pair))
        cdef Flip* first
        cdef Flip* second
        cdef uint8_t sets
        for index in range(self.count):
            if self.flips[index].side:
                break
            column = self.flips[index].column
            for link in range(self.own.link_start[column], self.own.link_start[column + 1]):
                partner = self.own.partners + link
                place = self.place_of[1][partner.column] - 1
                if place < 0 or not self.flips[index].sets & self.flips[place].sets:
                    continue
                saving = self.own.local.costs[column] + self.other.local.costs[partner.column]
                saving -= (partner.cost - 1) << FINE_BITS
                if saving > 0:
                    pairs = <Pair*>self.pairs.resize((count + 1) * sizeof(Pair))
                    pairs[count] = Pair(index, place, saving)
                    count += 1
                    self.unite(index, place)
        qsort(pairs, count, sizeof(Pair), by_saving)
        for index in range(count):
            first, second = self.flips + pairs[index].first, self.flips + pairs[index].second
            sets = first.sets & second.sets & ~(first.paired | second.paired)
            first.paired |= sets
            second.paired |= sets
            first.change += pairs[index].saving * ((sets & IN_BEST) - (sets >> 1))
        return 0

    cdef void take_cheaper(self) noexcept nogil:
        cdef Py_ssize_t index
        cdef const Flip* flip
        self.improved, self.excess, self.differs_by = False, 0, 0
        for index in range(self.count):
            flip = self.flips + index
            if flip.sets != IN_BEST | IN_TRIAL and self.flips[flip.parent].change < 0:
                toggle_bit(
                    self.other.local.best.flips if flip.side else self.own.local.best.flips,
                    flip.column,
                )
                self.improved |= not flip.side
            if flip.parent == index and flip.change < 0:
                self.cost += flip.change
                self.effect ^= flip.effect
                self.note_rival(-flip.change, flip.effect)
        for index in range(self.count):
            flip = self.flips + index
            if flip.sets != IN_BEST | IN_TRIAL and not flip.side:
                self.flips[flip.parent].paired = DIFFERS
        for index in range(self.count):
            flip = self.flips + index
            if flip.parent == index and flip.change >= 0:
                self.note_rival(flip.change, flip.effect)
                self.differs_by ^= flip.effect
                if flip.paired == DIFFERS:
                    self.excess = max(self.excess, flip.change)

    cdef inline void note_rival(self, int64_t change, uint64_t effect) noexcept nogil:
        if effect and (self.cost + change < self.rival_cost or self.rival_effect == self.effect):
            self.rival_cost, self.rival_effect = self.cost + change, self.effect ^ effect

    cdef double gap(self) noexcept nogil:
        """In nats, to the cheapest correction with other observables that it has met."""
        if self.rival_cost == NO_RIVAL or self.rival_effect == self.effect:
            return INFINITY
        return max(self.rival_cost - self.cost, 0) / self.own.unit

    cdef inline void unite(self, Py_ssize_t first, Py_ssize_t second) noexcept nogil:
        self.flips[self.root_of(first)].parent = self.root_of(second)

    cdef inline Py_ssize_t root_of(self, Py_ssize_t place) noexcept nogil:
        """It becomes the place's parent."""
        cdef Py_ssize_t root = place
        while self.flips[root].parent != root:
            root = self.flips[root].parent
        self.flips[place].parent = root
        return root
