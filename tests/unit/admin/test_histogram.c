#include "admin/bench/histogram.h"
#include "tests/unit/unit.h"

static struct histogram first, second;

START_TEST(a_quantile_is_never_low_and_under_one_percent_high)
{
    for (int64_t duration_ns = 1; duration_ns < INT64_MAX / 3; duration_ns += duration_ns / 3 + 1) {
        memset(&first, 0, sizeof first);
        histogram_add(&first, duration_ns);
        histogram_add(&first, INT64_MAX);
        int64_t median_ns = histogram_quantile_ns(&first, 0.5);
        CHECK(median_ns >= duration_ns && median_ns - duration_ns <= duration_ns / 100);
        CHECK(histogram_quantile_ns(&first, 1) == INT64_MAX);
    }
}
END_TEST

START_TEST(merged_histograms_keep_their_tails)
{
    memset(&first, 0, sizeof first);
    for (int i = 0; i < 998; i++)
        histogram_add(&first, i % 2 ? 100 : -5);
    histogram_add(&second, 200);
    histogram_add(&second, 123456789);
    histogram_merge(&first, &second);
    ck_assert_int_eq(histogram_quantile_ns(&first, 0.25), 0);
    ck_assert_int_eq(histogram_quantile_ns(&first, 0.99), 100);
    ck_assert_int_eq(histogram_quantile_ns(&first, 0.999), 200);
    ck_assert_int_eq(histogram_quantile_ns(&first, 1), 123456789);
}
END_TEST

UNIT_TESTS(a_quantile_is_never_low_and_under_one_percent_high, merged_histograms_keep_their_tails)
