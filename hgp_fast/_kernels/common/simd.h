/* Vector primitives on LANES bytes. Every branch computes the same values; only the width and
   the instructions differ. Needs GCC or Clang and a little-endian target. */
#ifndef HGP_FAST_SIMD_H
#define HGP_FAST_SIMD_H

#include <stdint.h>
#include <string.h>

#if !defined(__GNUC__) || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "hgp_fast needs GCC or Clang and a little-endian target"
#endif

#if defined(__AVX512BW__) && !defined(NARROW_VECTORS)
#include <immintrin.h>
#define LANES 64
#define X86(op, a, b) ((vec)_mm512_##op((__m512i)(a), (__m512i)(b)))
#elif defined(__AVX2__)
#include <immintrin.h>
#define LANES 32
#define X86(op, a, b) ((vec)_mm256_##op((__m256i)(a), (__m256i)(b)))
#elif defined(__SSE2__)
#include <emmintrin.h>
#define LANES 16
#define X86(op, a, b) ((vec)_mm_##op((__m128i)(a), (__m128i)(b)))
#else
#define LANES 16
#if defined(__aarch64__)
#include <arm_neon.h>
#endif
#endif

#define PRIMITIVE static inline __attribute__((always_inline, unused))

typedef uint8_t vec __attribute__((vector_size(LANES)));
typedef int8_t vec_signed __attribute__((vector_size(LANES)));
typedef uint16_t vec_pairs __attribute__((vector_size(LANES)));
typedef int16_t vec_signed_pairs __attribute__((vector_size(LANES)));
typedef uint64_t vec_words __attribute__((vector_size(LANES)));

#define popcount(word) __builtin_popcountll(word)
#define lowest_bit(word) __builtin_ctzll(word)
#define highest_bit(word) (63 - __builtin_clzll(word))

PRIMITIVE uint64_t load_word(const void *p) { uint64_t w; memcpy(&w, p, 8); return w; }
PRIMITIVE uint64_t load_lane_bits(const void *p) {
    uint64_t bits = 0;
    memcpy(&bits, p, LANES / 8);
    return bits;
}
PRIMITIVE void store_word(void *p, uint64_t w) { memcpy(p, &w, 8); }

PRIMITIVE vec v_load(const void *p) { vec v; memcpy(&v, p, LANES); return v; }
PRIMITIVE void v_store(void *p, vec v) { memcpy(p, &v, LANES); }
PRIMITIVE vec v_set(uint8_t x) { return (vec){0} + x; }
PRIMITIVE vec v_and(vec a, vec b) { return a & b; }
PRIMITIVE vec v_or(vec a, vec b) { return a | b; }
PRIMITIVE vec v_xor(vec a, vec b) { return a ^ b; }
PRIMITIVE vec v_add(vec a, vec b) { return a + b; }
PRIMITIVE vec v_sub(vec a, vec b) { return a - b; }

/* Signed saturating sums, and unsigned ones; unsigned extremes and means, rounded up; and the
   interleaving of each 16-byte group. */
#if defined(X86)
PRIMITIVE vec v_add_saturated(vec a, vec b) { return X86(adds_epi8, a, b); }
PRIMITIVE vec v_sub_saturated(vec a, vec b) { return X86(subs_epi8, a, b); }
PRIMITIVE vec v_add_capped(vec a, vec b) { return X86(adds_epu8, a, b); }
PRIMITIVE vec v_sub_floored(vec a, vec b) { return X86(subs_epu8, a, b); }
PRIMITIVE vec v_min(vec a, vec b) { return X86(min_epu8, a, b); }
PRIMITIVE vec v_max(vec a, vec b) { return X86(max_epu8, a, b); }
PRIMITIVE vec v_mean(vec a, vec b) { return X86(avg_epu8, a, b); }
PRIMITIVE vec v_zip_low(vec a, vec b) { return X86(unpacklo_epi8, a, b); }
PRIMITIVE vec v_zip_high(vec a, vec b) { return X86(unpackhi_epi8, a, b); }
#elif defined(__aarch64__)
#define NEON(op, type, a, b) ((vec)op((type)(a), (type)(b)))
PRIMITIVE vec v_add_saturated(vec a, vec b) { return NEON(vqaddq_s8, int8x16_t, a, b); }
PRIMITIVE vec v_sub_saturated(vec a, vec b) { return NEON(vqsubq_s8, int8x16_t, a, b); }
PRIMITIVE vec v_add_capped(vec a, vec b) { return NEON(vqaddq_u8, uint8x16_t, a, b); }
PRIMITIVE vec v_sub_floored(vec a, vec b) { return NEON(vqsubq_u8, uint8x16_t, a, b); }
PRIMITIVE vec v_min(vec a, vec b) { return NEON(vminq_u8, uint8x16_t, a, b); }
PRIMITIVE vec v_max(vec a, vec b) { return NEON(vmaxq_u8, uint8x16_t, a, b); }
PRIMITIVE vec v_mean(vec a, vec b) { return NEON(vrhaddq_u8, uint8x16_t, a, b); }
PRIMITIVE vec v_zip_low(vec a, vec b) { return NEON(vzip1q_u8, uint8x16_t, a, b); }
PRIMITIVE vec v_zip_high(vec a, vec b) { return NEON(vzip2q_u8, uint8x16_t, a, b); }
#else
#define EACH_LANE(value) vec r = {0}; for (int k = 0; k < LANES; k++) r[k] = (value); return r
PRIMITIVE uint8_t saturate(int x) { return (uint8_t)(x > 127 ? 127 : x < -128 ? -128 : x); }
PRIMITIVE vec v_add_saturated(vec a, vec b) { EACH_LANE(saturate((int8_t)a[k] + (int8_t)b[k])); }
PRIMITIVE vec v_sub_saturated(vec a, vec b) { EACH_LANE(saturate((int8_t)a[k] - (int8_t)b[k])); }
PRIMITIVE vec v_add_capped(vec a, vec b) { EACH_LANE(a[k] + b[k] > 255 ? 255 : a[k] + b[k]); }
PRIMITIVE vec v_sub_floored(vec a, vec b) { EACH_LANE(a[k] > b[k] ? a[k] - b[k] : 0); }
PRIMITIVE vec v_min(vec a, vec b) { EACH_LANE(a[k] < b[k] ? a[k] : b[k]); }
PRIMITIVE vec v_max(vec a, vec b) { EACH_LANE(a[k] > b[k] ? a[k] : b[k]); }
PRIMITIVE vec v_mean(vec a, vec b) { EACH_LANE((a[k] + b[k] + 1) / 2); }
PRIMITIVE vec v_zip_low(vec a, vec b) { EACH_LANE(k & 1 ? b[k / 2] : a[k / 2]); }
PRIMITIVE vec v_zip_high(vec a, vec b) { EACH_LANE(k & 1 ? b[8 + k / 2] : a[8 + k / 2]); }
#endif

PRIMITIVE vec v_quarter(vec x) { return (vec)((vec_pairs)x >> 2) & 0x3f; }

/* x - floor(x * eighths / 8), for x * eighths < 256. */
PRIMITIVE vec v_shrink(vec x, uint16_t eighths) {
    if (__builtin_expect(eighths == 2, 1)) return v_mean(x, v_mean(x, v_set(0)));
    return x - ((vec)(((vec_pairs)x * eighths) >> 3) & 0x1f);
}

/* x - floor(x * sixteenths / 16), for x * sixteenths < 256. */
PRIMITIVE vec v_shrink_finely(vec x, uint16_t sixteenths) {
    return x - ((vec)(((vec_pairs)x * sixteenths) >> 4) & 0x0f);
}

/* Byte `index` of the word `table`, or its last one. */
PRIMITIVE vec v_look_up(uint64_t table, vec index) {
    index = v_min(index, v_set(7));
#if LANES > 16
    return X86(shuffle_epi8, (vec_words){0} + table, index);
#elif defined(__aarch64__)
    return NEON(vqtbl1q_u8, uint8x16_t, (vec_words){0} + table, index);
#else
    vec found = {0};
    for (uint8_t k = 0; k < 8; k++) found |= (vec)(index == k) & (uint8_t)(table >> 8 * k);
    return found;
#endif
}

/* x * factor / 128 in signed bytes, rounded down. */
PRIMITIVE vec v_scale(vec x, vec factor) {
    vec_signed_pairs even = ((vec_signed_pairs)((vec_pairs)x << 8) >> 8)
                          * ((vec_signed_pairs)((vec_pairs)factor << 8) >> 8);
    vec_signed_pairs odd = ((vec_signed_pairs)x >> 8) * ((vec_signed_pairs)factor >> 8);
    return (vec)((((vec_pairs)even >> 7) & 0x00ff) | (((vec_pairs)odd << 1) & 0xff00));
}

PRIMITIVE vec v_min_signed(vec a, vec b) {
#if LANES > 16
    return X86(min_epi8, a, b);
#else
    return v_min(a ^ 0x80, b ^ 0x80) ^ 0x80;
#endif
}

/* `yes` in the lanes where `mask` is 0xff, and `no` where it is 0. */
PRIMITIVE vec v_pick(vec mask, vec yes, vec no) { return no ^ (mask & (yes ^ no)); }

/* v_sign_bits: bit k is the top bit of lane k.   v_from_bits: lane k is 0xff where bit k is set.
   v_negate_where: -x in the lanes where `sign` is negative.   v_abs: -128 gives 128. */
#if LANES == 64
PRIMITIVE uint64_t v_sign_bits(vec a) { return _mm512_movepi8_mask((__m512i)a); }
PRIMITIVE vec v_from_bits(uint64_t bits) { return (vec)_mm512_movm_epi8(bits); }
PRIMITIVE vec v_abs(vec a) { return (vec)_mm512_abs_epi8((__m512i)a); }
PRIMITIVE vec v_negate_where(vec sign, vec x) {
    __m512i zero = _mm512_setzero_si512();
    __mmask64 negative = _mm512_test_epi8_mask((__m512i)sign, _mm512_set1_epi8(-128));
    return (vec)_mm512_mask_sub_epi8((__m512i)x, negative, zero, (__m512i)x);
}
PRIMITIVE vec v_pick_equal(vec a, vec b, vec yes, vec no) {
    __mmask64 equal = _mm512_cmpeq_epi8_mask((__m512i)a, (__m512i)b);
    return (vec)_mm512_mask_blend_epi8(equal, (__m512i)no, (__m512i)yes);
}
PRIMITIVE uint64_t v_at_least(vec a, vec b) {
    return _mm512_cmpge_epu8_mask((__m512i)a, (__m512i)b);
}
#else
#define BIT_OF_LANE ((vec)((vec_words){0} + 0x8040201008040201u))
#if LANES == 32
PRIMITIVE uint64_t v_sign_bits(vec a) { return (uint32_t)_mm256_movemask_epi8((__m256i)a); }
PRIMITIVE vec v_spread_bytes(uint64_t bits) {
    const uint64_t ones = 0x0101010101010101u;
    return X86(shuffle_epi8, _mm256_set1_epi32((int)bits),
               ((vec_words){0, ones, 2 * ones, 3 * ones}));
}
PRIMITIVE vec v_abs(vec a) { return (vec)_mm256_abs_epi8((__m256i)a); }
PRIMITIVE vec v_negate_where(vec sign, vec x) { return X86(sign_epi8, x, sign | 1); }
#else
PRIMITIVE uint64_t v_sign_bits(vec a) {
#if defined(X86)
    return (uint32_t)_mm_movemask_epi8((__m128i)a);
#else
    vec_words tops = (vec_words)(a & 0x80);
    const uint64_t gather = 0x0002040810204081u;
    return (tops[0] * gather) >> 56 | ((tops[1] * gather) >> 56) << 8;
#endif
}
PRIMITIVE vec v_spread_bytes(uint64_t bits) {
    const uint64_t ones = 0x0101010101010101u;
    return (vec)(vec_words){(bits & 0xff) * ones, (bits >> 8 & 0xff) * ones};
}
PRIMITIVE vec v_abs(vec a) { return v_min(a, -a); }
PRIMITIVE vec v_negate_where(vec sign, vec x) {
    vec negative = (vec)((vec_signed)sign < 0);
    return (x ^ negative) - negative;
}
#endif
PRIMITIVE vec v_from_bits(uint64_t bits) {
#if defined(__AVX512VL__)
    return (vec)_mm256_movm_epi8(bits);
#else
    return (vec)((v_spread_bytes(bits) & BIT_OF_LANE) == BIT_OF_LANE);
#endif
}
PRIMITIVE vec v_pick_equal(vec a, vec b, vec yes, vec no) {
    return v_pick((vec)(a == b), yes, no);
}
PRIMITIVE uint64_t v_at_least(vec a, vec b) { return v_sign_bits((vec)(v_max(a, b) == a)); }
#endif

/* Rotate each 16-byte group by a constant count of bytes. */
#if LANES == 64
#define v_rotate_groups(a, bytes) ((vec)_mm512_alignr_epi8((__m512i)(a), (__m512i)(a), bytes))
#elif LANES == 32
#define v_rotate_groups(a, bytes) ((vec)_mm256_alignr_epi8((__m256i)(a), (__m256i)(a), bytes))
#elif defined(__SSE2__)
#define v_rotate_groups(a, bytes) \
    ((vec)(_mm_srli_si128((__m128i)(a), bytes) | _mm_slli_si128((__m128i)(a), 16 - (bytes))))
#elif defined(__aarch64__)
#define v_rotate_groups(a, bytes) ((vec)vextq_u8((uint8x16_t)(a), (uint8x16_t)(a), bytes))
#else
PRIMITIVE vec v_rotate_groups(vec a, int bytes) { EACH_LANE(a[(k + bytes) % 16]); }
#endif

/* Every lane gets those of its 16-byte group: the least and the next least, and the sum of signs. */
PRIMITIVE void v_pool_groups(vec *least, vec *second, vec *signs) {
#define POOL(bytes) { \
        vec other = v_rotate_groups(*least, bytes); \
        *second = v_min(v_min(*second, v_rotate_groups(*second, bytes)), v_max(*least, other)); \
        *least = v_min(*least, other); \
        *signs ^= v_rotate_groups(*signs, bytes); \
    }
    POOL(8) POOL(4) POOL(2) POOL(1)
}

/* Rows of bits are summed four words at a time, whatever LANES is. */
#define BLOCK_WORDS 4
typedef uint64_t block_part __attribute__((vector_size(LANES > 16 ? 32 : 16)));
typedef struct { block_part parts[LANES > 16 ? 1 : 2]; } Block;
PRIMITIVE Block zero_block(void) { return (Block){{{0}}}; }
PRIMITIVE Block xor_block(Block block, const uint64_t *words) {
    for (size_t k = 0; k < sizeof(Block) / sizeof(block_part); k++) {
        block_part part;
        memcpy(&part, words + 2 * k, sizeof part);
        block.parts[k] ^= part;
    }
    return block;
}
PRIMITIVE void store_block(uint64_t *words, Block block) {
    for (size_t k = 0; k < sizeof(Block) / sizeof(block_part); k++)
        memcpy(words + 2 * k, &block.parts[k], sizeof(block_part));
}

/* The sum of the `values` whose bits are set in both rows of words. Each is below 2^23 in size. */
#if defined(__AVX512BW__)
#define SUMS_BY_MASK 1
PRIMITIVE int64_t masked_sum(const int32_t *values, const uint64_t *a, const uint64_t *b, long words) {
    __m512i total = _mm512_setzero_si512();
    for (long start = 0; start < words; start += 32) {
        __m512i sums[2] = {_mm512_setzero_si512(), _mm512_setzero_si512()};
        for (long word = start; word < words && word < start + 32; word++) {
            for (int k = 0; k < 4; k++) {
                __mmask16 set = (a[word] & b[word]) >> 16 * k;
                sums[k & 1] = _mm512_add_epi32(
                    sums[k & 1], _mm512_maskz_loadu_epi32(set, values + 64 * word + 16 * k));
            }
        }
        __m512i sum = _mm512_add_epi32(sums[0], sums[1]);
        total = _mm512_add_epi64(total, _mm512_add_epi64(
            _mm512_srai_epi64(sum, 32), _mm512_srai_epi64(_mm512_slli_epi64(sum, 32), 32)));
    }
    return _mm512_reduce_add_epi64(total);
}
#else
#define SUMS_BY_MASK 0
#define masked_sum(values, a, b, words) 0 /* Never called: a loop over the bits is quicker. */
#endif

/* Bit k is set where the 64-bit word k is not zero. */
PRIMITIVE uint64_t v_nonzero_words(vec a) {
#if LANES == 64
    return _mm512_test_epi64_mask((__m512i)a, (__m512i)a);
#elif LANES == 32
    return _mm256_movemask_pd((__m256d)((vec_words)a == 0)) ^ 15;
#else
    return (((vec_words)a)[0] != 0) | (((vec_words)a)[1] != 0) << 1;
#endif
}

/* Transpose 16 rows of LANES bytes, `step` apart, into LANES rows of 16 bytes, 64 apart. */
PRIMITIVE void transpose_byte_tile(const uint8_t *from, uint8_t *to, const int step) {
    vec rows[16], next[16];
    for (int k = 0; k < 16; k++) rows[k] = v_load(from + step * k);
#pragma GCC unroll 4
    for (int pass = 0; pass < 4; pass++) {
        for (int k = 0; k < 8; k++) {
            next[2 * k] = v_zip_low(rows[k], rows[k + 8]);
            next[2 * k + 1] = v_zip_high(rows[k], rows[k + 8]);
        }
        for (int k = 0; k < 16; k++) rows[k] = next[k];
    }
    for (int k = 0; k < 16; k++) {
        __attribute__((unused)) uint8_t *row = to + 64 * k;
#if LANES == 64
        _mm_storeu_si128((__m128i *)row, _mm512_castsi512_si128((__m512i)rows[k]));
        _mm_storeu_si128((__m128i *)(row + 1024), _mm512_extracti32x4_epi32((__m512i)rows[k], 1));
        _mm_storeu_si128((__m128i *)(row + 2048), _mm512_extracti32x4_epi32((__m512i)rows[k], 2));
        _mm_storeu_si128((__m128i *)(row + 3072), _mm512_extracti32x4_epi32((__m512i)rows[k], 3));
#elif LANES == 32
        _mm_storeu_si128((__m128i *)row, _mm256_castsi256_si128((__m256i)rows[k]));
        _mm_storeu_si128((__m128i *)(row + 1024), _mm256_extracti128_si256((__m256i)rows[k], 1));
#else
        v_store(row, rows[k]);
#endif
    }
}

/* The same for 8 rows that are 64 apart, in less than half the shuffles. */
PRIMITIVE void transpose_half_byte_tile(const uint8_t *from, uint8_t *to) {
    vec rows[8], next[8];
    for (int k = 0; k < 8; k++) rows[k] = v_load(from + 64 * k);
#pragma GCC unroll 3
    for (int pass = 0; pass < 3; pass++) {
        for (int k = 0; k < 4; k++) {
            next[2 * k] = v_zip_low(rows[k], rows[k + 4]);
            next[2 * k + 1] = v_zip_high(rows[k], rows[k + 4]);
        }
        for (int k = 0; k < 8; k++) rows[k] = next[k];
    }
    for (int k = 0; k < 8; k++)
        for (int word = 0; word < LANES / 8; word++)
            store_word(to + 64 * (2 * k + word % 2 + word / 2 * 16), ((vec_words)rows[k])[word]);
}

/* Transpose 2^levels words of as many bits, by exchanging ever smaller off-diagonal blocks. */
PRIMITIVE void transpose_bit_tile(const uint64_t *from, uint64_t *to, const int levels) {
    enum { WORDS = LANES / 8 };
    const int vectors = (1 << levels) / WORDS;
    vec_words rows[64 / WORDS], index = {0};
    for (int k = 0; k < WORDS; k++) index[k] = k;
    for (int k = 0; k < vectors; k++) rows[k] = (vec_words)v_load(from + WORDS * k);
#pragma GCC unroll 6
    for (int level = levels - 1; level >= 0; level--) {
        const int side = 1 << level;
        const uint64_t low = UINT64_MAX / ((UINT64_C(1) << side) + 1);
#pragma GCC unroll 32
        for (int k = 0; k < vectors; k++) {
            if (side < WORDS) {
                vec_words partner = {0}, upper = (vec_words)((index & side) != 0);
#if defined(__clang__)
                for (int w = 0; w < WORDS; w++) partner[w] = rows[k][w ^ side];
#else
                partner = __builtin_shuffle(rows[k], index ^ side);
#endif
                vec_words moved = (upper & (partner >> side)) | (~upper & (partner << side));
                rows[k] = ((upper ^ low) & rows[k]) | (~(upper ^ low) & moved);
            } else if (!(k & side / WORDS)) {
                vec_words change = ((rows[k] >> side) ^ rows[k + side / WORDS]) & low;
                rows[k] ^= change << side;
                rows[k + side / WORDS] ^= change;
            }
        }
    }
    for (int k = 0; k < vectors; k++) v_store(to + WORDS * k, (vec)rows[k]);
}

/* 64 words of 2^levels bits to 2^levels words of 64 bits, and back. The square blocks are put side
   by side, where one tile's work transposes them all. */
PRIMITIVE void transpose_narrow_tile(const uint64_t *from, uint64_t *to, const int levels) {
    const int side = 1 << levels;
    uint64_t folded[32];
    for (int k = 0; k < side; k += LANES / 8) {
        vec_words blocks = {0};
        for (int at = 0; at < 64; at += side) blocks |= (vec_words)v_load(from + at + k) << at;
        v_store(folded + k, (vec)blocks);
    }
    transpose_bit_tile(folded, to, levels);
}

PRIMITIVE void transpose_short_tile(const uint64_t *from, uint64_t *to, const int levels) {
    const int side = 1 << levels;
    uint64_t folded[32];
    transpose_bit_tile(from, folded, levels);
    for (int k = 0; k < side; k += LANES / 8) {
        vec_words blocks = (vec_words)v_load(folded + k);
        for (int at = 0; at < 64; at += side)
            v_store(to + at + k, (vec)((blocks >> at) & (UINT64_MAX >> (64 - side))));
    }
}

/* The first 4 * quads lanes of each 16-byte group are fetched, and the others are `filler`.
   `at` is [quad][group][4]. */
PRIMITIVE vec v_gather(const uint8_t *values, const int32_t *at, long quads, uint8_t filler) {
#if LANES == 32
#define TAKE(quad, k) \
    low = _mm_insert_epi8(low, values[at[8 * quad + k]], 4 * quad + k); \
    high = _mm_insert_epi8(high, values[at[8 * quad + 4 + k]], 4 * quad + k);
#define TAKE_QUAD(quad) if (quads > quad) { TAKE(quad, 0) TAKE(quad, 1) TAKE(quad, 2) TAKE(quad, 3) }
    __m128i low = _mm_set1_epi8(filler), high = low;
    TAKE_QUAD(0) TAKE_QUAD(1) TAKE_QUAD(2) TAKE_QUAD(3)
    return (vec)_mm256_set_m128i(high, low);
#else
    uint8_t lanes[LANES];
    memset(lanes, filler, LANES);
    for (int quad = 0; quad < quads; quad++)
        for (int k = 0; k < LANES / 4; k++) lanes[k / 4 * 16 + 4 * quad + k % 4] = values[*at++];
    return v_load(lanes);
#endif
}

/* Whole groups of 16. One store of each is quicker than 16, and so is the next load of it. */
PRIMITIVE void gather_bytes(uint8_t *target, const uint8_t *values, const int32_t *at, long count) {
    for (; count > 0; count -= 16, at += 16, target += 16) {
#ifdef __AVX2__
#define INSERT(k) group = _mm_insert_epi8(group, values[at[k]], k);
#define INSERT_4(k) INSERT(k) INSERT(k + 1) INSERT(k + 2) INSERT(k + 3)
        __m128i group = _mm_setzero_si128();
        INSERT_4(0) INSERT_4(4) INSERT_4(8) INSERT_4(12)
        _mm_storeu_si128((__m128i *)target, group);
#else
        for (int k = 0; k < 16; k++) target[k] = values[at[k]];
#endif
    }
}
#endif
