/* The two ends of a stream with fixed roles, and the arithmetic of terms. */
#include "common/base/memory.h"
#include "tests/unit/broker/replication/fake_log.h"
#include "tests/unit/broker/replication/wire.h"
#include "tests/unit/unit.h"

enum {
    SILENCE_MS = 20000,
    SCHEDULES = 2000
};

struct pair {
    struct fake_log master, slave;
    struct feed_options feed_options;
    struct intake_options intake_options;
    struct wire wire;
    uint64_t seed;
    int64_t now_ms;
    uint32_t number;
};

static uint64_t no_stamp(void *context)
{
    (void)context;
    return 0;
}

static bool ask_range(void *context, int64_t *min, int64_t *end, struct error *err)
{
    (void)err;
    *min = ((struct pair *)context)->master.marks.min;
    *end = ((struct pair *)context)->master.marks.written;
    return true;
}

static struct pair *pair_create(uint64_t seed)
{
    struct pair *pair = must_alloc(sizeof *pair);
    pair->seed = seed;
    pair->now_ms = 1000;
    pair->feed_options = (struct feed_options){.io = fake_log_io(&pair->master),
                                               .heartbeat_ms = 5000,
                                               .notice_ms = 1000,
                                               .silence_ms = SILENCE_MS,
                                               .java_frame_bytes = 50,
                                               .catalog_stamp = no_stamp};
    pair->intake_options = (struct intake_options){.io = fake_log_io(&pair->slave),
                                                   .token = 1,
                                                   .heartbeat_ms = 5000,
                                                   .silence_ms = SILENCE_MS,
                                                   .flushes = true,
                                                   .tolerated_offset = -1,
                                                   .context = pair,
                                                   .ask_range = ask_range};
    return pair;
}

static void pair_free(struct pair *pair)
{
    wire_free(&pair->wire);
    free(pair);
}

/* A master that never sees the probe behaves as Java's. */
static void connect_pair(struct pair *pair, bool is_java)
{
    wire_open(&pair->wire, &pair->feed_options, &pair->intake_options, pair->now_ms);
    if (is_java)
        pair->wire.to_master.len = 0;
}

static void master_writes(struct pair *pair, int count)
{
    while (count--)
        CHECK(fake_log_append(&pair->master, ++pair->number) >= 0);
}

static void time_passes(struct pair *pair, int64_t duration_ms, bool is_cut)
{
    for (int64_t end_ms = pair->now_ms + duration_ms; pair->now_ms < end_ms; pair->now_ms += 100) {
        wire_run_master(&pair->wire, is_cut, &pair->seed, pair->now_ms);
        wire_run_slave(&pair->wire, is_cut, &pair->seed, pair->now_ms);
        int64_t acked = pair->wire.has_feed ? pair->wire.feed.follower.acked : 0;
        int64_t min = MAX(pair->master.marks.min, pair->slave.marks.min);
        CHECK(acked <= min || (acked <= pair->slave.marks.flushed &&
                               memcmp(pair->master.bytes + min, pair->slave.bytes + min, (size_t)(acked - min)) == 0));
    }
}

START_TEST(an_idle_stream_lives_and_a_silent_one_is_closed_at_both_ends)
{
    for (int is_java = 0; is_java < 2; is_java++) {
        struct pair *pair = pair_create(1);
        master_writes(pair, 30);
        connect_pair(pair, is_java);
        time_passes(pair, 5 * (int64_t)SILENCE_MS, false);
        CHECK(pair->wire.has_feed && pair->wire.has_intake && fake_log_equal(&pair->master, &pair->slave));
        time_passes(pair, SILENCE_MS + 100, true);
        CHECK(pair->wire.master_error.kind == ERR_TIMEOUT && pair->wire.slave_error.kind == ERR_TIMEOUT);
        pair_free(pair);
    }
}
END_TEST

START_TEST(a_slow_master_of_ours_is_not_left_taken_for_java)
{
    struct pair *pair = pair_create(1);
    master_writes(pair, 30);
    connect_pair(pair, false);
    time_passes(pair, 1000, true);
    CHECK(pair->wire.intake.is_java);
    time_passes(pair, 3000, false);
    CHECK(!pair->wire.intake.is_java && fake_log_equal(&pair->master, &pair->slave));
    pair_free(pair);
}
END_TEST

/* A Java master that lacks the bytes at a slave's offset sends only heartbeats, for ever. */
static bool survives_heartbeats(struct pair *pair, int64_t duration_ms)
{
    struct wire *wire = &pair->wire;
    for (int64_t end_ms = pair->now_ms + duration_ms; pair->now_ms < end_ms; pair->now_ms += 5000) {
        uint8_t header[STREAM_HEADER_BYTES];
        stream_header_encode(wire->intake.position, 0, header);
        buffer_add(&wire->slave_in, (struct slice){header, sizeof header});
        if (!intake_receive(&wire->intake, &wire->slave_in, pair->now_ms, &wire->to_master, &wire->slave_error) ||
            !intake_tick(&wire->intake, pair->now_ms, &wire->to_master, &wire->slave_error))
            return false;
    }
    return true;
}

START_TEST(a_slave_that_a_java_masters_retention_overtakes_starts_over)
{
    struct pair *pair = pair_create(1);
    master_writes(pair, 3);
    connect_pair(pair, true);
    time_passes(pair, 3000, false);
    CHECK(survives_heartbeats(pair, 3 * (int64_t)SILENCE_MS));
    while (pair->master.marks.written <= 2 * (int64_t)FAKE_FILE_BYTES)
        master_writes(pair, 1);
    pair->master.marks.min = 2 * (int64_t)FAKE_FILE_BYTES;
    CHECK(!survives_heartbeats(pair, 2 * (int64_t)SILENCE_MS));
    connect_pair(pair, true);
    time_passes(pair, 5000, false);
    CHECK(fake_log_equal(&pair->master, &pair->slave));
    pair_free(pair);
}
END_TEST

START_TEST(an_empty_slave_does_not_count_as_following_a_port_that_says_nothing)
{
    struct pair *pair = pair_create(1);
    master_writes(pair, 3);
    connect_pair(pair, true);
    time_passes(pair, 3000, true);
    CHECK(pair->wire.has_intake && !intake_is_following(&pair->wire.intake));
    pair_free(pair);
}
END_TEST

START_TEST(a_report_that_waited_out_a_pause_of_the_master_is_no_fresh_sign_of_its_slave)
{
    struct pair *pair = pair_create(1);
    struct wire *wire = &pair->wire;
    connect_pair(pair, false);
    time_passes(pair, 3000, false);
    report_encode(0, &wire->master_in);
    CHECK(feed_receive(&wire->feed, &wire->master_in, pair->now_ms + 100000, &wire->to_slave, &wire->master_error));
    ck_assert_int_le(wire->feed.follower.caught_up_ms, pair->now_ms + pair->feed_options.notice_ms);
    pair_free(pair);
}
END_TEST

static void run_schedule(uint64_t seed)
{
    struct pair *pair = pair_create(seed);
    bool is_java = seed % 2, has_lost = false;
    for (int round = 0; round < 12; round++) {
        master_writes(pair, (int)unit_random(&pair->seed, 12));
        if (!pair->wire.has_intake || !pair->wire.has_feed)
            connect_pair(pair, is_java);
        time_passes(pair, 100 * (int64_t)unit_random(&pair->seed, 15), unit_random(&pair->seed, 8) == 0);
        uint64_t fault = unit_random(&pair->seed, 12);
        int64_t end = pair->master.marks.written, some = (int64_t)unit_random(&pair->seed, 200);
        if (fault < 5)
            wire_free(&pair->wire);
        if (fault == 0)
            pair->slave = (struct fake_log){0};
        if (fault == 1)
            pair->master.marks.min = MAX(pair->master.marks.min, (end - some) / FAKE_FILE_BYTES * FAKE_FILE_BYTES);
        if (fault == 2 && seed % 3 == 0 && pair->master.marks.min == 0) {
            fake_log_lose_from(&pair->master, MAX(end - some, 0));
            has_lost = true;
        }
    }
    struct fake_log *before = must(malloc(sizeof *before));
    *before = pair->slave;
    connect_pair(pair, is_java);
    time_passes(pair, 5000, false);
    if (pair->wire.has_intake)
        CHECK(intake_has_caught_up(&pair->wire.intake) && fake_log_equal(&pair->master, &pair->slave));
    else
        CHECK(has_lost && pair->wire.slave_error.kind == ERR_DAMAGED && fake_log_equal(before, &pair->slave));
    free(before);
    pair_free(pair);
}

START_TEST(a_slave_ends_as_a_copy_or_stops_with_its_log_untouched)
{
    for (uint64_t seed = 1; seed <= SCHEDULES; seed++)
        run_schedule(seed);
}
END_TEST

START_TEST(logs_agree_to_the_end_of_their_last_common_term)
{
    static struct terms own = {.count = 3, .items = {{1, 10}, {2, 50}, {4, 90}}};
    static struct terms master = {.count = 3, .items = {{1, 10}, {2, 50}, {5, 70}}}, none;
    ck_assert_int_eq(terms_common_end(&own, 200, &master, 300), 70);
    ck_assert_int_eq(terms_common_end(&own, 60, &master, 300), 60);
    ck_assert_int_eq(terms_common_end(&master, 200, &master, 300), 200);
    ck_assert_int_eq(terms_common_end(&none, 40, &master, 300), 10);

    for (int64_t number = 6; number < 6 + TERMS_MAX; number++)
        terms_begin(&master, number, 100 * number);
    ck_assert_int_eq(terms_common_end(&own, 200, &master, INT32_MAX), 0);
    terms_begin(&own, 9, 90);
    CHECK(own.count == 3 && terms_last(&own) == 9);
}
END_TEST

UNIT_TESTS(an_idle_stream_lives_and_a_silent_one_is_closed_at_both_ends,
           a_slow_master_of_ours_is_not_left_taken_for_java,
           a_slave_that_a_java_masters_retention_overtakes_starts_over,
           an_empty_slave_does_not_count_as_following_a_port_that_says_nothing,
           a_report_that_waited_out_a_pause_of_the_master_is_no_fresh_sign_of_its_slave,
           a_slave_ends_as_a_copy_or_stops_with_its_log_untouched, logs_agree_to_the_end_of_their_last_common_term)
