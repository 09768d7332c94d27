/* Counted strings and bounds-checked big-endian access: the only way that outside bytes are read. */
#pragma once

#include <string.h>

#include "common/base/compiler.h"

struct slice {
    const uint8_t *data; /* Borrowed, not NUL-terminated; NULL only when len is 0. */
    size_t len;
};

/* SLICE_INIT is for static initialisers, SLICE for expressions. Both take a string literal. */
// clang-format off
#define SLICE_INIT(literal) {(const uint8_t *)"" literal, sizeof(literal) - 1}
// clang-format on
#define SLICE(literal) ((struct slice)SLICE_INIT(literal))

/* The arguments of "%.*s". A peer's bytes go through PRINTABLE (text.h) instead. */
#define SLICE_ARGS(s) (int)(s).len, (s).len ? (const char *)(s).data : ""

static inline struct slice slice_of(const char *text)
{
    return (struct slice){(const uint8_t *)text, text ? strlen(text) : 0};
}

static inline bool slice_equal(struct slice a, struct slice b)
{
    return a.len == b.len && (a.len == 0 || memcmp(a.data, b.data, a.len) == 0);
}

static inline bool slice_starts_with(struct slice text, struct slice prefix)
{
    return text.len >= prefix.len && slice_equal((struct slice){text.data, prefix.len}, prefix);
}

static inline struct slice slice_skip(struct slice text, size_t len)
{
    ASSERT(len <= text.len);
    return len ? (struct slice){text.data + len, text.len - len} : text;
}

/* Copies the bytes to `out` and returns their end. */
static inline uint8_t *put_slice(uint8_t *out, struct slice bytes)
{
    if (bytes.len)
        memcpy(out, bytes.data, bytes.len);
    return out + bytes.len;
}

static inline uint16_t load_be16(const uint8_t *in)
{
    return (uint16_t)(in[0] << 8 | in[1]);
}

static inline uint32_t load_be32(const uint8_t *in)
{
    return (uint32_t)in[0] << 24 | (uint32_t)in[1] << 16 | (uint32_t)in[2] << 8 | in[3];
}

static inline uint64_t load_be64(const uint8_t *in)
{
    return (uint64_t)load_be32(in) << 32 | load_be32(in + 4);
}

/* The put_ functions return the end of what they wrote. */
static inline uint8_t *put_be16(uint8_t *out, uint16_t value)
{
    out[0] = (uint8_t)(value >> 8);
    out[1] = (uint8_t)value;
    return out + 2;
}

static inline uint8_t *put_be32(uint8_t *out, uint32_t value)
{
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    value = __builtin_bswap32(value);
#endif
    memcpy(out, &value, sizeof value);
    return out + sizeof value;
}

static inline uint8_t *put_be64(uint8_t *out, uint64_t value)
{
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    value = __builtin_bswap64(value);
#endif
    memcpy(out, &value, sizeof value);
    return out + sizeof value;
}

/* The take_ functions consume from the front of `in`, and leave it alone when it is too short. */
MUST_CHECK static inline bool take_bytes(struct slice *in, size_t len, struct slice *out)
{
    if (len > in->len)
        return false;
    *out = (struct slice){in->data, len};
    *in = slice_skip(*in, len);
    return true;
}

MUST_CHECK static inline bool take_u8(struct slice *in, uint8_t *out)
{
    struct slice raw;
    if (!take_bytes(in, sizeof *out, &raw))
        return false;
    *out = raw.data[0];
    return true;
}

MUST_CHECK static inline bool take_be16(struct slice *in, uint16_t *out)
{
    struct slice raw;
    if (!take_bytes(in, sizeof *out, &raw))
        return false;
    *out = load_be16(raw.data);
    return true;
}

MUST_CHECK static inline bool take_be32(struct slice *in, uint32_t *out)
{
    struct slice raw;
    if (!take_bytes(in, sizeof *out, &raw))
        return false;
    *out = load_be32(raw.data);
    return true;
}

MUST_CHECK static inline bool take_be64(struct slice *in, uint64_t *out)
{
    struct slice raw;
    if (!take_bytes(in, sizeof *out, &raw))
        return false;
    *out = load_be64(raw.data);
    return true;
}

/* Takes all before the next `separator`, or all that is left, and drops the separator. False when `in` is empty. */
static inline bool take_until(struct slice *in, uint8_t separator, struct slice *out)
{
    if (in->len == 0)
        return false;
    const uint8_t *found = memchr(in->data, separator, in->len);
    *out = (struct slice){in->data, found ? (size_t)(found - in->data) : in->len};
    *in = found ? (struct slice){found + 1, in->len - out->len - 1} : slice_skip(*in, in->len);
    return true;
}
