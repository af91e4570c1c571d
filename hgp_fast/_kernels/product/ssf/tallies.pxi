# How many of its checks are unsatisfied, for each qubit. That gives its gain, and summed over a
# generator's qubits of one side, the weight of the view.
# Leans on bit_matrix.pxi.

cdef struct Tally:
    uint8_t* unsatisfied  # checks of each qubit, at [lane * stride + bit]; zero between shots
    uint8_t* majority  # for each bit, the count from which a flip gains
    Py_ssize_t stride


cdef inline Py_ssize_t view_weight(
    const Tally* across, const int32_t* rows, Py_ssize_t height, Py_ssize_t j
) noexcept nogil:
    cdef Py_ssize_t k, weight = 0
    for k in range(height):
        weight += across.unsatisfied[rows[k] * across.stride + j]
    return weight


cdef inline uint64_t heavy_views(
    const uint8_t* counts, Py_ssize_t stride, const int32_t* rows, Py_ssize_t height, vec least
) noexcept nogil:
    """Which of 64 views side by side weigh `least` or more."""
    cdef Py_ssize_t part, k
    cdef vec weights
    cdef uint64_t heavy = 0
    for part in range(64 // LANES):
        weights = v_set(0)
        for k in range(height):
            weights = v_add(weights, v_load(counts + rows[k] * stride + LANES * part))
        heavy |= v_at_least(weights, least) << (LANES * part)
    return heavy


cdef inline Py_ssize_t find_heavy_views(
    const Side* side, Py_ssize_t common_height, const Tally* across, const uint8_t* least_weights,
    uint8_t margin, Hit* hits,
) noexcept nogil:
    """List the generators whose views weigh enough: side 1's tallies, summed over a bit of side 0.

    `common_height` is the degree of all those bits, or 0.
    """
    cdef Py_ssize_t i, j, found = 0, height = common_height
    cdef Py_ssize_t bits = side.bits, stride = across.stride
    cdef const int32_t* rows = side.bit_checks
    cdef vec least = v_set(least_weights[height] + margin)
    cdef uint64_t heavy
    for i in range(bits):
        if not common_height:
            height = degree_of(side, i)
            least = v_set(least_weights[height] + margin)
        for j in range(0, stride, 64):
            heavy = heavy_views(across.unsatisfied + j, stride, rows, height, least)
            if heavy:
                hits[found] = Hit(heavy, i, j)
                found += 1
        rows += height
    return found


cdef inline Site* count_check(
    Py_ssize_t degree, const int32_t* bits, const Tally* tally, int32_t lane, Site* gaining
) noexcept nogil:
    cdef uint8_t* counts = tally.unsatisfied + lane * tally.stride
    cdef const uint8_t* majority = tally.majority
    cdef Py_ssize_t k, bit
    cdef uint8_t count
    for k in range(degree):
        bit = bits[k]
        count = counts[bit] + 1
        counts[bit] = count
        if count == majority[bit]:
            gaining[0] = Site(bit, lane)
            gaining += 1
    return gaining


cdef inline Site* tally_check(
    const Side* side, const Tally* tally, Py_ssize_t check, int32_t lane, Site* gaining
) noexcept nogil:
    """Count an unsatisfied check. Appends the qubits that it gives a majority; returns the end."""
    if side.check_degree == 3:
        return count_check(3, side.check_bits + 3 * check, tally, lane, gaining)
    if side.check_degree == 4:
        return count_check(4, side.check_bits + 4 * check, tally, lane, gaining)
    cdef Py_ssize_t start = side.check_start[check], end = side.check_start[check + 1]
    return count_check(end - start, side.check_bits + start, tally, lane, gaining)


cdef inline void add_to_each(
    Py_ssize_t degree, const int32_t* bits, uint8_t* counts, int change
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(degree):
        counts[bits[k]] += change


cdef inline void add_to_tally(
    const Side* side, const Tally* tally, Py_ssize_t check, Py_ssize_t lane, int change
) noexcept nogil:
    cdef uint8_t* counts = tally.unsatisfied + lane * tally.stride
    cdef const int32_t* start = side.check_start
    if side.check_degree == 3:
        add_to_each(3, side.check_bits + 3 * check, counts, change)
    elif side.check_degree == 4:
        add_to_each(4, side.check_bits + 4 * check, counts, change)
    else:
        add_to_each(start[check + 1] - start[check], side.check_bits + start[check], counts, change)
