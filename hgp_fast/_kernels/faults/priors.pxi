# The costs of the columns of one basis in one shot, by a stage's Source.
# Leans on tables.pxi and shot_rates.pxi.

cdef enum:
    CACHED_COLUMNS = 256  # whose lanes stay in the nearest cache while each is visited in turn


cdef inline void look_up_costs(
    int32_t* costs, const int32_t* table, const uint8_t* levels, Py_ssize_t columns
) noexcept nogil:
    cdef Py_ssize_t column
    for column in range(columns):
        costs[column] = table[levels[column]]


@cython.final
cdef class Priors(Scratch):
    cdef Basis basis, other
    cdef Py_ssize_t side
    cdef ShotRates rates
    cdef Stage stage
    cdef Standing standing  # It holds but for the columns in `changed`.
    cdef int32_t* costs
    cdef const int32_t* copy_of_costs  # which `costs` are, but for those columns; or NULL
    cdef int32_t* changed
    cdef Py_ssize_t changed_count
    cdef double* added  # to the rate of each changed column
    cdef uint8_t* listed
    cdef uint64_t* erased  # parts of the other basis
    cdef uint8_t* own_bytes

    def __init__(self, list bases, Py_ssize_t side, ShotRates rates):
        self.basis, self.other = bases[side], bases[len(bases) - 1 - side]
        self.side, self.rates = side, rates
        cdef Py_ssize_t columns = self.basis.graph.columns
        self.costs = <int32_t*>self.allocate(columns, 4)
        self.changed = <int32_t*>self.reserve(columns + 1, 4)
        self.added = <double*>self.allocate(columns, 8)
        self.listed = <uint8_t*>self.allocate(columns, 1)
        self.erased = <uint64_t*>self.allocate(words_for(self.other.graph.columns), 8)
        self.own_bytes = <uint8_t*>self.reserve(columns, 1)

    cdef void start(self, Stage stage) noexcept nogil:
        cdef Py_ssize_t column, columns = self.basis.graph.columns
        self.take_back()
        self.stage = stage
        self.standing = self.basis.uninformed if stage.source == INFORMED else self.basis.plain
        if stage.source == CORRELATED or stage.batch.column_rates != NULL:
            self.copy_of_costs = NULL
        elif self.copy_of_costs != self.standing.costs:
            self.copy_of_costs = self.standing.costs
            memcpy(self.costs, self.standing.costs, 4 * columns)
        if stage.batch.column_rates != NULL and stage.batch.shared_priors:
            set_costs(self.costs, columns, stage.batch.column_rates, stage.batch.rates_per_row)
            for column in range(columns):
                self.own_bytes[column] = prior_of(self.costs[column])
            self.standing.bytes = self.own_bytes

    cdef inline void take_back(self) noexcept nogil:
        cdef Py_ssize_t index
        for index in range(self.changed_count if self.copy_of_costs != NULL else 0):
            self.costs[self.changed[index]] = self.copy_of_costs[self.changed[index]]
        self.changed_count = 0

    cdef inline bint may_forbid(self) noexcept nogil:
        return self.stage.batch.column_rates != NULL or self.rates.table is not None

    cdef void turn_to(self, const Shot* shot) noexcept nogil:
        cdef const Batch* batch = self.stage.batch
        cdef Py_ssize_t index, column, columns = self.basis.graph.columns
        self.rates.turn_to(shot)
        if self.stage.source == CORRELATED:
            look_up_costs(self.costs, self.basis.cost_of_level, shot.levels[self.side], columns)
            for index in range(self.rates.changed_count[self.side]):
                column = self.rates.changed[self.side][index]
                if self.rates.plain_rate(self.side, column) == 0 and not self.rates.herald_words:
                    self.costs[column] = FORBIDDEN
        elif batch.column_rates == NULL:
            self.raise_rates(shot)
        elif not batch.shared_priors:
            index = shot.number * batch.rates_per_row
            set_costs(self.costs, columns, batch.column_rates + index, batch.rates_per_row)
            for column in range(self.changed_count, columns):
                self.changed[column] = column
            self.changed_count = columns

    cdef void write_bytes(self, const Shot* shot, uint8_t* beliefs) noexcept nogil:
        """BP's priors, for the shot that was turned to last."""
        cdef Py_ssize_t index, columns = self.basis.graph.columns
        if self.stage.source == CORRELATED:
            for index in range(columns):
                beliefs[index] = self.basis.prior_of_level[shot.levels[self.side][index]]
            return
        memcpy(beliefs, self.standing.bytes, columns)
        for index in range(self.changed_count):
            beliefs[self.changed[index]] = prior_of(self.costs[self.changed[index]])

    cdef void write_lanes(self, BatchBp bp, uint32_t lanes, Shot** shot_in) noexcept nogil:
        cdef Py_ssize_t lane, index, column
        if self.stage.source == CORRELATED:
            self.write_levels(bp.beliefs, lanes, shot_in)
            return
        bp.believe(self.standing.bytes, lanes)
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            self.turn_to(shot_in[lane])
            for index in range(self.changed_count):
                column = self.changed[index]
                bp.beliefs[WIDTH * column + lane] = prior_of(self.costs[column])

    cdef void write_levels(self, uint8_t* beliefs, uint32_t lanes, Shot** shot_in) noexcept nogil:
        cdef Py_ssize_t block, first, lane, column, columns = self.basis.graph.columns
        cdef const uint8_t* table = self.basis.prior_of_level
        cdef const uint8_t* levels
        cdef uint32_t left
        for block in range((columns + CACHED_COLUMNS - 1) // CACHED_COLUMNS):
            first, left = CACHED_COLUMNS * block, lanes
            while left:
                lane = lowest_bit(left)
                left &= left - 1
                levels = shot_in[lane].levels[self.side]
                for column in range(first, min(first + CACHED_COLUMNS, columns)):
                    beliefs[WIDTH * column + lane] = table[levels[column]]

    cdef void raise_rates(self, const Shot* shot) noexcept nogil:
        cdef const double* table = log_ratios()
        cdef Py_ssize_t index, column
        cdef uint64_t word
        cdef double rate
        self.take_back()
        if self.stage.source == INFORMED:
            self.follow_links(shot.corrections[1 - self.side])
        for index in range(self.rates.herald_words):
            word = self.rates.heralds[index]
            while word:
                self.add_row(self.basis.heralds, 64 * index + lowest_bit(word))
                word &= word - 1
        for index in range(self.rates.changed_count[self.side]):
            self.add(self.rates.changed[self.side][index], 0)
        for index in range(self.changed_count):
            column = self.changed[index]
            rate = self.standing.rates[column]
            if self.rates.is_changed(self.side, column):
                rate = self.changed_rate(column)
            rate = max(min(rate + self.added[column], self.standing.ceiling), rate)
            self.costs[column] = cost_of(table, self.basis.unit, rate)
            self.added[column], self.listed[column] = 0, False

    cdef inline double changed_rate(self, Py_ssize_t column) noexcept nogil:
        cdef double lone, plain = self.rates.plain_rate(self.side, column)
        if self.stage.source != INFORMED:
            return plain
        lone = self.rates.lone_rate(self.side, column)
        return lone + self.basis.correlation.plain_share * (plain - lone)

    cdef void follow_links(self, const uint64_t* flips) noexcept nogil:
        """An erasure explains its flips, so those say nothing of their partners."""
        cdef Py_ssize_t index, part, link, other = 1 - self.side
        cdef Sparse links = self.other.links
        cdef uint64_t word
        cdef double rate
        add_product(
            self.other.heralds, self.rates.heralds, 8 * self.rates.herald_words, self.erased
        )
        for index in range(words_for(self.other.graph.columns)):
            word, self.erased[index] = flips[index] & ~self.erased[index], 0
            while word:
                part = 64 * index + lowest_bit(word)
                word &= word - 1
                if not self.rates.is_changed(other, part):
                    self.add_row(links, part)
                    continue
                rate = max(self.rates.parts[other][part].plain, 1) / CERTAINTY
                for link in range(links.start[part], links.start[part + 1]):
                    self.add(links.indices[link], self.rates.link_rate(other, link) / rate)

    cdef inline void add_row(self, Sparse additions, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t index
        for index in range(additions.start[row], additions.start[row + 1]):
            self.add(additions.indices[index], additions.values[index])

    cdef inline void add(self, Py_ssize_t column, double rate) noexcept nogil:
        self.changed[self.changed_count] = column
        self.changed_count += not self.listed[column]
        self.listed[column] = True
        self.added[column] += rate
