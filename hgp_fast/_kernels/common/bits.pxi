# Rows of bits, in words and in bytes. A packed row here has 16 spare bytes.
# Leans on simd.pxd.

cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + 63) & ~63


cdef inline uint64_t low_bits(Py_ssize_t count) noexcept nogil:
    return ~<uint64_t>0 if count >= 64 else (<uint64_t>1 << count) - 1


cdef inline uint64_t has_bit(const uint64_t* words, Py_ssize_t bit) noexcept nogil:
    return (words[bit >> 6] >> (bit & 63)) & 1


cdef inline Py_ssize_t count_ones(const uint64_t* words, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t index, total = 0
    for index in range(count):
        total += popcount(words[index])
    return total


cdef inline void xor_into(
    uint64_t* target, const uint64_t* source, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(count):
        target[index] ^= source[index]


cdef inline void xor_blocks(
    uint64_t* target, const uint64_t* source, Py_ssize_t count
) noexcept nogil:
    """`xor_into` for rows that are padded to whole blocks."""
    cdef Py_ssize_t block, at
    for block in range((count + BLOCK_WORDS - 1) // BLOCK_WORDS):
        at = BLOCK_WORDS * block
        store_block(target + at, xor_block(xor_block(zero_block(), target + at), source + at))


cdef bint pack_bytes(const uint8_t* values, Py_ssize_t count, uint8_t* flat) noexcept nogil:
    """False if a value is neither 0 nor 1."""
    cdef Py_ssize_t block, whole = count // LANES
    cdef uint8_t tail[LANES]
    cdef vec chunk, seen = v_set(0)
    memset(tail, 0, LANES)
    if count % LANES:
        memcpy(tail, values + whole * LANES, count % LANES)
    for block in range(whole + 1):
        chunk = v_load(values + block * LANES if block < whole else <const uint8_t*>tail)
        seen = v_or(seen, chunk)
        store_word(flat + block * (LANES // 8), v_sign_bits(v_sub(v_set(0), chunk)))
    return v_at_least(seen, v_set(2)) == 0


cdef void unpack_bytes(const uint8_t* flat, Py_ssize_t count, uint8_t* values) noexcept nogil:
    cdef Py_ssize_t block, whole = count // LANES
    cdef uint8_t tail[LANES]
    for block in range(whole + 1):
        v_store(
            values + block * LANES if block < whole else <uint8_t*>tail,
            v_and(v_from_bits(load_word(flat + block * (LANES // 8))), v_set(1)),
        )
    memcpy(values + whole * LANES, tail, count % LANES)
