# Between matrices and the flat syndromes and corrections of callers. A flat buffer here has 16
# spare bytes, so whole words may be read and written.
# Leans on common/bits.pxi.

cdef inline bint load_flat(
    const uint8_t* row, Py_ssize_t count, bint packed, uint8_t* flat
) noexcept nogil:
    """False if a value is neither 0 nor 1, or a bit beyond the last is set."""
    if not packed:
        return pack_bytes(row, count, flat)
    memcpy(flat, row, (count + 7) >> 3)
    return not (count & 7 and flat[count >> 3] >> (count & 7))


cdef Py_ssize_t read_rows(
    const uint8_t* flat, uint64_t* matrix, Py_ssize_t rows, Py_ssize_t lanes
) noexcept nogil:
    """Returns the number of ones."""
    cdef Py_ssize_t plane, row, position, ones = 0
    cdef uint64_t mask, word
    for plane in range(padded(lanes) >> 6):
        mask = low_bits(lanes - 64 * plane)
        position = 64 * plane
        if lanes & 7 == 0:
            for row in range(rows):
                matrix[row] = word = load_word(flat + 8 * plane + row * (lanes >> 3)) & mask
                ones += popcount(word)
        else:
            for row in range(rows):
                word = load_word(flat + (position >> 3)) >> (position & 7)
                if mask >> 57:
                    word |= (<uint64_t>flat[(position >> 3) + 8] << 1) << (63 - (position & 7))
                matrix[row] = word & mask
                ones += popcount(word & mask)
                position += lanes
        matrix += padded(rows)
    return ones


cdef inline void append_word(uint8_t* flat, Py_ssize_t position, uint64_t word) noexcept nogil:
    """The byte of `position` must be zero from there on, as the previous word leaves it."""
    flat += position >> 3
    store_word(flat, flat[0] | word << (position & 7))
    flat[8] = <uint8_t>((word >> 56) << (position & 7) >> 8)


cdef void append_rows(
    const uint64_t* matrix, Py_ssize_t rows, Py_ssize_t lanes, uint8_t* flat, Py_ssize_t position
) noexcept nogil:
    """Write the rows from bit `position` on, keeping the bits before it."""
    cdef Py_ssize_t plane, row, planes = padded(lanes) >> 6
    cdef uint64_t word
    if rows == 0 or lanes == 0:
        return
    if (position | lanes) & 7 == 0:
        flat += position >> 3
        # Backwards, because the last plane's words spill over the start of the next row.
        for plane in range(planes - 1, -1, -1):
            for row in range(rows):
                word = matrix[plane * padded(rows) + row]
                store_word(flat + 8 * plane + row * (lanes >> 3), word)
        return
    flat[position >> 3] &= low_bits(position & 7)
    if lanes <= 56:
        # The open byte stays in a register: read back, it would wait for each store.
        word = flat[position >> 3]
        for row in range(rows):
            word |= matrix[row] << (position & 7)
            store_word(flat + (position >> 3), word)
            word >>= ((position & 7) + lanes) & -8
            position += lanes
        return
    if planes == 1:
        for row in range(rows):
            append_word(flat, position + row * lanes, matrix[row])
        return
    for row in range(rows):
        for plane in range(planes):
            append_word(flat, position + 64 * plane, matrix[plane * padded(rows) + row])
        position += lanes
