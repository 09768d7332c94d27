#include <inttypes.h>
#include <stdio.h>

#include "common/base/base64.h"
#include "common/base/text.h"
#include "tests/unit/unit.h"

START_TEST(numbers_round_trip_to_both_limits)
{
    const int64_t values[] = {
        0, 9, 10, 100, 101, 1000, 12345, -1, -10, -100, 999999999999999999, 1000000000000000000, INT64_MAX, INT64_MIN};
    for (size_t i = 0; i < ARRAY_LEN(values); i++) {
        uint8_t digits[DECIMAL_BYTES_MAX];
        char expected[32];
        snprintf(expected, sizeof expected, "%" PRId64, values[i]);
        struct slice text = {digits, (size_t)(put_decimal(digits, values[i]) - digits)};
        CHECK_SLICE(text, expected);
        int64_t parsed;
        CHECK(text_to_int(text, &parsed) && parsed == values[i]);
    }
}
END_TEST

START_TEST(every_byte_has_its_hex_digits_in_every_place)
{
    for (unsigned byte = 0; byte < 256; byte++) {
        uint8_t raw[5] = {(uint8_t)byte, (uint8_t)~byte, 0x9A, (uint8_t)(byte * 7), (uint8_t)byte}, text[10];
        char expected[11];
        snprintf(expected, sizeof expected, "%02X%02X%02X%02X%02X", raw[0], raw[1], raw[2], raw[3], raw[4]);
        CHECK_SLICE(((struct slice){text, (size_t)(put_hex(text, (struct slice){raw, sizeof raw}) - text)}), expected);
    }
}
END_TEST

START_TEST(anything_but_a_number_is_refused)
{
    const char *texts[] = {
        "", "-", "+", "1 ", " 1", "1.0", "0x1", "9223372036854775808", "-9223372036854775809", "18446744073709551617"};
    int64_t parsed;
    for (size_t i = 0; i < ARRAY_LEN(texts); i++)
        ck_assert_msg(!text_to_int(slice_of(texts[i]), &parsed), "accepted %s", texts[i]);
}
END_TEST

START_TEST(control_codes_and_broken_utf8_are_escaped)
{
    ck_assert_str_eq(PRINTABLE(SLICE("a\x1b[2J\n标\xc2\x9b\xff\xc0\x80")), "a\\x1b[2J\\x0a标\\xc2\\x9b\\xff\\xc0\\x80");
    char small[16];
    ck_assert_str_eq(text_printable(SLICE("abcdefghijklmnopqrstuvwxyz"), small, sizeof small), "abcde...");
}
END_TEST

START_TEST(base64_is_read_in_every_usual_form)
{
    const char *const cases[][2] = {
        {"", ""},
        {"YQ==", "a"},
        {"YQ", "a"},
        {"YWI=", "ab"},
        {"YWJj", "abc"},
        {"+/8=", "\xfb\xff"},
        {"-_8", "\xfb\xff"},
        {"YW\r\nJj\nYQ==\n", "abca"},
        {"Y"},
        {"YWJjY"},
        {"YQ==YQ=="},
        {"Y?Jj"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        uint8_t room[BASE64_DECODED_BYTES(16)];
        struct slice bytes;
        bool decoded = base64_decode(slice_of(cases[i][0]), room, &bytes);
        ck_assert_msg(decoded == (cases[i][1] != NULL), "%s", cases[i][0]);
        if (decoded)
            CHECK_SLICE(bytes, cases[i][1]);
    }
}
END_TEST

UNIT_TESTS(base64_is_read_in_every_usual_form, every_byte_has_its_hex_digits_in_every_place,
           numbers_round_trip_to_both_limits, anything_but_a_number_is_refused,
           control_codes_and_broken_utf8_are_escaped)
