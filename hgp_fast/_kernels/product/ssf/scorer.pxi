# The best flip within one generator, without visiting every subset.
#
# The view is `count` lines of `length` checks, with length <= count. Each line is a qubit, and so
# is each of the `length` positions across the lines.
#
# Leans on common/bits.pxi.

cdef enum:
    MAX_SSF_DEGREE = 32
    MAX_SSF_VIEW = 255
    MEMO_BITS = 12
    MAX_MEMO_VIEW = 54


cdef struct Choice:
    uint32_t lines
    uint16_t positions
    uint16_t rank


cdef struct Memo:
    uint64_t key
    Choice choice


cdef struct Ranks:
    const uint16_t* of_score  # [size * (MAX_SSF_VIEW + 1) + gain]
    Memo* memo


cdef Choice search_view(
    const Ranks* ranks, const uint32_t* lines, int count, int length, int enough
) noexcept nogil:
    """The best flip, or the first one found whose rank is `enough`.

    The sets of positions are walked in Gray order. For one such set, lines no longer interact,
    and a line raises the score exactly when its own gain is above the score.
    """
    cdef Choice best = Choice(0, 0, 0)
    cdef int best_gain = 0, best_size = 1
    cdef int position_gain[MAX_SSF_DEGREE]
    cdef int position, line, line_gain, gain, size, base_gain = 0
    cdef uint32_t step, chosen, positions = 0
    cdef bint worthwhile
    for position in range(length):
        position_gain[position] = -count
        for line in range(count):
            position_gain[position] += 2 * ((lines[line] >> position) & 1)
    for step in range(<uint32_t>1 << length):
        if step:
            position = lowest_bit(step)
            positions ^= <uint32_t>1 << position
            base_gain += position_gain[position]
            position_gain[position] = -position_gain[position]
        while True:
            gain, size, chosen = base_gain, popcount(positions), 0
            for line in range(count):
                line_gain = 2 * popcount(lines[line] ^ positions) - length
                worthwhile = line_gain * best_size > best_gain
                gain += worthwhile * line_gain
                chosen |= <uint32_t>worthwhile << line
            size += popcount(chosen)
            if gain * best_size <= best_gain * size:
                break
            best_gain, best_size = gain, size
            best = Choice(chosen, positions, ranks.of_score[size * (MAX_SSF_VIEW + 1) + gain])
            if best.rank >= enough:
                return best
    return best


cdef inline Choice best_choice(
    const Ranks* ranks, const uint32_t* lines, int count, int length, int enough
) noexcept nogil:
    """`search_view` through a table of views seen. `enough` must depend on the view alone."""
    if count * length > MAX_MEMO_VIEW:
        return search_view(ranks, lines, count, length, enough)
    cdef uint64_t key = 1
    cdef int line
    for line in range(count):
        key = key << length | lines[line]
    key = key << 4 | length
    cdef Memo* memo = &ranks.memo[(key * 0x9E3779B97F4A7C15ULL) >> (64 - MEMO_BITS)]
    if memo.key != key:
        memo[0] = Memo(key, search_view(ranks, lines, count, length, enough))
    return memo.choice
