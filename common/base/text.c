#include "common/base/text.h"

#include <stdio.h>

struct slice text_trim(struct slice text)
{
    while (text.len && text.data[0] <= ' ')
        text = slice_skip(text, 1);
    while (text.len && text.data[text.len - 1] <= ' ')
        text.len--;
    return text;
}

int text_compare(struct slice a, struct slice b)
{
    size_t shared = MIN(a.len, b.len);
    int order = shared ? memcmp(a.data, b.data, shared) : 0;
    return order ? order : (a.len > b.len) - (a.len < b.len);
}

static int lower_case(uint8_t byte)
{
    return byte >= 'A' && byte <= 'Z' ? byte - 'A' + 'a' : byte;
}

bool text_equal_any_case(struct slice a, struct slice b)
{
    if (a.len != b.len)
        return false;
    for (size_t i = 0; i < a.len; i++)
        if (lower_case(a.data[i]) != lower_case(b.data[i]))
            return false;
    return true;
}

bool text_to_int(struct slice text, int64_t *out)
{
    bool negative = text.len && text.data[0] == '-';
    size_t i = negative || (text.len && text.data[0] == '+');
    if (i == text.len)
        return false;
    uint64_t magnitude = 0;
    for (; i < text.len; i++) {
        unsigned digit = text.data[i] - (unsigned)'0';
        if (digit > 9 || magnitude > INT64_MAX / 10)
            return false;
        magnitude = magnitude * 10 + digit;
    }
    if (magnitude > (uint64_t)INT64_MAX + negative)
        return false;
    *out = (int64_t)(negative ? 0 - magnitude : magnitude);
    return true;
}

/* Two digits a division. Every answer has several numbers. */
uint8_t *put_decimal(uint8_t out[static DECIMAL_BYTES_MAX], int64_t value)
{
    static const char pairs[] = "00010203040506070809101112131415161718192021222324252627282930313233343536373839"
                                "40414243444546474849505152535455565758596061626364656667686970717273747576777879"
                                "8081828384858687888990919293949596979899";
    if ((uint64_t)value < 10) {
        *out = (uint8_t)('0' + value);
        return out + 1;
    }
    uint64_t magnitude = value < 0 ? 0 - (uint64_t)value : (uint64_t)value;
    uint8_t *end = out + (value < 0) + 1;
    for (uint64_t bound = 10; magnitude >= bound; bound *= 10) /* Stops at 10^19, which no magnitude reaches. */
        end++;
    out[0] = '-';
    uint8_t *digit = end;
    for (; magnitude >= 10; magnitude /= 100)
        memcpy(digit -= 2, &pairs[magnitude % 100 * 2], 2);
    if (magnitude)
        digit[-1] = (uint8_t)('0' + magnitude);
    return end;
}

/* Spreads four bytes over the eight of a word, and turns each nibble into its digit at once. */
static uint64_t hex_of_word(uint32_t word)
{
    const uint64_t ones = 0x0101010101010101;
    uint64_t nibbles = ((uint64_t)word << 16 | word) & 0x0000FFFF0000FFFF;
    nibbles = (nibbles << 8 | nibbles) & 0x00FF00FF00FF00FF;
    nibbles = (nibbles << 4 | nibbles) & ones * 15;
    uint64_t letters = (nibbles + ones * 6) >> 4 & ones;
    return nibbles + ones * '0' + letters * ('A' - '9' - 1);
}

uint8_t *put_hex(uint8_t *out, struct slice bytes)
{
    size_t i = 0;
    for (; i + 4 <= bytes.len; i += 4)
        out = put_be64(out, hex_of_word(load_be32(bytes.data + i)));
    for (; i < bytes.len; i++)
        out = put_be16(out, (uint16_t)hex_of_word(bytes.data[i]));
    return out;
}

static int hex_value(uint8_t byte)
{
    int digit = lower_case(byte);
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    return digit >= 'a' && digit <= 'f' ? digit - 'a' + 10 : -1;
}

bool text_from_hex(struct slice text, uint8_t *out)
{
    if (text.len % 2)
        return false;
    for (size_t i = 0; i < text.len; i += 2) {
        int high = hex_value(text.data[i]), low = hex_value(text.data[i + 1]);
        if (high < 0 || low < 0)
            return false;
        *out++ = (uint8_t)(high << 4 | low);
    }
    return true;
}

bool take_utf8(struct slice *in, uint32_t *code_point)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    uint8_t first = in->data[0];
    size_t len = first < 0x80 ? 1 : first < 0xC0 ? 0 : first < 0xE0 ? 2 : first < 0xF0 ? 3 : first < 0xF8 ? 4 : 0;
    uint32_t value = len > 1 ? first & (0x7FU >> len) : first;
    bool valid = len > 0 && len <= in->len;
    for (size_t i = 1; valid && i < len; i++) {
        valid = (in->data[i] & 0xC0) == 0x80;
        value = value << 6 | (in->data[i] & 0x3F);
    }
    valid = valid && value >= smallest[len] && value <= 0x10FFFF && (value < 0xD800 || value > 0xDFFF);
    *code_point = valid ? value : 0xFFFD;
    *in = slice_skip(*in, valid ? len : 1);
    return valid;
}

const char *text_printable(struct slice bytes, char *out, size_t out_bytes)
{
    enum {
        CHARACTER_BYTES_MAX = 8
    }; /* A two-byte control code, escaped. */
    ASSERT(out_bytes > CHARACTER_BYTES_MAX + sizeof "...");
    size_t used = 0;
    while (bytes.len && used + CHARACTER_BYTES_MAX + sizeof "..." <= out_bytes) {
        const uint8_t *start = bytes.data;
        uint32_t character;
        bool plain = take_utf8(&bytes, &character) && character >= ' ' && (character < 0x7F || character > 0x9F);
        for (; start < bytes.data; start++) {
            if (plain)
                out[used++] = (char)*start;
            else
                used += (size_t)snprintf(out + used, out_bytes - used, "\\x%02x", *start);
        }
    }
    snprintf(out + used, out_bytes - used, "%s", bytes.len ? "..." : "");
    return out;
}

int text_order_slices(const void *a, const void *b)
{
    return text_compare(*(const struct slice *)a, *(const struct slice *)b);
}

int text_order_strings(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

bool text_is_utf8(struct slice text)
{
    for (uint32_t code_point; text.len > 0;) {
        if (!take_utf8(&text, &code_point))
            return false;
    }
    return true;
}

static bool take_utf16_unit(struct slice *in, uint32_t *unit)
{
    struct slice escape;
    uint8_t bytes[2];
    if (!take_bytes(in, 6, &escape) || !slice_starts_with(escape, SLICE("\\u")) ||
        !text_from_hex(slice_skip(escape, 2), bytes))
        return false;
    *unit = load_be16(bytes);
    return true;
}

uint8_t *put_utf8(uint8_t *out, uint32_t code_point)
{
    static const uint8_t leads[] = {0, 0xC0, 0xE0, 0xF0};
    int more = (code_point >= 0x80) + (code_point >= 0x800) + (code_point >= 0x10000);
    *out++ = (uint8_t)(leads[more] | code_point >> 6 * more);
    while (more--)
        *out++ = (uint8_t)(0x80 | (code_point >> 6 * more & 0x3F));
    return out;
}

bool take_unicode_escape(struct slice *in, uint32_t *code_point)
{
    struct slice rest = *in;
    uint32_t first, low;
    if (!take_utf16_unit(&rest, &first) || (first & 0xFC00) == 0xDC00)
        return false;
    if ((first & 0xFC00) == 0xD800) {
        if (!take_utf16_unit(&rest, &low) || (low & 0xFC00) != 0xDC00)
            return false;
        first = 0x10000 + ((first & 0x3FF) << 10 | (low & 0x3FF));
    }
    *code_point = first;
    *in = rest;
    return true;
}
