# How many of its checks are unsatisfied, for each qubit. That gives its gain, and summed over a
# generator's qubits of one side, the weight of the view.

cdef struct Tally:
    uint8_t* unsatisfied  # checks of each qubit, at [lane * stride + bit]; zero between shots
    uint8_t* majority  # for each bit, the count from which a flip gains
    Py_ssize_t stride


cdef inline Py_ssize_t find_heavy_views(
    Py_ssize_t height, const int32_t* rows, const Tally* tally, Py_ssize_t width, uint8_t least,
    int32_t i, Hit* hits,
) noexcept nogil:
    """List the generators (i, j) whose views weigh `least` or more: side 1's tallies, summed."""
    cdef Py_ssize_t block, k, found = 0, stride = tally.stride
    cdef const uint8_t* counts = tally.unsatisfied
    cdef vec weights
    cdef uint64_t heavy
    for block in range((width + LANES - 1) >> lowest_bit(LANES)):
        weights = v_set(0)
        for k in range(height):
            weights = v_add(weights, v_load(counts + rows[k] * stride + block * LANES))
        heavy = v_at_least(weights, v_set(least))
        hits[found] = Hit(heavy, i, block * LANES)
        found += heavy != 0
    return found


cdef inline Py_ssize_t tally_check(
    const Side* side, const Tally* tally, Py_ssize_t check, int32_t lane, Site* gaining
) noexcept nogil:
    """Count an unsatisfied check, and list the qubits that it gives a majority."""
    cdef uint8_t* counts = tally.unsatisfied + lane * tally.stride
    cdef const uint8_t* majority = tally.majority
    cdef const int32_t* bit = side.check_bits + side.check_start[check]
    cdef const int32_t* end = side.check_bits + side.check_start[check + 1]
    cdef Py_ssize_t at, found = 0
    cdef uint8_t count
    while bit != end:
        at = bit[0]
        count = counts[at] + 1
        counts[at] = count
        gaining[found] = Site(at, lane)
        found += count == majority[at]
        bit += 1
    return found


cdef inline void add_to_tally(
    const Side* side, const Tally* tally, Py_ssize_t check, Py_ssize_t lane, int change
) noexcept nogil:
    cdef uint8_t* counts = tally.unsatisfied + lane * tally.stride
    cdef const int32_t* bit = side.check_bits + side.check_start[check]
    cdef const int32_t* end = side.check_bits + side.check_start[check + 1]
    while bit != end:
        counts[bit[0]] += change
        bit += 1
