# What BP remembers from round to round.
# Leans on graph.pxd and simd.pxd.
#
# In a retry, each column mixes its belief into its prior with a strength of its own, drawn afresh
# for each leg (Relay-BP, arXiv:2506.01779). That breaks the symmetries which trap plain BP.

cdef enum:
    STRENGTH_BITS = 13


cdef const uint8_t* draw_strengths(Scratch owner, int least, int most) except NULL:
    """Signed bytes, in 128ths. 64 of them may be read from each place of `strength_place`."""
    cdef Py_ssize_t index
    cdef uint8_t* strengths = <uint8_t*>owner.reserve((1 << STRENGTH_BITS) + 64, 1)
    for index in range((1 << STRENGTH_BITS) + 64):
        strengths[index] = least + <int>(mix(index + 1) % <uint64_t>(most - least + 1))
    return strengths


cdef inline Py_ssize_t strength_place(uint64_t leg, uint64_t index) noexcept nogil:
    return mix((leg << 32) + index + 1) >> (64 - STRENGTH_BITS)


cdef inline void remember(
    uint8_t* beliefs, uint8_t* mixed_in, vec prior, vec strength, bint opening
) noexcept nogil:
    """Renew `mixed_in`, the share of memory in a vector of beliefs. An opening drops the rest."""
    cdef vec belief = v_load(beliefs)
    cdef vec base = prior if opening else v_sub_saturated(belief, v_load(mixed_in))
    belief = v_add_saturated(base, v_scale(v_sub_saturated(belief, prior), strength))
    v_store(beliefs, belief)
    v_store(mixed_in, v_sub(belief, base))


cdef inline vec posterior_of(vec belief) noexcept nogil:
    return v_min(v_xor(belief, v_set(EVEN_ODDS)), v_set(MOST_CERTAIN))


cdef inline vec next_posterior(vec posterior, vec belief) noexcept nogil:
    """Half way down to the belief, or a quarter of the way up: a doubt is slow to fade."""
    cdef vec half = v_mean(posterior, posterior_of(belief))
    return v_min(half, v_mean(posterior, half))


cdef void suspect_flips(Draft* draft) noexcept nogil:
    """Make a guess ready for local OSD. No forbidden column stays flipped."""
    cdef Py_ssize_t index, column
    cdef uint64_t word
    for index in range(words_for(draft.graph.columns)):
        word = draft.flips[index]
        while word:
            column = 64 * index + lowest_bit(word)
            word &= word - 1
            draft.posterior[draft.stride * column] = 0
            if draft.costs[column] == FORBIDDEN:
                toggle_bit(draft.flips, column)
                toggle_rows(draft.graph, column, draft.residual)
