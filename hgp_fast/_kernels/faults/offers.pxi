# What the parts of joint faults tell each other. The lanes are shots in coupling.pxi, and parts in
# solo_coupling.pxi. Leans on lanes.pxi.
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


# Of the offers to one part: the best, who made it, and the sum of the others.
cdef struct Heard:
    vec best, leader, rest


# One basis. All but the records are [part][lane].
cdef struct Parts:
    Py_ssize_t count
    uint8_t* records
    uint8_t* beliefs
    uint8_t* priors  # their real share of the beliefs
    uint8_t* mean  # the level of the mean odds of the last rounds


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


cdef inline uint8_t* record_at(Parts parts, Py_ssize_t at) noexcept nogil:
    return parts.records + at + (at & -WIDTH)


cdef inline void start_parts(Parts parts, Py_ssize_t at, vec level) noexcept nogil:
    v_store(record_at(parts, at), level)
    v_store(record_at(parts, at) + NOTE, v_set(0))
    v_store(parts.priors + at, prior_at(level))
    v_store(parts.beliefs + at, prior_at(level))


cdef void make_offers(Parts parts, vec doubling) noexcept nogil:
    """Turn each of the odds into 1 / (e + odds)."""
    cdef uint8_t* record
    cdef Py_ssize_t index, at
    cdef vec heard, level, note, to_others, to_leader
    for index in range(PARTS * parts.count):
        at = LANES * index
        heard = v_sub_saturated(v_load(parts.priors + at), v_load(parts.beliefs + at))
        heard = v_xor(v_add_saturated(heard, heard), v_set(0x80))
        record = record_at(parts, at)
        level, note = v_load(record), v_load(record + NOTE)
        to_others = sum_of(heard, level, doubling)
        level = v_add_capped(level, v_and(note, v_set(DIFFERENCE_BITS)))
        to_leader = sum_of(heard, level, doubling)
        v_store(record, v_xor(to_others, v_set(0xFF)))
        v_store(record + NOTE, note_of(
            v_and(note, v_set(LEADER_BITS)), v_sub_floored(to_leader, to_others)
        ))


cdef inline vec offered(const uint8_t* record, vec own_name, vec cost, vec lowest) noexcept nogil:
    cdef vec note = v_load(record + NOTE)
    note = v_and(note, v_pick_equal(
        v_and(note, v_set(LEADER_BITS)), own_name, v_set(DIFFERENCE_BITS), v_set(0)
    ))
    return v_max(v_add_capped(v_sub_floored(v_load(record), note), cost), lowest)


cdef inline void hear(Heard* heard, vec level, vec name, vec doubling) noexcept nogil:
    heard.rest = sum_of(heard.rest, v_max(heard.best, level), doubling)
    heard.best = v_min(heard.best, level)
    heard.leader = v_pick_equal(heard.best, level, name, heard.leader)


cdef inline void settle(
    Parts parts, Py_ssize_t at, Heard heard, vec doubling, Py_ssize_t averaged
) noexcept nogil:
    """`averaged` counts the rounds that go into the mean, up to this one."""
    cdef vec level = sum_of(heard.best, heard.rest, doubling)
    cdef vec before = v_load(parts.beliefs + at), prior = v_load(parts.priors + at)
    cdef vec belief = v_add_saturated(before, v_sub_saturated(prior_at(level), prior))
    v_store(record_at(parts, at), level)
    v_store(record_at(parts, at) + NOTE, note_of(heard.leader, v_sub(heard.rest, level)))
    v_store(parts.beliefs + at, belief)
    v_store(parts.priors + at, v_add(prior, v_sub(belief, before)))
    if averaged > 1:
        level = v_add_capped(sum_of(level, v_load(parts.mean + at), doubling), doubling)
    if averaged > 0:
        v_store(parts.mean + at, level)


cdef Parts new_parts(Scratch owner, Py_ssize_t count, uint8_t* beliefs) except *:
    return Parts(
        count, <uint8_t*>owner.reserve(count, RECORD), beliefs,
        <uint8_t*>owner.reserve(count, WIDTH), <uint8_t*>owner.reserve(count + AHEAD, WIDTH),
    )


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

    cdef void add_heralds(
        self, const uint8_t[:, ::1] heralds, Py_ssize_t shot, uint8_t* quiet, Py_ssize_t stride
    ) noexcept nogil:
        cdef Py_ssize_t index, herald, link
        cdef uint64_t word
        cdef uint8_t* level
        for index in range(words_for(8 * heralds.shape[1])):
            word = word_of_row(&heralds[shot, 0], heralds.shape[1], index)
            while word:
                herald = 64 * index + lowest_bit(word)
                word &= word - 1
                for link in range(self.herald_start[herald], self.herald_start[herald + 1]):
                    level = quiet + stride * self.herald_columns[link]
                    level[0] = min(level[0], self.herald_levels[link])
