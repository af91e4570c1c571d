# The messages of the ensemble's BP, which is nearly sum-product.
# Leans on ../bp/batch.pxi and ../correlated_bp/messages.pxi.
#
# A row of a dense code has many columns that are about as doubtful as its weakest. Min-sum misses
# those, so here a row says -ln of the sum of exp(-|heard|), as in A-min* decoding.
#
# A step of a belief is half a nat, or four levels. With finer steps the bytes saturate, a column
# forgets most of its rows, and one trapping set then upsets the whole subproblem.

# 16 exp(-d / 2), in byte d.
cdef uint64_t TERMS = 0x0001010204060A10
# 2 ln(1 + exp(-d / 2)), rounded.
cdef uint64_t CORRECTIONS = 0x0000000000010101


cdef inline vec steps_of_sum(vec terms) noexcept nogil:
    """2 ln(terms / 16 - 1), rounded. The weakest column has given a term too."""
    cdef vec one = v_set(1), steps = v_min(v_sub_floored(terms, v_set(36)), one)
    steps = v_add(steps, v_min(v_sub_floored(terms, v_set(49)), one))
    steps = v_add(steps, v_min(v_sub_floored(terms, v_set(71)), one))
    steps = v_add(steps, v_min(v_sub_floored(terms, v_set(107)), one))
    return v_add(steps, v_min(v_sub_floored(terms, v_set(167)), one))


cdef inline inlined_void sum_rows(
    BatchBp bp, Py_ssize_t first_lane, bint opening, vec largest
) noexcept nogil:
    """As BatchBp.answer_rows."""
    cdef const int32_t* start = bp.graph.row_start
    cdef const int32_t* columns = bp.graph.row_columns
    cdef const uint32_t* syndrome = bp.syndrome
    cdef uint8_t* beliefs = bp.beliefs + first_lane
    cdef uint8_t* messages = bp.messages + first_lane
    cdef vec* held = bp.held
    cdef vec least, second, signs, size, heard, belief, terms, to_most, to_weakest
    cdef uint64_t term_of = TERMS, correction_of = CORRECTIONS
    cdef Py_ssize_t row, k, degree
    for row in range(bp.graph.rows):
        degree = start[row + 1] - start[row]
        least = second = v_set(127)
        signs, terms = v_from_bits(syndrome[row] >> first_lane), v_set(0)
        for k in range(degree):
            heard = v_load(beliefs + WIDTH * <Py_ssize_t>columns[k])
            if not opening:
                heard = v_sub_saturated(heard, v_load(messages + WIDTH * k))
            held[k] = heard
            size, signs = v_abs(heard), v_xor(signs, heard)
            second = v_min(second, v_max(least, size))
            least = v_min(least, size)
        for k in range(degree):
            terms = v_add_capped(terms, v_look_up(term_of, v_sub_floored(v_abs(held[k]), second)))
        to_weakest = v_sub_floored(second, steps_of_sum(terms))
        size = v_min(to_weakest, least)
        to_most = v_sub_floored(
            size, v_look_up(correction_of, v_sub(v_max(to_weakest, least), size))
        )
        to_most = v_negate_where(signs, v_min(to_most, largest))
        to_weakest = v_negate_where(signs, v_min(to_weakest, largest))
        for k in range(degree):
            heard = held[k]
            belief = v_add_saturated(
                heard,
                v_negate_where(heard, v_pick_equal(v_abs(heard), least, to_weakest, to_most)),
            )
            v_store(beliefs + WIDTH * <Py_ssize_t>columns[k], belief)
            v_store(messages + WIDTH * k, v_sub(belief, heard))
        columns += degree
        messages += WIDTH * degree


cdef inline vec coarse_prior_at(vec level) noexcept nogil:
    return v_sub(v_quarter(v_add_capped(level, v_set(2))), v_set(EVEN_LEVEL // 4))


cdef void hear_best_partners(
    Parts parts, Links links, const CorrelationSettings* settings, const uint8_t* offers,
    uint8_t lowest_level,
) noexcept nogil:
    """As `hear_partners`, but only the best two offers to a part count, which is quicker."""
    cdef const int32_t* start = links.start
    cdef const Partner* partner = links.partners
    cdef vec doubling = v_set(settings.doubling), lowest = v_set(lowest_level)
    cdef vec level, best, second, leader, before, prior, belief
    cdef Py_ssize_t column, part, at, k, count
    for column in range(parts.count):
        count = start[column + 1] - start[column]
        for part in range(PARTS if count else 0):
            at = WIDTH * column + LANES * part
            best = second = v_set(0xFF)
            leader = v_set(0)
            for k in range(count):
                level = offered(
                    offers + RECORD * <Py_ssize_t>partner[k].column + LANES * part,
                    v_set(partner[k].own_name), v_set(partner[k].cost), lowest,
                )
                second = v_min(second, v_max(best, level))
                best = v_min(best, level)
                leader = v_pick_equal(best, level, v_set(partner[k].name), leader)
            second = sum_of(second, v_set(links.lone_levels[column]), doubling)
            level = sum_of(best, second, doubling)
            before, prior = v_load(parts.beliefs + at), v_load(parts.priors + at)
            belief = v_add_saturated(before, v_sub_saturated(coarse_prior_at(level), prior))
            v_store(record_at(parts, at), level)
            v_store(record_at(parts, at) + NOTE, note_of(leader, v_sub(second, level)))
            v_store(parts.beliefs + at, belief)
            v_store(parts.priors + at, v_add(prior, v_sub(belief, before)))
            v_store(parts.mean + at, level)
        partner += count
