# Makes a correction cheaper by adding cycles: sets of columns with no syndrome.
# Leans on graph.pxd and bits.pxi.
#
# Elimination leaves a basis of columns, each in a slot, and spare columns that depend on them.
# A spare column and the slots that sum to it are a cycle. The best cycle is applied until none
# helps, and then the best pair. A spare column that gets flipped joins the basis, so that one
# step always reaches every correction with one new column, and a pair those with two.

cdef enum:
    MOST_PAIRED = 64


cdef struct Cycles:
    Draft* draft
    Py_ssize_t count, words
    uint64_t* slots  # [cycle][word]
    int32_t* spare  # [cycle]: its column outside the basis
    int64_t* change  # [cycle]: what applying it adds to the cost
    int32_t* touched  # room for a list of cycles
    int32_t* basis  # [slot]: its column
    int32_t* slot_change  # [slot]: what flipping that column adds
    # Where most columns cost the same, their slots are counted, not visited.
    int32_t usual_change
    uint64_t* unusual  # a bit for each slot


cdef inline void price_slot(Cycles* cycles, Py_ssize_t slot) noexcept nogil:
    cycles.slot_change[slot] = cost_to_flip(cycles.draft, cycles.basis[slot])
    cycles.unusual[slot >> 6] &= ~bit_of(slot)
    cycles.unusual[slot >> 6] |= (
        <uint64_t>(cycles.slot_change[slot] != cycles.usual_change) << (slot & 63)
    )


cdef inline int64_t shared_change(
    const Cycles* cycles, const uint64_t* first, const uint64_t* second
) noexcept nogil:
    cdef Py_ssize_t index
    cdef uint64_t word
    cdef int64_t total = 0, usual = 0
    if SUMS_BY_MASK:
        return masked_sum(cycles.slot_change, first, second, cycles.words)
    for index in range(cycles.words):
        word = first[index] & second[index]
        usual += popcount(word & ~cycles.unusual[index])
        word &= cycles.unusual[index]
        while word:
            total += cycles.slot_change[64 * index + lowest_bit(word)]
            word &= word - 1
    return total + usual * cycles.usual_change


cdef inline void price_cycle(Cycles* cycles, Py_ssize_t cycle) noexcept nogil:
    cdef const uint64_t* slots = cycles.slots + cycle * cycles.words
    cycles.change[cycle] = (
        cost_to_flip(cycles.draft, cycles.spare[cycle]) + shared_change(cycles, slots, slots)
    )


cdef inline Py_ssize_t flip_cycle(Cycles* cycles, Py_ssize_t cycle) noexcept nogil:
    """Returns the slot of a column that it took back, or -1."""
    cdef Py_ssize_t index, slot, freed = -1, words = cycles.words
    cdef const uint64_t* own = cycles.slots + cycle * words
    cdef uint64_t word
    flip_column(cycles.draft, cycles.spare[cycle])
    for index in range(words):
        word = own[index]
        while word:
            slot = 64 * index + lowest_bit(word)
            word &= word - 1
            flip_column(cycles.draft, cycles.basis[slot])
            price_slot(cycles, slot)
            if cycles.slot_change[slot] > 0:
                freed = slot
    return freed


cdef inline void reprice_word(Cycles* cycles, Py_ssize_t index, uint64_t flipped) noexcept nogil:
    """For the cycles that hold any of the `flipped` slots of one word."""
    cdef const uint64_t* column = cycles.slots + index
    cdef const int32_t* slot_change = cycles.slot_change + 64 * index
    cdef int32_t* touched = cycles.touched
    cdef Py_ssize_t other, count = 0, words = cycles.words
    cdef uint64_t word, unusual = cycles.unusual[index]
    cdef int64_t total
    # Listed first: a branch on each cycle would be a coin toss.
    for other in range(cycles.count):
        touched[count] = other
        count += column[other * words] & flipped != 0
    for other in range(count):
        word = column[touched[other] * words] & flipped
        total = popcount(word & ~unusual) * <int64_t>cycles.usual_change
        word &= unusual
        while word:
            total += slot_change[lowest_bit(word)]
            word &= word - 1
        cycles.change[touched[other]] += 2 * total


cdef Py_ssize_t apply_cycle(Cycles* cycles, Py_ssize_t cycle) noexcept nogil:
    """`flip_cycle`, which keeps the prices of all cycles."""
    cdef Py_ssize_t index, freed = flip_cycle(cycles, cycle)
    cdef const uint64_t* own = cycles.slots + cycle * cycles.words
    cdef int64_t undo = -cycles.change[cycle]
    for index in range(cycles.words):
        if own[index]:
            reprice_word(cycles, index, own[index])
    cycles.change[cycle] = undo
    return freed


cdef void exchange(Cycles* cycles, Py_ssize_t cycle, Py_ssize_t slot) noexcept nogil:
    """Let a cycle's spare column and the column in one of its slots change places."""
    cdef Py_ssize_t other, words = cycles.words
    cdef uint64_t* slots
    cycles.spare[cycle], cycles.basis[slot] = cycles.basis[slot], cycles.spare[cycle]
    price_slot(cycles, slot)
    for other in range(cycles.count):
        slots = cycles.slots + other * words
        if other != cycle and has_bit(slots, slot):
            xor_into(slots, cycles.slots + cycle * words, words)
            toggle_bit(slots, slot)
            price_cycle(cycles, other)


cdef Py_ssize_t cheapest_cycles(
    const Cycles* cycles, Py_ssize_t most, Py_ssize_t* best
) noexcept nogil:
    cdef Py_ssize_t cycle, place, found = 0
    cdef const int64_t* change = cycles.change
    for cycle in range(cycles.count):
        if found == most and change[cycle] >= change[best[most - 1]]:
            continue
        found = min(found + 1, most)
        place = found - 1
        while place and change[best[place - 1]] > change[cycle]:
            best[place] = best[place - 1]
            place -= 1
        best[place] = cycle
    return found


cdef bint find_pair(const Cycles* cycles, Py_ssize_t paired, Py_ssize_t* pair) noexcept nogil:
    cdef Py_ssize_t best[MOST_PAIRED]
    cdef Py_ssize_t first, second, found = cheapest_cycles(cycles, paired, best)
    cdef int64_t change, least = 0
    for first in range(found):
        for second in range(first):
            change = cycles.change[best[first]] + cycles.change[best[second]] - 2 * shared_change(
                cycles,
                cycles.slots + best[first] * cycles.words,
                cycles.slots + best[second] * cycles.words,
            )
            if change < least:
                least, pair[0], pair[1] = change, best[first], best[second]
    return least < 0


cdef int64_t descend(Cycles* cycles, Py_ssize_t paired, Watch watch) except 1 nogil:
    """Returns the change in cost. Each step lowers it, so this ends."""
    cdef Py_ssize_t chosen[2]
    cdef Py_ssize_t freed[2]
    cdef Py_ssize_t index, steps
    cdef int64_t total = 0
    for index in range(cycles.count):
        price_cycle(cycles, index)
    while cheapest_cycles(cycles, 1, chosen):
        watch.note_work(cycles.count * cycles.words)
        if cycles.change[chosen[0]] < 0:
            steps = 1
        elif paired and find_pair(cycles, paired, chosen):
            steps = 2
        else:
            break
        for index in range(steps):
            total += cycles.change[chosen[index]]
            freed[index] = apply_cycle(cycles, chosen[index])
        for index in range(steps):
            if (
                freed[index] >= 0
                and has_bit(cycles.slots + chosen[index] * cycles.words, freed[index])
                and cycles.slot_change[freed[index]] > 0
                and has_bit(cycles.draft.flips, cycles.spare[chosen[index]])
            ):
                exchange(cycles, chosen[index], freed[index])
    return total
