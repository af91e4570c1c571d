# The messages of correlated BP: what the two parts of a fault tell each other. The lanes are shots
# in batch.pxi, and parts in single.pxi. Leans on ../bp/batch.pxi.
#
# A joint fault of rate r has a part a in one basis and a part b in the other. With e(b) the
# exponential of what the rows say against b, and q(a) the rate of a with no partner:
#
#     m(b->a) = min(3, r / (e(b) + odds(b) - m(a->b)))        odds(a) = q(a) + sum of m(b->a)
#
# Odds are kept as levels: see pipeline.pxd. No message is stored for a link. Only the largest
# m(a->b) matters in that difference, so b keeps two offers: one for the partner that sent it, and
# one for all the others.

cdef enum:
    # A part's record fills a cache line. It has a level: the odds, until the rows have spoken, and
    # then the offer. And it has a note of the leading partner, and of how the level differs for it.
    NOTE = WIDTH
    RECORD = 2 * WIDTH
    DIFFERENCE_BITS = 0x3C
    LEADER_BITS = 0xC3


cdef struct Links:
    const int32_t* start
    const Partner* partners
    const uint8_t* lone_levels


# Of the offers to one part: the best, who made it, and the sum of the others.
cdef struct Heard:
    vec best, leader, rest


# One basis. All but the records are [part][lane].
cdef struct Parts:
    Py_ssize_t count
    uint8_t* records
    uint8_t* offers  # the same, unless the parts listen to each other
    uint8_t* beliefs
    uint8_t* priors  # their real share of the beliefs
    uint8_t* mean  # the level of the mean odds of the last rounds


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


cdef inline inlined_void make_offers(Parts parts, vec doubling, bint coarse) noexcept nogil:
    """Turn each of the odds into 1 / (e + odds). A `coarse` belief has four levels to a step."""
    cdef uint8_t* record
    cdef Py_ssize_t index, at
    cdef vec heard, level, note, to_others, to_leader
    for index in range(PARTS * parts.count):
        at = LANES * index
        heard = v_sub_saturated(v_load(parts.priors + at), v_load(parts.beliefs + at))
        if coarse:
            heard = v_add_saturated(heard, heard)
        heard = v_xor(v_add_saturated(heard, heard), v_set(0x80))
        record = record_at(parts, at)
        level, note = v_load(record), v_load(record + NOTE)
        to_others = sum_of(heard, level, doubling)
        level = v_add_capped(level, v_and(note, v_set(DIFFERENCE_BITS)))
        to_leader = sum_of(heard, level, doubling)
        record += parts.offers - parts.records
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


cdef Parts new_parts(Scratch owner, Py_ssize_t count, uint8_t* beliefs, bint apart) except *:
    """Its offers are kept `apart` from its odds if it is to hear them itself."""
    cdef uint8_t* records = <uint8_t*>owner.reserve(count << apart, RECORD)
    return Parts(
        count, records, records + apart * count * RECORD, beliefs,
        <uint8_t*>owner.reserve(count, WIDTH), <uint8_t*>owner.reserve(count + AHEAD, WIDTH),
    )


cdef inline inlined_void hear_partners(
    Parts parts, Links links, const CorrelationSettings* settings, const uint8_t* lone,
    const uint8_t* costs, const uint8_t* offers, Py_ssize_t averaged,
) noexcept nogil:
    """In every lane. `lone` and `costs` are NULL where all lanes have those of `links`."""
    cdef const int32_t* start = links.start
    cdef const Partner* partner = links.partners
    cdef const uint8_t* common_lone = links.lone_levels
    cdef vec doubling = v_set(settings.doubling)
    cdef vec level, cost, lowest = v_set(settings.lowest_level)
    cdef Py_ssize_t column, part, at, k, count
    cdef Heard heard
    for column in range(parts.count):
        count = start[column + 1] - start[column]
        for part in range(PARTS):
            at = WIDTH * column + LANES * part
            level = v_set(common_lone[column]) if lone == NULL else v_load(lone + at)
            heard = Heard(v_set(0xFF), v_set(0), level)
            for k in range(count):
                prefetch(offers + RECORD * <Py_ssize_t>partner[k + 56].column)
                cost = v_set(partner[k].cost) if costs == NULL else v_load(
                    costs + WIDTH * (start[column] + k) + LANES * part
                )
                level = offered(
                    offers + RECORD * <Py_ssize_t>partner[k].column + LANES * part,
                    v_set(partner[k].own_name), cost, lowest,
                )
                hear(&heard, level, v_set(partner[k].name), doubling)
            settle(parts, at, heard, doubling, averaged)
        partner += count
