/* Finds the end of a run of ordinary bytes in JSON text, a vector or a word at a time. Private to remoting/wire. */
#pragma once

#include "common/base/slice.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

static inline bool is_plain(uint8_t byte)
{
    return byte >= ' ' && byte != '"' && byte != '\\';
}

/* How many bytes come before the first quote, backslash or control code. */
static inline size_t plain_bytes(const uint8_t *start, const uint8_t *end)
{
    const uint8_t *at = start;
#ifdef __SSE2__
    for (; end - at >= 16; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)(const void *)at);
        __m128i marks =
            _mm_or_si128(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('"')), _mm_cmpeq_epi8(bytes, _mm_set1_epi8('\\')));
        __m128i controls = _mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(' ' - 1)), bytes);
        unsigned found = (unsigned)_mm_movemask_epi8(_mm_or_si128(marks, controls));
        if (found)
            return (size_t)(at - start) + (size_t)__builtin_ctz(found);
    }
#endif
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    /* A borrow can mark a byte wrongly, but only above one that is marked rightly. */
    const uint64_t ones = 0x0101010101010101;
    for (; end - at >= 8; at += 8) {
        uint64_t word;
        memcpy(&word, at, sizeof word);
        uint64_t borrows = ((word ^ ones * '"') - ones) | ((word ^ ones * '\\') - ones) | (word - ones * ' ');
        uint64_t found = borrows & ~word & ones * 0x80;
        if (found)
            return (size_t)(at - start) + (size_t)__builtin_ctzll(found) / 8;
    }
#endif
    while (at < end && is_plain(*at))
        at++;
    return (size_t)(at - start);
}
