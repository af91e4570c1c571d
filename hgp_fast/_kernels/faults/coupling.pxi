# BP on both bases at once, for WIDTH shots in step. It gives each shot priors for each basis.
# Leans on engine.pxi, whose lanes it borrows.
#
# A joint fault of rate r has a part a in one basis and a part b in the other. With e(b) the
# exponential of what the rows say against b, and q(a) the rate of a with no partner:
#
#     m(b->a) = min(3, r / (e(b) + odds(b) - m(a->b)))        odds(a) = q(a) + sum of m(b->a)
#
# Odds are kept as *levels*: EVEN_LEVEL less their logarithm, in half of BP's unit. No message is
# stored for a link. Only the largest m(a->b) matters in that difference, so b keeps two offers:
# one for the partner that sent it, and one for all the others.

cdef enum:
    EVEN_LEVEL = 128
    # A part's record fills a cache line. It has a level: the odds, until the rows have spoken, and
    # then the offer. And it has a note of the leading partner, and of how the level differs for it.
    NOTE = WIDTH
    RECORD = 2 * WIDTH
    DIFFERENCE_BITS = 0x3C
    LEADER_BITS = 0xC3


cdef struct Partner:
    int32_t column
    uint8_t cost  # of the joint fault
    uint8_t name, own_name  # by which this part knows the partner, and the partner knows it


# Explained in _faults/coupling.py.
cdef struct CouplingSettings:
    Py_ssize_t rounds, averaged  # the mean odds of the last few are the result
    Py_ssize_t largest_message, damping, doubling, lowest_level


cdef inline vec sum_of_sorted(vec low, vec high, vec doubling) noexcept nogil:
    """The level of the sum of two odds. A line stands in for ln(1 + exp(-difference))."""
    return v_sub_floored(low, v_sub_floored(doubling, v_quarter(v_sub(high, low))))


cdef inline vec sum_of(vec a, vec b, vec doubling) noexcept nogil:
    return sum_of_sorted(v_min(a, b), v_max(a, b), doubling)


cdef inline uint8_t name_at(Py_ssize_t place) noexcept nogil:
    """Of a partner, by its place in the list. Past the 16th, names are shared."""
    return (place & 3) | (place << 4 & 0xC0)


cdef inline vec note_of(vec leader, vec difference) noexcept nogil:
    difference = v_min(v_add_capped(difference, v_set(2)), v_set(DIFFERENCE_BITS))
    return v_or(leader, v_and(difference, v_set(DIFFERENCE_BITS)))


cdef inline vec prior_at(vec level) noexcept nogil:
    return v_xor(v_mean(level, v_set(EVEN_LEVEL)), v_set(0x80))


@cython.final
cdef class Partners(Scratch):
    """What all threads share of one basis. `heralds` is a CSR matrix of levels."""

    cdef int32_t* start
    cdef Partner* partners
    cdef uint8_t* quiet
    cdef uint8_t* plain
    cdef int32_t* herald_start
    cdef int32_t* herald_columns
    cdef uint8_t* herald_levels
    cdef bint has_heralds

    def __init__(self, start, columns, costs, own_places, places, quiet, plain, heralds):
        cdef const int32_t[::1] column_of = np.ascontiguousarray(columns, "i4")
        cdef const uint8_t[::1] cost_at = costs, own_place_at = own_places, place_at = places
        cdef Py_ssize_t link
        self.start = <int32_t*>self.copy_of(start, "i4")
        self.partners = <Partner*>self.allocate(len(columns) + AHEAD, sizeof(Partner))
        for link in range(len(columns)):
            self.partners[link] = Partner(
                column_of[link], cost_at[link], name_at(own_place_at[link]), name_at(place_at[link])
            )
        self.quiet = <uint8_t*>self.copy_of(quiet, "u1")
        self.plain = <uint8_t*>self.copy_of(plain, "u1")
        self.has_heralds = heralds.shape[0] > 0
        self.herald_start = <int32_t*>self.copy_of(heralds.indptr, "i4")
        self.herald_columns = <int32_t*>self.copy_of(heralds.indices, "i4")
        self.herald_levels = <uint8_t*>self.copy_of(heralds.data, "u1")


@cython.final
cdef class CoupledBasis(Scratch):
    cdef Engine engine
    cdef Partners table
    cdef Py_ssize_t columns
    cdef uint8_t* records
    cdef uint8_t* quiet  # [column][lane], or NULL if no herald makes the lanes differ
    cdef uint8_t* priors  # [column][lane]: their real share of the beliefs
    cdef uint8_t* mean  # [column][lane]: the level of the mean odds of the last rounds

    def __init__(self, Engine engine not None, Partners table not None):
        self.engine, self.table, self.columns = engine, table, engine.matrix.graph.columns
        self.records = <uint8_t*>self.reserve(self.columns, RECORD)
        if table.has_heralds:
            self.quiet = <uint8_t*>self.reserve(self.columns, WIDTH)
        self.priors = <uint8_t*>self.reserve(self.columns, WIDTH)
        self.mean = <uint8_t*>self.reserve(self.columns, WIDTH)

    cdef void load(
        self, const uint8_t[:, ::1] syndromes, const uint8_t[:, ::1] heralds
    ) noexcept nogil:
        cdef Py_ssize_t column, part, lane, at
        cdef uint8_t* record
        cdef uint8_t* beliefs = self.engine.lanes.beliefs
        cdef vec level
        self.engine.lanes.clear_syndromes(ALL_LANES)
        for column in range(self.columns if self.quiet != NULL else 0):
            memset(self.quiet + WIDTH * column, self.table.quiet[column], WIDTH)
        for lane in range(syndromes.shape[0]):
            self.add_events(lane, &syndromes[lane, 0], syndromes.shape[1])
            if self.quiet != NULL:
                self.add_heralds(lane, &heralds[lane, 0], heralds.shape[1])
        for column in range(self.columns):
            for part in range(PARTS):
                record = self.records + RECORD * column + LANES * part
                at, level = WIDTH * column + LANES * part, v_set(self.table.plain[column])
                if self.quiet != NULL:
                    level = v_min(level, v_load(self.quiet + at))
                v_store(record, level)
                v_store(record + NOTE, v_set(0))
                v_store(self.priors + at, prior_at(level))
                v_store(beliefs + at, prior_at(level))

    cdef void add_events(self, Py_ssize_t lane, const uint8_t* row, Py_ssize_t size) noexcept nogil:
        cdef uint32_t* syndrome = self.engine.lanes.syndrome
        cdef Py_ssize_t index, place
        cdef uint64_t word
        for index in range(words_for(8 * size)):
            word = word_of_row(row, size, index)
            while word:
                place = self.engine.matrix.place_of[64 * index + lowest_bit(word)]
                word &= word - 1
                syndrome[place] |= bit_of(lane)

    cdef void add_heralds(
        self, Py_ssize_t lane, const uint8_t* row, Py_ssize_t size
    ) noexcept nogil:
        cdef Py_ssize_t index, herald, link
        cdef uint64_t word
        cdef uint8_t* level
        for index in range(words_for(8 * size)):
            word = word_of_row(row, size, index)
            while word:
                herald = 64 * index + lowest_bit(word)
                word &= word - 1
                for link in range(
                    self.table.herald_start[herald], self.table.herald_start[herald + 1]
                ):
                    level = self.quiet + WIDTH * <Py_ssize_t>self.table.herald_columns[link] + lane
                    level[0] = min(level[0], self.table.herald_levels[link])

    cdef void make_offers(self, vec doubling) noexcept nogil:
        """Turn each of the odds into 1 / (e + odds)."""
        cdef const uint8_t* beliefs = self.engine.lanes.beliefs
        cdef const uint8_t* priors = self.priors
        cdef uint8_t* records = self.records
        cdef uint8_t* record
        cdef Py_ssize_t column, part, at
        cdef vec heard, level, note, to_others, to_leader
        for column in range(self.columns):
            for part in range(PARTS):
                at = WIDTH * column + LANES * part
                heard = v_sub_saturated(v_load(priors + at), v_load(beliefs + at))
                heard = v_xor(v_add_saturated(heard, heard), v_set(0x80))
                record = records + RECORD * column + LANES * part
                level, note = v_load(record), v_load(record + NOTE)
                to_others = sum_of(heard, level, doubling)
                level = v_add_capped(level, v_and(note, v_set(DIFFERENCE_BITS)))
                to_leader = sum_of(heard, level, doubling)
                v_store(record, v_xor(to_others, v_set(0xFF)))
                v_store(record + NOTE, note_of(
                    v_and(note, v_set(LEADER_BITS)), v_sub_floored(to_leader, to_others)
                ))

    cdef void take_offers(
        self, const uint8_t* offers, vec doubling, vec lowest, Py_ssize_t averaged
    ) noexcept nogil:
        """`averaged` counts the rounds that go into the mean, up to this one."""
        cdef const int32_t* start = self.table.start
        cdef const Partner* partner = self.table.partners
        cdef const uint8_t* common_quiet = self.table.quiet
        cdef const uint8_t* quiet = self.quiet
        cdef uint8_t* beliefs = self.engine.lanes.beliefs
        cdef uint8_t* priors = self.priors
        cdef uint8_t* mean = self.mean
        cdef uint8_t* records = self.records
        cdef uint8_t* record
        cdef const uint8_t* offer
        cdef Py_ssize_t column, part, at, k, count
        cdef vec level, note, best, rest, leader, before, belief, prior
        for column in range(self.columns):
            count = start[column + 1] - start[column]
            for part in range(PARTS):
                at, best, leader = WIDTH * column + LANES * part, v_set(0xFF), v_set(0)
                rest = v_set(common_quiet[column]) if quiet == NULL else v_load(quiet + at)
                for k in range(count):
                    prefetch(offers + RECORD * <Py_ssize_t>partner[k + 24].column)
                    offer = offers + RECORD * <Py_ssize_t>partner[k].column + LANES * part
                    note = v_load(offer + NOTE)
                    note = v_and(note, v_pick_equal(
                        v_and(note, v_set(LEADER_BITS)), v_set(partner[k].own_name),
                        v_set(DIFFERENCE_BITS), v_set(0),
                    ))
                    level = v_add_capped(v_sub_floored(v_load(offer), note), v_set(partner[k].cost))
                    level = v_max(level, lowest)
                    rest = sum_of(rest, v_max(best, level), doubling)
                    best = v_min(best, level)
                    leader = v_pick_equal(best, level, v_set(partner[k].name), leader)
                level = sum_of(best, rest, doubling)
                record = records + RECORD * column + LANES * part
                v_store(record, level)
                v_store(record + NOTE, note_of(leader, v_sub(rest, level)))
                before, prior = v_load(beliefs + at), v_load(priors + at)
                belief = v_add_saturated(before, v_sub_saturated(prior_at(level), prior))
                v_store(beliefs + at, belief)
                v_store(priors + at, v_add(prior, v_sub(belief, before)))
                if averaged > 1:
                    level = v_add_capped(sum_of(level, v_load(mean + at), doubling), doubling)
                if averaged > 0:
                    v_store(mean + at, level)
            partner += count

    cdef void write(self, uint8_t[:, ::1] levels) noexcept nogil:
        cdef Py_ssize_t block, first, lane, column
        cdef const uint8_t* mean = self.mean
        cdef uint8_t* row
        for block in range((self.columns + CACHED_COLUMNS - 1) // CACHED_COLUMNS):
            first = CACHED_COLUMNS * block
            for lane in range(levels.shape[0]):
                row = &levels[lane, 0]
                for column in range(first, min(first + CACHED_COLUMNS, self.columns)):
                    row[column] = mean[WIDTH * column + lane]


def couple(
    CoupledBasis first not None, CoupledBasis second not None, CouplingSettings settings,
    const uint8_t[:, ::1] first_syndromes, const uint8_t[:, ::1] second_syndromes,
    const uint8_t[:, ::1] heralds, uint8_t[:, ::1] first_levels, uint8_t[:, ::1] second_levels,
    list stop,
):
    """Up to WIDTH shots. The rows of `first` speak first, and its levels may be None."""
    cdef Py_ssize_t half, halves = 2 * settings.rounds - (first_levels is None)
    cdef bint both = first_levels is not None
    first.engine.watch.start(stop)
    second.engine.watch.start(stop)
    with nogil:
        first.load(first_syndromes, heralds)
        second.load(second_syndromes, heralds)
        for half in range(halves):
            if half & 1:
                half_round(second, first, &settings, half >> 1)
            else:
                half_round(first, second, &settings, half >> 1)
        second.write(second_levels)
        if both:
            first.write(first_levels)


cdef int half_round(
    CoupledBasis speaker, CoupledBasis listener, const CouplingSettings* settings, Py_ssize_t number
) except -1 nogil:
    speaker.engine.lanes.send_messages(
        0 if number else ALL_LANES, settings.largest_message, settings.damping
    )
    speaker.make_offers(v_set(settings.doubling))
    listener.take_offers(
        speaker.records, v_set(settings.doubling), v_set(settings.lowest_level),
        number + 1 - (settings.rounds - settings.averaged),
    )
    return speaker.engine.watch.note_work(speaker.engine.matrix.edges)
