/* Text in slices: numbers, comparison, and making a peer's bytes safe to show. */
#pragma once

#include "common/base/slice.h"

enum {
    DECIMAL_BYTES_MAX = 20,
    PRINTABLE_BYTES = 320
};

struct slice text_trim(struct slice text);
int text_compare(struct slice a, struct slice b);
bool text_equal_any_case(struct slice a, struct slice b);

/* For qsort, on an array of slices and on one of C strings. */
int text_order_slices(const void *a, const void *b);
int text_order_strings(const void *a, const void *b);

/* An optional sign and decimal digits, nothing else. False on overflow. */
MUST_CHECK bool text_to_int(struct slice text, int64_t *out);

/* Both return the end of what they wrote, with no NUL. put_hex writes two upper-case digits a byte. */
uint8_t *put_decimal(uint8_t out[static DECIMAL_BYTES_MAX], int64_t value);
uint8_t *put_hex(uint8_t *out, struct slice bytes);

/* Fills exactly text.len / 2 bytes. */
MUST_CHECK bool text_from_hex(struct slice text, uint8_t *out);

/* Takes one well-formed UTF-8 character. On a malformed one, takes a single byte and returns false. `in` is not empty.
 */
bool take_utf8(struct slice *in, uint32_t *code_point);
bool text_is_utf8(struct slice text);

/* Writes at most four bytes, and returns their end. */
uint8_t *put_utf8(uint8_t *out, uint32_t code_point);

/* Takes \uXXXX, or the two of a surrogate pair, as JSON and Java's properties have them. */
MUST_CHECK bool take_unicode_escape(struct slice *in, uint32_t *code_point);

/* Writes `bytes` NUL-terminated, with control codes and malformed UTF-8 as \xNN, and "..." if they do not fit. */
const char *text_printable(struct slice bytes, char *out, size_t out_bytes);

/* For "%s"; lives to the end of the enclosing block. */
#define PRINTABLE(bytes) text_printable(bytes, (char[PRINTABLE_BYTES]){0}, PRINTABLE_BYTES)
