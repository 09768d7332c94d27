#include <pthread.h>
#include <stdio.h>

#include "broker/filter/filter.h"
#include "broker/filter/sql.h"
#include "common/message/hash.h"
#include "common/message/properties.h"
#include "tests/unit/unit.h"

#define SQL SLICE("SQL92")
#define TAG SLICE("TAG")

static struct error err;

/* `pairs` is written as "a=1;b=2". */
static bool matches(const char *condition, const char *pairs)
{
    uint8_t bytes[256];
    size_t len = strlen(pairs);
    for (size_t i = 0; i < len; i++)
        bytes[i] = pairs[i] == '=' ? PROPERTY_NAME_END : pairs[i] == ';' ? PROPERTY_VALUE_END : (uint8_t)pairs[i];
    struct filter *filter;
    CHECK_OK(filter_compile(SQL, slice_of(condition), &filter, &err));
    CHECK(filter_is_sql(filter) && filter_needs_record(filter) && filter_accepts_tag(filter, 7));
    bool accepted = filter_accepts_record(filter, &(struct record){.properties = {bytes, len}});
    filter_release(filter);
    return accepted;
}

static bool compiles(struct slice condition)
{
    struct filter *filter = NULL;
    bool compiled = filter_compile(SQL, condition, &filter, &err);
    filter_release(filter);
    return compiled;
}

static bool compiles_repeated(const char *before, const char *middle, const char *after, int times)
{
    struct buffer text = {0};
    for (int i = 0; i < times; i++)
        buffer_add(&text, slice_of(before));
    buffer_add(&text, slice_of(middle));
    for (int i = 0; i < times; i++)
        buffer_add(&text, slice_of(after));
    bool compiled = compiles(buffer_slice(&text));
    buffer_free(&text);
    return compiled;
}

START_TEST(a_star_or_nothing_needs_no_filter)
{
    struct filter *filter;
    CHECK_OK(filter_compile(TAG, SLICE("*"), &filter, &err));
    CHECK(!filter);
    CHECK_OK(filter_compile(SLICE(""), SLICE(""), &filter, &err));
    CHECK(!filter && filter_accepts_tag(filter, 1) && filter_accepts_record(filter, &(struct record){0}));
    CHECK(!filter_needs_record(filter));
    CHECK_FAILS(filter_compile(SLICE("REGEX"), SLICE("*"), &filter, &err), "neither TAG nor SQL92");
}
END_TEST

START_TEST(tags_are_split_trimmed_and_hashed_as_in_java)
{
    struct filter *filter;
    CHECK_OK(filter_compile(TAG, SLICE(" TagA ||||a|b|| 订单 paid"), &filter, &err));
    CHECK(filter_accepts_tag(filter, 2598919));
    CHECK(filter_accepts_tag(filter, java_hash(0, SLICE("a|b"))));
    CHECK(filter_accepts_tag(filter, java_hash(0, SLICE("订单 paid"))));
    CHECK(!filter_accepts_tag(filter, 0) && !filter_accepts_tag(filter, 'a') && !filter_needs_record(filter));
    filter_release(filter);
}
END_TEST

START_TEST(conditions_follow_rocketmq)
{
    static const struct {
        const char *condition, *pairs;
        bool matches;
    } cases[] = {
        {"TAGS in ('A', 'B') and (a between 0 and 3)", "TAGS=B;a=3", true},
        {"a = 1 or a = 2 and b = 3", "a=1", true},
        {"a = 'it''s' /* ' */ -- why\n and b is null -- not", "a=it's", true},
        {"a = 2", "a=1;a=2", true},
        {"a = 1", "A=1", false},
        {"a = --1", "a=+1", true},
        {"a > -.5e1", "a= -4.5f ", true},
        {"a > 0.0", "a=0.1", true},
        {"a < b", "a=9;b=10", true},
        {"a = b", "a=1;b=1.0", false},
        {"a = true", "a=TRUE", true},
        {"a", "a=true", false},
        {"a > 2147483648", "a=2147483649", true},
        /* Unknown. */
        {"a <> 1", "", false},
        {"not (a > 1)", "", false},
        {"a not in ('x')", "", false},
        {"a > 1 or b = 1", "b=1", true},
        {"not (a > 1 and b = 1)", "b=2", true},
        {"a = b", "", true},
        {"a not contains 'x'", "", false},
        {"not (a contains 'x')", "", true},
        /* A property that does not fit the literal's type fails the message, unless the answer was settled before. */
        {"a > 1", "a=1.5", false},
        {"a > 1", "a=2147483648", false},
        {"a > 1 or b = 1", "a=x;b=1", false},
        {"b = 1 or a > 1", "a=x;b=1", true},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        ck_assert_msg(matches(cases[i].condition, cases[i].pairs) == cases[i].matches, "%s on %s", cases[i].condition,
                      cases[i].pairs);
}
END_TEST

START_TEST(a_fault_is_named_with_its_position)
{
    CHECK_FAILS(compiles(SLICE("")), "character 1, the end: expected a property");
    CHECK_FAILS(compiles(SLICE("a = 1 and")), "character 10, the end");
    CHECK_FAILS(compiles(SLICE("a = '订单' b = 2")), "character 10, \"b\": expected an operator or the end");
    CHECK_FAILS(compiles(SLICE("a like 'x%'")), "character 3, \"like\"");
    CHECK_FAILS(compiles(SLICE("a != 1")), "character 3, \"!\"");
    CHECK_FAILS(compiles(SLICE("a = 'x")), "character 5, \"'\": this is never closed");
    CHECK_FAILS(compiles(SLICE("(a = 1")), "expected an operator or )");
    CHECK_FAILS(compiles(SLICE("a > 'x'")), "character 3, \">\": only numbers");
    CHECK_FAILS(compiles(SLICE("a = null")), "write IS NULL");
    CHECK_FAILS(compiles(SLICE("a in (1)")), "character 7, \"1\": expected a string");
    CHECK_FAILS(compiles(SLICE("a between 2 and 1")), "lower bound");
    CHECK_FAILS(compiles(SLICE("a = 1 or 5")), "character 10, \"5\": expected a condition");
    CHECK_FAILS(compiles(SLICE("a = 9223372036854775808")), "64 bits");
    CHECK_FAILS(compiles(SLICE("a = 007")), "may not start with 0");
}
END_TEST

START_TEST(length_nesting_and_names_are_bounded)
{
    CHECK_OK(compiles_repeated("(", "a = 1", ")", SQL_DEPTH_MAX));
    CHECK_OK(compiles_repeated("a = 1 or ", "a = 2", "", 7000));
    CHECK_FAILS(compiles_repeated("(", "a = 1", ")", SQL_DEPTH_MAX + 1), "more than 100 levels");
    CHECK_FAILS(compiles_repeated("not ", "a", "", 10000), "more than 100 levels");
    CHECK_FAILS(compiles_repeated("", "a", " = a", 10000), "more than 100 levels");
    CHECK_FAILS(compiles_repeated(" ", "a", "", FILTER_BYTES_MAX), "the limit is 65536");

    struct buffer text = {0};
    for (int i = 0; i < SQL_NAMES_MAX; i++)
        buffer_printf(&text, "%sp%d", i ? " or " : "", i);
    CHECK_OK(compiles(buffer_slice(&text)));
    buffer_add(&text, SLICE(" or another"));
    CHECK_FAILS(compiles(buffer_slice(&text)), "more than 256 different properties");
    buffer_free(&text);
}
END_TEST

static void *churn(void *cache)
{
    for (int i = 0; i <= FILTER_CACHE_COUNT_MAX; i++) {
        char tag[16];
        snprintf(tag, sizeof tag, "tag%d", i);
        struct filter *filter;
        struct error own_err;
        CHECK(filter_cache_get(cache, TAG, slice_of(tag), &filter, &own_err));
        CHECK(filter_accepts_tag(filter, java_hash(0, slice_of(tag))));
        filter_release(filter);
    }
    return NULL;
}

START_TEST(the_cache_compiles_once_and_forgets_the_unused)
{
    struct filter_cache *cache = filter_cache_create();
    struct filter *first, *again, *as_tag, *after_churn;
    CHECK_OK(filter_cache_get(cache, SQL, SLICE("a"), &first, &err));
    CHECK_OK(filter_cache_get(cache, SQL, SLICE("a"), &again, &err));
    CHECK_OK(filter_cache_get(cache, TAG, SLICE("a"), &as_tag, &err));
    CHECK(first == again && !filter_is_sql(as_tag));
    CHECK_FAILS(filter_cache_get(cache, SQL, SLICE("*"), &after_churn, &err), "bad SQL92 filter");

    pthread_t other;
    CHECK(pthread_create(&other, NULL, churn, cache) == 0);
    churn(cache);
    pthread_join(other, NULL);
    CHECK_OK(filter_cache_get(cache, SQL, SLICE("a"), &after_churn, &err));
    CHECK(after_churn != first);

    filter_cache_free(cache);
    CHECK(filter_accepts_tag(as_tag, 'a'));
    filter_release(first);
    filter_release(again);
    filter_release(as_tag);
    filter_release(after_churn);
}
END_TEST

UNIT_TESTS(a_star_or_nothing_needs_no_filter, tags_are_split_trimmed_and_hashed_as_in_java, conditions_follow_rocketmq,
           a_fault_is_named_with_its_position, length_nesting_and_names_are_bounded,
           the_cache_compiles_once_and_forgets_the_unused)
