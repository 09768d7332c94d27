#include "broker/stats/traffic.h"
#include "common/system/thread.h"
#include "tests/unit/unit.h"

static struct traffic *traffic;
static int64_t now_ms;
static struct window windows[PERIODS];

/* Handles are only compared, so any address serves as a queue. */
static void store(const char *topic, uint32_t bytes)
{
    struct append append = {.record = {.topic = slice_of(topic), .size_bytes = bytes}, .queue = (void *)topic};
    traffic_count_stored(traffic, &append, 1);
}

static void time_passes(int64_t ms)
{
    for (int64_t end_ms = now_ms + ms; now_ms < end_ms;)
        traffic_tick(traffic, now_ms += TRAFFIC_TICK_MS);
}

static bool look_at(const char *topic)
{
    return traffic_windows(traffic, DIRECTION_IN, slice_of(topic), SLICE(""), now_ms, windows);
}

static void check_sums(const char *topic, int64_t minute, int64_t hour, int64_t day)
{
    CHECK(look_at(topic));
    ck_assert_int_eq(windows[PERIOD_MINUTE].amount.messages, minute);
    ck_assert_int_eq(windows[PERIOD_HOUR].amount.messages, hour);
    ck_assert_int_eq(windows[PERIOD_DAY].amount.messages, day);
}

START_TEST(a_message_leaves_each_window_in_turn_and_then_its_topic_is_dropped)
{
    traffic = traffic_create(now_ms);
    CHECK(!look_at("a"));
    store("a", 100);
    check_sums("a", 1, 1, 1);
    time_passes(50 * 1000L);
    check_sums("a", 1, 1, 1);
    time_passes(10 * 1000L);
    check_sums("a", 0, 1, 1);
    time_passes(59 * 60 * 1000L);
    check_sums("a", 0, 0, 1);
    time_passes(23 * 3600 * 1000L);
    check_sums("a", 0, 0, 0);
    time_passes(3600 * 1000L);
    CHECK(!look_at("a"));
    ck_assert_int_eq(traffic_total(traffic, DIRECTION_IN).bytes, 100);
    traffic_free(traffic);
}
END_TEST

START_TEST(a_steady_rate_reads_the_same_in_every_window)
{
    traffic = traffic_create(now_ms);
    for (int tick = 0; tick < 9000; tick++) {
        store("a", 7);
        time_passes(TRAFFIC_TICK_MS);
        CHECK(look_at("a"));
        for (enum period period = 0; period < PERIODS; period++)
            CHECK(windows[period].amount.bytes * TRAFFIC_TICK_MS == 7 * windows[period].elapsed_ms);
    }
    traffic_free(traffic);
}
END_TEST

START_TEST(forgetting_takes_only_the_named_topic_or_group)
{
    traffic = traffic_create(now_ms);
    store("a", 1);
    store("b", 1);
    traffic_count_pulled(traffic, SLICE("b"), SLICE("g"), (struct amount){1, 1});
    traffic_count_pulled(traffic, SLICE("b"), SLICE("h"), (struct amount){1, 1});
    traffic_forget(traffic, SLICE("a"), SLICE(""));
    traffic_forget(traffic, SLICE(""), SLICE("g"));
    CHECK(!look_at("a") && look_at("b"));
    CHECK(!traffic_windows(traffic, DIRECTION_OUT, SLICE("b"), SLICE("g"), now_ms, windows));
    CHECK(traffic_windows(traffic, DIRECTION_OUT, SLICE("b"), SLICE("h"), now_ms, windows));
    store("a", 1);
    check_sums("a", 1, 1, 1);
    traffic_free(traffic);
}
END_TEST

static void *store_many(void *unused)
{
    for (int i = 0; i < 20000; i++)
        store(i % 2 ? "a" : "b", 1);
    return unused;
}

START_TEST(no_count_is_lost_while_a_reader_collects)
{
    pthread_t threads[3];
    struct error err;
    traffic = traffic_create(now_ms);
    for (size_t i = 0; i < ARRAY_LEN(threads); i++)
        CHECK_OK(thread_start(&threads[i], "sender", store_many, NULL, &err));
    for (int i = 0; i < 2000; i++)
        look_at("a");
    for (size_t i = 0; i < ARRAY_LEN(threads); i++)
        pthread_join(threads[i], NULL);
    check_sums("a", 30000, 30000, 30000);
    check_sums("", 60000, 60000, 60000);
    traffic_free(traffic);
}
END_TEST

UNIT_TESTS(a_message_leaves_each_window_in_turn_and_then_its_topic_is_dropped,
           a_steady_rate_reads_the_same_in_every_window, forgetting_takes_only_the_named_topic_or_group,
           no_count_is_lost_while_a_reader_collects)
