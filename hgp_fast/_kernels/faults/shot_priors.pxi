# The costs of one shot of a batch: the matrix's own, rates from the caller, those that hints
# imply, or the coupling's.
# Leans on matrix.pxi.

cdef enum:
    CACHED_COLUMNS = 256  # whose lanes stay in the nearest cache while each is visited in turn


cdef inline void look_up_costs(
    int32_t* costs, const int32_t* table, const uint8_t* levels, Py_ssize_t columns
) noexcept nogil:
    cdef Py_ssize_t column
    for column in range(columns):
        costs[column] = table[levels[column]]


@cython.final
cdef class ShotPriors(Scratch):
    cdef Matrix matrix
    cdef Links links
    cdef const double[:, ::1] rates
    cdef const uint8_t[:, ::1] hints
    cdef const uint8_t[:, ::1] levels  # [shot][column]: places in the two tables below
    cdef int32_t cost_of_level[256]
    cdef uint8_t prior_of_level[256]
    cdef bint has_rates, has_hints, has_levels
    cdef const uint8_t* common  # BP's priors, but for the columns in `changed`
    cdef int32_t* costs
    cdef int32_t* changed
    cdef Py_ssize_t changed_count
    cdef double* added
    cdef uint8_t* own_priors

    def __init__(self, Matrix matrix not None):
        self.matrix = matrix
        self.costs = <int32_t*>self.allocate(matrix.graph.columns, 4)
        self.changed = <int32_t*>self.reserve(matrix.graph.columns, 4)
        self.added = <double*>self.allocate(matrix.graph.columns, 8)
        self.own_priors = <uint8_t*>self.reserve(matrix.graph.columns, 1)

    cdef start_batch(self, rates, Links links, hints, levels, level_costs):
        cdef Py_ssize_t column, columns = self.matrix.graph.columns
        self.rates, self.links, self.hints = rates, links, hints
        self.has_rates, self.has_hints = rates is not None and columns > 0, links is not None
        self.common = links.priors if self.has_hints else self.matrix.priors
        memcpy(self.costs, links.costs if self.has_hints else self.matrix.costs, 4 * columns)
        self.changed_count = 0
        self.levels, self.has_levels = levels, levels is not None and columns > 0
        if self.has_levels:
            self.cost_of_level = level_costs
            for column in range(256):
                self.prior_of_level[column] = prior_of(self.cost_of_level[column])
        if self.has_rates and self.rates.shape[0] == 1:
            set_costs(self.costs, columns, &self.rates[0, 0], self.rates.shape[1])
            for column in range(columns):
                self.own_priors[column] = prior_of(self.costs[column])
            self.common, self.has_rates = self.own_priors, False

    cdef end_batch(self):
        self.rates, self.hints, self.levels = None, None, None

    cdef void turn_to(self, Py_ssize_t shot) noexcept nogil:
        cdef Py_ssize_t column, columns = self.matrix.graph.columns
        if self.has_rates:
            set_costs(self.costs, columns, &self.rates[shot, 0], self.rates.shape[1])
            for column in range(self.changed_count, columns):
                self.changed[column] = column
            self.changed_count = columns
        elif self.has_hints:
            self.follow_hints(shot)
        elif self.has_levels:
            look_up_costs(self.costs, self.cost_of_level, &self.levels[shot, 0], columns)

    cdef void write_priors(self, Py_ssize_t shot, uint8_t* beliefs) noexcept nogil:
        """BP's bytes for the shot that was turned to last."""
        cdef Py_ssize_t index, columns = self.matrix.graph.columns
        if self.has_levels:
            for index in range(columns):
                beliefs[index] = self.prior_of_level[self.levels[shot, index]]
            return
        memcpy(beliefs, self.common, columns)
        for index in range(self.changed_count):
            beliefs[self.changed[index]] = prior_of(self.costs[self.changed[index]])

    cdef void write_levels(
        self, uint8_t* beliefs, uint32_t lanes, const Py_ssize_t* shot_in
    ) noexcept nogil:
        cdef Py_ssize_t block, first, lane, column, columns = self.matrix.graph.columns
        cdef const uint8_t* table = self.prior_of_level
        cdef const uint8_t* levels
        cdef uint32_t left
        for block in range((columns + CACHED_COLUMNS - 1) // CACHED_COLUMNS):
            first, left = CACHED_COLUMNS * block, lanes
            while left:
                lane = lowest_bit(left)
                left &= left - 1
                levels = &self.levels[shot_in[lane], 0]
                for column in range(first, min(first + CACHED_COLUMNS, columns)):
                    beliefs[WIDTH * column + lane] = table[levels[column]]

    cdef void follow_hints(self, Py_ssize_t shot) noexcept nogil:
        cdef const double* table = log_ratios()
        cdef Py_ssize_t index, column, size = self.hints.shape[1]
        cdef uint64_t word
        cdef double quiet
        for index in range(self.changed_count):
            self.costs[self.changed[index]] = self.links.costs[self.changed[index]]
        self.changed_count = 0
        for index in range(words_for(8 * size)):
            word = word_of_row(&self.hints[shot, 0], size, index)
            while word:
                self.add_partners(64 * index + lowest_bit(word))
                word &= word - 1
        for index in range(self.changed_count):
            column = self.changed[index]
            quiet = self.links.quiet[column]
            self.costs[column] = cost_of(
                table, self.links.unit,
                max(min(quiet + self.added[column], self.links.ceiling), quiet),
            )
            self.added[column] = 0

    cdef inline void add_partners(self, Py_ssize_t flipped) noexcept nogil:
        cdef Py_ssize_t link, column
        for link in range(self.links.start[flipped], self.links.start[flipped + 1]):
            column = self.links.columns[link]
            if self.added[column] == 0 and self.links.additions[link] > 0:
                self.changed[self.changed_count] = column
                self.changed_count += 1
            self.added[column] += self.links.additions[link]
