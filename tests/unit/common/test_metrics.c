#include "common/metrics/metrics.h"
#include "common/system/thread.h"
#include "tests/unit/unit.h"

enum {
    THREADS = COUNTER_LANES + 4,
    ADDS = 20000
};

static void *add_many(void *counters)
{
    for (int i = 0; i < ADDS; i++)
        counter_add(&counters_lane(counters, 2)[1], 3);
    return NULL;
}

START_TEST(sums_are_exact_even_when_threads_share_lanes)
{
    static struct counters counters;
    pthread_t threads[THREADS];
    struct error err;
    for (size_t i = 0; i < THREADS; i++)
        CHECK_OK(thread_start(&threads[i], "adder", add_many, &counters, &err));
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    ck_assert_int_eq(counters_sum(&counters, 0), 0);
    ck_assert_int_eq(counters_sum(&counters, 1), 3L * THREADS * ADDS);
    counters_free(&counters);
}
END_TEST

START_TEST(a_scrape_is_prometheus_text)
{
    const struct metric gauge = {.name = "g", METRIC_GAUGE, "A \"gauge\"."}, unused = {.name = "u"};
    const struct metric histogram = {"h", METRIC_HISTOGRAM, "Times.", .divisor = 1000, BUCKETS(500, 2000)};
    static struct counters counters;
    struct scrape scrape = {0};
    scrape_begin(&scrape, &gauge);
    scrape_add(&scrape, NULL, -1);
    scrape_add_common(&scrape, LABELS({"c", SLICE("x")}));
    scrape_add(&scrape, LABELS({"t", SLICE("a\"\\\n\xFF")}), 2);
    scrape_begin(&scrape, &unused);
    scrape_begin(&scrape, &histogram);
    scrape_add_histogram(&scrape, NULL, &counters, 1);
    histogram_observe(&histogram, counters_lane(&counters, 1 + HISTOGRAM_CELLS(2)) + 1, 500);
    histogram_observe(&histogram, counters_lane(&counters, 1 + HISTOGRAM_CELLS(2)) + 1, 2001);
    scrape_add_histogram(&scrape, NULL, &counters, 1);
    CHECK_SLICE(buffer_slice(&scrape.text), "# HELP g A \"gauge\".\n# TYPE g gauge\ng -1\n"
                                            "g{c=\"x\",t=\"a\\\"\\\\\\n\uFFFD\"} 2\n"
                                            "# HELP h Times.\n# TYPE h histogram\n"
                                            "h_bucket{c=\"x\",le=\"0.5\"} 1\n"
                                            "h_bucket{c=\"x\",le=\"2.0\"} 1\n"
                                            "h_bucket{c=\"x\",le=\"+Inf\"} 2\n"
                                            "h_count{c=\"x\"} 2\n"
                                            "h_sum{c=\"x\"} 2.501\n");
    scrape_free(&scrape);
    counters_free(&counters);
}
END_TEST

UNIT_TESTS(sums_are_exact_even_when_threads_share_lanes, a_scrape_is_prometheus_text)
