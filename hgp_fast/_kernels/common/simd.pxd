# The primitives of simd.h.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy


cdef extern from "simd.h" nogil:
    enum:
        LANES
        BLOCK_WORDS
        SUMS_BY_MASK

    ctypedef struct Block:
        pass

    # For a large function that must be inlined all the same, so that its constants fold.
    ctypedef void inlined_void "__attribute__((always_inline)) void"
    ctypedef struct vec:
        pass

    int popcount(uint64_t word)
    int lowest_bit(uint64_t word)
    int highest_bit(uint64_t word)
    uint64_t load_word(const void* address)
    uint64_t load_lane_bits(const void* address)
    void store_word(void* address, uint64_t word)

    int64_t masked_sum(const int32_t* values, const uint64_t* a, const uint64_t* b, long words)

    Block zero_block()
    Block xor_block(Block block, const uint64_t* words)
    void store_block(uint64_t* words, Block block)

    vec v_load(const void* address)
    void v_store(void* address, vec a)
    vec v_set(uint8_t byte)
    vec v_and(vec a, vec b)
    vec v_or(vec a, vec b)
    vec v_xor(vec a, vec b)
    vec v_add(vec a, vec b)
    vec v_sub(vec a, vec b)
    vec v_shrink(vec a, uint16_t eighths)
    vec v_shrink_finely(vec a, uint16_t sixteenths)
    vec v_add_saturated(vec a, vec b)
    vec v_sub_saturated(vec a, vec b)
    vec v_add_capped(vec a, vec b)
    vec v_sub_floored(vec a, vec b)
    void v_pool_groups(vec* least, vec* second, vec* signs)
    vec v_gather(const uint8_t* values, const int32_t* at, long quads, uint8_t filler)
    vec v_look_up(uint64_t table, vec index)
    vec v_quarter(vec a)
    vec v_min(vec a, vec b)
    vec v_min_signed(vec a, vec b)
    vec v_max(vec a, vec b)
    vec v_mean(vec a, vec b)
    vec v_scale(vec a, vec factor)
    vec v_pick(vec mask, vec yes, vec no)
    vec v_abs(vec a)
    vec v_negate_where(vec sign, vec a)
    vec v_pick_equal(vec a, vec b, vec yes, vec no)
    vec v_from_bits(uint64_t bits)
    uint64_t v_sign_bits(vec a)
    uint64_t v_at_least(vec a, vec b)
    uint64_t v_nonzero_words(vec a)

    void gather_bytes(uint8_t* target, const uint8_t* values, const int32_t* at, long count)
    void transpose_byte_tile(const uint8_t* source, uint8_t* target, int step)
    void transpose_half_byte_tile(const uint8_t* source, uint8_t* target)
    void transpose_bit_tile(const uint64_t* source, uint64_t* target, int levels)
    void transpose_narrow_tile(const uint64_t* source, uint64_t* target, int levels)
    void transpose_short_tile(const uint64_t* source, uint64_t* target, int levels)


cdef inline uint64_t word_of_row(
    const uint8_t* row, Py_ssize_t size, Py_ssize_t index
) noexcept nogil:
    """From a caller's row of `size` bytes, which has none to spare."""
    cdef uint64_t word = 0
    if 8 * index + 8 <= size:
        return load_word(row + 8 * index)
    memcpy(&word, row + 8 * index, size - 8 * index)
    return word
