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
    NO_PARTNER = 255
    # A part's record. The first two hold its odds, until its rows have spoken, and then its offers.
    TO_OTHERS = 0
    TO_LEADER = WIDTH
    LEADER = 2 * WIDTH
    QUIET = 3 * WIDTH
    RECORD = 4 * WIDTH


cdef struct Partner:
    int32_t column
    uint8_t cost  # of the joint fault
    uint8_t place  # of this part among the partner's own partners


# Explained in _faults/coupling.py.
cdef struct CouplingSettings:
    Py_ssize_t rounds, averaged  # the mean odds of the last few are the result
    Py_ssize_t largest_message, damping, doubling, lowest_level


cdef inline vec sum_of_sorted(vec low, vec high, vec doubling) noexcept nogil:
    """The level of the sum of two odds. A line stands in for ln(1 + exp(-difference))."""
    return v_sub_floored(low, v_sub_floored(doubling, v_quarter(v_sub(high, low))))


cdef inline vec sum_of(vec a, vec b, vec doubling) noexcept nogil:
    return sum_of_sorted(v_min(a, b), v_max(a, b), doubling)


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

    def __init__(self, start, columns, costs, places, quiet, plain, heralds):
        cdef const int32_t[::1] column_of = np.ascontiguousarray(columns, "i4")
        cdef const uint8_t[::1] cost_at = costs, place_at = places
        cdef Py_ssize_t link
        self.start = <int32_t*>self.copy_of(start, "i4")
        self.partners = <Partner*>self.allocate(len(columns) + AHEAD, sizeof(Partner))
        for link in range(len(columns)):
            self.partners[link] = Partner(column_of[link], cost_at[link], place_at[link])
        self.quiet = <uint8_t*>self.copy_of(quiet, "u1")
        self.plain = <uint8_t*>self.copy_of(plain, "u1")
        self.herald_start = <int32_t*>self.copy_of(heralds.indptr, "i4")
        self.herald_columns = <int32_t*>self.copy_of(heralds.indices, "i4")
        self.herald_levels = <uint8_t*>self.copy_of(heralds.data, "u1")


@cython.final
cdef class CoupledBasis(Scratch):
    cdef Engine engine
    cdef Partners table
    cdef Py_ssize_t columns
    cdef uint8_t* records
    cdef uint8_t* priors  # [column][lane]: their real share of the beliefs
    cdef uint8_t* mean  # [column][lane]: the level of the mean odds of the last rounds

    def __init__(self, Engine engine not None, Partners table not None):
        self.engine, self.table, self.columns = engine, table, engine.matrix.graph.columns
        self.records = <uint8_t*>self.reserve(self.columns, RECORD)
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
        for column in range(self.columns):
            for part in range(PARTS):
                record = self.records + RECORD * column + LANES * part
                v_store(record + TO_OTHERS, v_set(self.table.plain[column]))
                v_store(record + QUIET, v_set(self.table.quiet[column]))
        for lane in range(syndromes.shape[0]):
            self.add_events(lane, &syndromes[lane, 0], syndromes.shape[1])
            if heralds.shape[1]:
                self.add_heralds(lane, &heralds[lane, 0], heralds.shape[1])
        for column in range(self.columns):
            for part in range(PARTS):
                record = self.records + RECORD * column + LANES * part
                at, level = WIDTH * column + LANES * part, v_load(record + TO_OTHERS)
                v_store(record + TO_LEADER, level)
                v_store(record + LEADER, v_set(NO_PARTNER))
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
        cdef uint8_t* record
        for index in range(words_for(8 * size)):
            word = word_of_row(row, size, index)
            while word:
                herald = 64 * index + lowest_bit(word)
                word &= word - 1
                for link in range(
                    self.table.herald_start[herald], self.table.herald_start[herald + 1]
                ):
                    record = self.records + RECORD * <Py_ssize_t>self.table.herald_columns[link]
                    record += lane
                    record[QUIET] = min(record[QUIET], self.table.herald_levels[link])
                    record[TO_OTHERS] = min(record[TO_OTHERS], record[QUIET])

    cdef void make_offers(self, vec doubling) noexcept nogil:
        """Turn each of the odds into 1 / (e + odds)."""
        cdef const uint8_t* beliefs = self.engine.lanes.beliefs
        cdef const uint8_t* priors = self.priors
        cdef uint8_t* records = self.records
        cdef uint8_t* record
        cdef Py_ssize_t column, part, at, kind
        cdef vec heard
        for column in range(self.columns):
            for part in range(PARTS):
                at = WIDTH * column + LANES * part
                heard = v_sub_saturated(v_load(priors + at), v_load(beliefs + at))
                heard = v_xor(v_add_saturated(heard, heard), v_set(0x80))
                for kind in range(2):
                    record = records + RECORD * column + LANES * part + TO_LEADER * kind
                    v_store(record, v_xor(sum_of(heard, v_load(record), doubling), v_set(0xFF)))

    cdef void take_offers(
        self, const uint8_t* offers, vec doubling, vec lowest, bint averaging
    ) noexcept nogil:
        cdef const int32_t* start = self.table.start
        cdef const Partner* partner = self.table.partners
        cdef uint8_t* beliefs = self.engine.lanes.beliefs
        cdef uint8_t* priors = self.priors
        cdef uint8_t* mean = self.mean
        cdef uint8_t* records = self.records
        cdef uint8_t* record
        cdef const uint8_t* offer
        cdef Py_ssize_t column, part, at, k, count
        cdef vec level, best, rest, leader, place, before, belief, prior
        for column in range(self.columns):
            count = start[column + 1] - start[column]
            for part in range(PARTS):
                record = records + RECORD * column + LANES * part
                best, rest, leader = v_set(0xFF), v_load(record + QUIET), v_set(NO_PARTNER)
                place = v_set(0)
                for k in range(count):
                    prefetch(offers + RECORD * <Py_ssize_t>partner[k + 16].column)
                    prefetch(offers + RECORD * <Py_ssize_t>partner[k + 16].column + LEADER)
                    offer = offers + RECORD * <Py_ssize_t>partner[k].column + LANES * part
                    level = v_pick_equal(
                        v_load(offer + LEADER), v_set(partner[k].place),
                        v_load(offer + TO_LEADER), v_load(offer + TO_OTHERS),
                    )
                    level = v_max(v_add_capped(level, v_set(partner[k].cost)), lowest)
                    rest = sum_of(rest, v_max(best, level), doubling)
                    best = v_min(best, level)
                    leader = v_pick_equal(best, level, place, leader)
                    place = v_add(place, v_set(1))
                level = sum_of(best, rest, doubling)
                v_store(record + TO_OTHERS, level)
                v_store(record + TO_LEADER, rest)
                v_store(record + LEADER, leader)
                at = WIDTH * column + LANES * part
                before, prior = v_load(beliefs + at), v_load(priors + at)
                belief = v_add_saturated(before, v_sub_saturated(prior_at(level), prior))
                v_store(beliefs + at, belief)
                v_store(priors + at, v_add(prior, v_sub(belief, before)))
                if averaging:
                    level = v_add_capped(sum_of(level, v_load(mean + at), doubling), doubling)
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
        number > max(settings.rounds - settings.averaged, 0),
    )
    return speaker.engine.watch.note_work(speaker.engine.matrix.edges)
