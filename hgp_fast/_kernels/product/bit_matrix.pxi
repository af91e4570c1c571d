# Matrices in the layout of core.pxd: transposes, parities, and lists of their ones.
# Leans on common/bits.pxi.

cdef inline void transpose_corner(
    const uint64_t* source, uint64_t* target, Py_ssize_t rows, Py_ssize_t lanes
) noexcept nogil:
    """The first 64 rows and lanes. The fewer there are, the less work."""
    if rows <= 32 and lanes <= 32:
        transpose_bit_tile(source, target, 5)
    elif lanes <= 16:
        transpose_narrow_tile(source, target, 4)
    elif rows <= 16:
        transpose_short_tile(source, target, 4)
    elif lanes <= 32:
        transpose_narrow_tile(source, target, 5)
    elif rows <= 32:
        transpose_short_tile(source, target, 5)
    else:
        transpose_bit_tile(source, target, 6)


cdef void transpose_bits(
    const uint64_t* source, uint64_t* target, Py_ssize_t rows, Py_ssize_t lanes
) noexcept nogil:
    cdef Py_ssize_t row, lane, at
    for lane in range(0, lanes, 64):
        for row in range(0, rows, 64):
            at = word_of(padded(rows), row, lane)
            transpose_corner(
                source + at, target + word_of(padded(lanes), lane, row), rows - row, lanes - lane
            )


cdef void transpose_bytes(
    const uint8_t* source, uint8_t* target, Py_ssize_t rows, Py_ssize_t lanes
) noexcept nogil:
    cdef Py_ssize_t block, strip
    cdef const uint8_t* tile
    cdef uint8_t* place
    for block in range((lanes + LANES - 1) // LANES):
        for strip in range((rows + 15) >> 4):
            tile = source + byte_of(padded(rows), 16 * strip, LANES * block)
            place = target + byte_of(padded(lanes), LANES * block, 16 * strip)
            if rows - 16 * strip > 8:
                transpose_byte_tile(tile, place, 64)
            else:
                transpose_half_byte_tile(tile, place)


cdef inline void mirror_residual(const Side* sides, Shot* shot, Py_ssize_t s) noexcept nogil:
    """Bring the other side's residual up to date with that of side `s`."""
    transpose_bits(shot.residual[s], shot.residual[1 - s], sides[s].checks, sides[s].lanes)


cdef inline Py_ssize_t residual_weight(const Side* side, const uint64_t* residual) noexcept nogil:
    cdef Py_ssize_t plane, total = 0
    for plane in range(side.planes):
        total += count_ones(residual + plane * side.check_rows, side.checks)
    return total


cdef inline uint64_t parity_of(
    Py_ssize_t degree, const int32_t* bits, const uint64_t* flips
) noexcept nogil:
    cdef Py_ssize_t k
    cdef uint64_t word = 0
    for k in range(degree):
        word ^= flips[bits[k]]
    return word


cdef inline void parities(
    const Side* side, const uint64_t* flips, uint64_t* syndrome
) noexcept nogil:
    """The syndrome of one plane of a side's flips."""
    cdef Py_ssize_t check, checks = side.checks
    cdef const int32_t* start = side.check_start
    cdef const int32_t* bits = side.check_bits
    if side.check_degree == 3:
        for check in range(checks):
            syndrome[check] = parity_of(3, bits + 3 * check, flips)
    elif side.check_degree == 4:
        for check in range(checks):
            syndrome[check] = parity_of(4, bits + 4 * check, flips)
    else:
        for check in range(checks):
            syndrome[check] = parity_of(start[check + 1] - start[check], bits + start[check], flips)


cdef inline Py_ssize_t check_words(const Side* side) noexcept nogil:
    return side.planes * side.check_rows


cdef inline Py_ssize_t bit_words(const Side* side) noexcept nogil:
    return side.planes * side.bit_rows


cdef inline void xor_matrix(
    uint64_t* target, const uint64_t* source, Py_ssize_t words
) noexcept nogil:
    """`xor_into` for whole matrices, whose padding makes whole vectors."""
    cdef Py_ssize_t tile, part, at
    for tile in range(words >> 6):
        for part in range(512 // LANES):
            at = 64 * tile + part * (LANES // 8)
            v_store(target + at, v_xor(v_load(target + at), v_load(source + at)))


# The ones of a sparse matrix are visited in two loops whose only branch is their end: one lists
# the words that are not zero, and one takes their bits. A branch on each word would mispredict.
cdef struct Hit:
    uint64_t lanes
    int32_t row, first_lane


cdef struct Site:
    int32_t row, lane


cdef inline Py_ssize_t list_hits(
    const uint64_t* matrix, Py_ssize_t padded_rows, Py_ssize_t planes, Hit* hits
) noexcept nogil:
    """`hits` has room for all that are not zero."""
    cdef Py_ssize_t plane, tile, part, row, found = 0
    cdef uint64_t rows
    for plane in range(planes):
        for tile in range(padded_rows >> 6):
            rows = 0
            for part in range(512 // LANES):
                row = part * (LANES // 8)
                rows |= v_nonzero_words(v_load(matrix + 64 * tile + row)) << row
            while rows:
                row = 64 * tile + lowest_bit(rows)
                rows &= rows - 1
                hits[found] = Hit(matrix[row], row, 64 * plane)
                found += 1
        matrix += padded_rows
    return found


cdef inline Site next_site(Hit* hits, Py_ssize_t* at) noexcept nogil:
    cdef Hit* hit = hits + at[0]
    cdef Site site = Site(hit.row, hit.first_lane + lowest_bit(hit.lanes))
    hit.lanes &= hit.lanes - 1
    at[0] += hit.lanes == 0
    return site
