#include <locale.h>
#include <stdlib.h>
#include <time.h>

#include "admin/cli/times.h"
#include "admin/output/format.h"
#include "admin/output/rows.h"
#include "tests/unit/unit.h"

#define NEW_YEAR_MS INT64_C(1767225600000) /* 2026-01-01T00:00:00Z */
#define HOUR_MS INT64_C(3600000)

static void live_in_china(void)
{
    setenv("TZ", "CST-8", 1);
    tzset();
}

START_TEST(times_are_read_in_every_spelling)
{
    static const struct {
        const char *text;
        int64_t after_new_year_ms;
    } cases[] = {
        {"now", 0},
        {"-2h", -2 * HOUR_MS},
        {"-1h30m", -5400000},
        {"-250ms", -250},
        {"1767225600007", 7},
        {"2026-01-01T00:00:00Z", 0},
        {"2026-01-01T00:00:00.5Z", 500},
        {"2026-01-01T00:00:00.123456Z", 123},
        {"2026-01-01T05:30+05:30", 0},
        {"2025-12-31T19:00:00-0500", 0},
        {"2026-01-01#08:00:00:005", 5},
        {"2026-01-01 09:00", HOUR_MS},
        {"2026-01-01", -8 * HOUR_MS},
    };
    live_in_china();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        int64_t ms = 0;
        ck_assert_msg(time_parse(cases[i].text, NEW_YEAR_MS, &ms), "%s", cases[i].text);
        ck_assert_int_eq(ms, NEW_YEAR_MS + cases[i].after_new_year_ms);
    }
}
END_TEST

START_TEST(a_time_that_nobody_meant_is_refused)
{
    static const char *const texts[] = {
        "",
        "-",
        "-1",
        "2h",
        "-2hours",
        "-1h30",
        "2026-02-30",
        "2026-13-01",
        "2026-01-01T24:00",
        "2026-01-01T10",
        "2026-01-01T10:00:61",
        "2026-01-01T10:00:00.",
        "2026-01-01T10:00+25",
        "2026-01-01T10:00Zulu",
        "1969-01-01",
        "99999999999999999999",
    };
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        int64_t ms;
        ck_assert_msg(!time_parse(texts[i], NEW_YEAR_MS, &ms), "%s", texts[i]);
    }
}
END_TEST

START_TEST(a_time_that_is_shown_reads_back)
{
    int64_t ms = 0;
    live_in_china();
    ck_assert_str_eq(FORMATTED(CELL_TIME, NEW_YEAR_MS + 42), "2026-01-01T08:00:00.042");
    CHECK(time_parse("2026-01-01T08:00:00.042", 0, &ms) && ms == NEW_YEAR_MS + 42);
}
END_TEST

START_TEST(numbers_are_shown_for_people)
{
    ck_assert_str_eq(FORMATTED(CELL_COUNT, -1234567), "-1,234,567");
    ck_assert_str_eq(FORMATTED(CELL_RATE, 0.25), "0.25");
    ck_assert_str_eq(FORMATTED(CELL_RATE, 12345.6), "12,346");
    ck_assert_str_eq(FORMATTED(CELL_BYTES, 1536 * KIB), "1.5 MiB");
    ck_assert_str_eq(FORMATTED(CELL_DURATION, 0.085), "85us");
    ck_assert_str_eq(FORMATTED(CELL_DURATION, 3 * HOUR_MS + 300000), "3h05m");
    ck_assert_str_eq(COUNTED(1, "queue"), "1 queue");
}
END_TEST

START_TEST(a_table_aligns_wide_and_escaped_text)
{
    ck_assert_ptr_nonnull(setlocale(LC_CTYPE, "C.UTF-8"));
    json_auto_t *rows = json_array();
    rows_add(rows, ROW(PAIR("name", "q10\033"), PAIR("lag", 1000)));
    rows_add(rows, ROW(PAIR("name", "订单")));
    rows_add(rows, ROW(PAIR("name", "q9"), PAIR("lag", 7)));
    rows_sort(rows, "name");
    struct buffer text = {0};
    format_table(&text, COLUMNS({"name", .title = "NAME"}, {"lag", "LAG", .kind = CELL_COUNT}), rows, false, 0);
    CHECK_SLICE(buffer_slice(&text), "NAME       LAG\n"
                                     "q9           7\n"
                                     "q10\\x1B  1,000\n"
                                     "订单         -\n");
    buffer_free(&text);
}
END_TEST

UNIT_TESTS(times_are_read_in_every_spelling, a_time_that_nobody_meant_is_refused, a_time_that_is_shown_reads_back,
           numbers_are_shown_for_people, a_table_aligns_wide_and_escaped_text)
