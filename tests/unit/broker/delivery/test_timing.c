/* The timing rules of delays, timers, checks and locks, on a simulated clock. */
#include <inttypes.h>
#include <stdio.h>

#include "broker/role.h"
#include "common/system/clock.h"
#include "store/timers/java_format.h"
#include "tests/unit/broker/delivery/rig.h"

enum {
    MINUTE_MS = 60 * 1000,
    HOUR_MS = 60 * MINUTE_MS
};

#define DEFAULTS ((const char *const[]){NULL})

START_TEST(a_delay_ends_in_the_millisecond_after_its_level)
{
    rig_start(LIST("messageDelayLevel", "10m 1h"));
    int64_t long_ms = rig_send("long", LIST("DELAY", "7")).store_ms + HOUR_MS;
    int64_t short_ms = rig_send("short", LIST("DELAY", "1")).store_ms + 10 * MINUTE_MS;
    ck_assert_int_eq(rig_run_at(short_ms - 40), 41);
    rig_run_at(short_ms);
    ck_assert_str_eq(rig_delivered(), "");
    rig_run_at(short_ms + 1);
    ck_assert_str_eq(rig_delivered(), "short ");
    ck_assert_int_eq(delivery_stats(&broker).delays.pending, 1);
    rig_restart();
    rig_run_at(long_ms);
    ck_assert_str_eq(rig_delivered(), "short ");
    rig_run_at(long_ms + 1);
    ck_assert_str_eq(rig_delivered(), "short long ");
    rig_stop();
}
END_TEST

START_TEST(a_clock_set_back_neither_hastens_nor_strands_a_delay)
{
    rig_start(LIST("messageDelayLevel", "10m"));
    int64_t start_ms = rig_send("held", LIST("DELAY", "1")).store_ms - 24 * HOUR_MS;
    rig_run_at(start_ms);
    rig_run_at(start_ms + 10 * MINUTE_MS);
    ck_assert_str_eq(rig_delivered(), "");
    rig_run_at(start_ms + 11 * MINUTE_MS);
    ck_assert_str_eq(rig_delivered(), "held ");
    rig_stop();
}
END_TEST

START_TEST(a_stalled_step_does_not_hasten_a_delay)
{
    rig_start(LIST("messageDelayLevel", "10m"));
    int64_t due_ms = rig_send("held", LIST("DELAY", "1")).store_ms + 10 * MINUTE_MS;
    struct moment before_the_stall = {simulated.wall_ms - MINUTE_MS, simulated.monotonic_ms};
    service_run(&broker.delivery->delays.service, before_the_stall);
    rig_run_at(due_ms);
    ck_assert_str_eq(rig_delivered(), "");
    rig_run_at(due_ms + 1);
    ck_assert_str_eq(rig_delivered(), "held ");
    rig_stop();
}
END_TEST

START_TEST(an_unused_module_sleeps)
{
    rig_start(DEFAULTS);
    ck_assert_int_eq(rig_run_at(simulated.wall_ms + 1000), WAIT_FOR_NEWS);
    rig_stop();
}
END_TEST

START_TEST(each_timer_fires_once_in_its_millisecond_through_restarts)
{
    enum {
        COUNT = 1500,
        SPAN_MS = 3000
    };
    uint64_t seed = 11;
    int64_t due_by[SPAN_MS] = {0}, expected = 0;
    rig_start(DEFAULTS);
    int64_t start_ms = simulated.wall_ms + HOUR_MS;
    for (int i = 0; i < COUNT; i++) {
        uint64_t at = i < 600 ? 1000 : unit_random(&seed, SPAN_MS); /* More than two batches share one millisecond. */
        due_by[at]++;
        rig_send_timer("t", start_ms + (int64_t)at);
    }
    for (int at = 0; at < SPAN_MS; at++) {
        if (unit_random(&seed, 400) == 0)
            rig_restart();
        if (at == 1000) {
            simulated.wall_ms++;
            service_run(&broker.delivery->timers.service, simulated);
            rig_restart();
        }
        expected += due_by[at];
        int64_t wait_ms = rig_run_at(start_ms + at + 1);
        CHECK(rig_delivered_count() == expected);
        CHECK(at + 1 == SPAN_MS || due_by[at + 1] == 0 || wait_ms == 1);
    }
    ck_assert_int_eq(delivery_stats(&broker).timers.pending, 0);
    rig_stop();
}
END_TEST

START_TEST(timers_follow_a_clock_that_jumps_both_ways)
{
    rig_start(DEFAULTS);
    int64_t start_ms = simulated.wall_ms;
    rig_send_timer("first", start_ms + HOUR_MS);
    rig_run_at(start_ms + 48 * (int64_t)HOUR_MS);
    rig_restart();
    rig_send_timer("second", start_ms + HOUR_MS);
    rig_run_at(start_ms);
    rig_restart();
    rig_run_at(start_ms + HOUR_MS);
    ck_assert_str_eq(rig_delivered(), "first ");
    rig_run_at(start_ms + HOUR_MS + 1);
    ck_assert_str_eq(rig_delivered(), "first second ");
    rig_stop();
}
END_TEST

START_TEST(a_recall_holds_through_a_restart_within_its_slot)
{
    rig_start(DEFAULTS);
    int64_t slot_ms = timer_slot_of(simulated.wall_ms + HOUR_MS, 1000);
    char due[32];
    snprintf(due, sizeof due, "%" PRId64, slot_ms + 1);
    rig_send_timer("kept", slot_ms + 100);
    rig_send_timer("bare", slot_ms + 1000);
    rig_send_timer("prefixed", slot_ms + 900);
    rig_send("0", LIST("TIMER_DELIVER_MS", due, "TIMER_DEL_UNIQKEY", "bare"));
    rig_send("0", LIST("TIMER_DELIVER_MS", due, "TIMER_DEL_UNIQKEY", "orders+prefixed"));
    rig_send("0", LIST("TIMER_DELIVER_MS", due, "TIMER_DEL_UNIQKEY", "other+kept"));
    rig_run_at(slot_ms + 500);
    rig_restart();
    rig_run_at(slot_ms + HOUR_MS);
    ck_assert_str_eq(rig_delivered(), "kept ");
    ck_assert_int_eq(delivery_stats(&broker).timers.pending, 0);
    ck_assert_uint_eq(broker.delivery->timers.recalled.keys.count, 0);
    rig_stop();
}
END_TEST

START_TEST(a_slave_fires_nothing_and_goes_on_where_its_master_was)
{
    struct error err;
    rig_start(LIST("messageDelayLevel", "10m"));
    int64_t slot_ms = timer_slot_of(simulated.wall_ms + HOUR_MS, 1000);
    rig_send("done", LIST("DELAY", "1"));
    rig_send("level", LIST("DELAY", "1"));
    rig_send_timer("fired", slot_ms);
    rig_send_timer("pending", slot_ms + 1);
    rig_send_timer("unfiled", slot_ms - 5);
    struct buffer checkpoint = {0};
    java_check_encode(&(struct timer_progress){.end_offset = 2, .done_ms = slot_ms}, 1000, &checkpoint);
    CHECK_FAILS(delivery_take_timer_progress(&broker, buffer_slice(&checkpoint), &err), "a master");

    role_follow(broker.role);
    ck_assert_int_eq(rig_run_at(slot_ms + HOUR_MS), WAIT_FOR_NEWS);
    ck_assert_str_eq(rig_delivered(), "");
    CHECK_FAILS(delivery_take_timer_progress(&broker, SLICE("short"), &err), "malformed");
    CHECK_FAILS(delivery_take_delay_progress(&broker, SLICE("{\"offsetTable\":{0:1}}"), &err), "no delay level");
    CHECK_OK(delivery_take_timer_progress(&broker, buffer_slice(&checkpoint), &err));
    CHECK_OK(delivery_take_delay_progress(&broker, SLICE("{\"offsetTable\":{1:1,18:0}}"), &err));
    CHECK_OK(role_lead(broker.role, &err));
    rig_run();
    ck_assert_str_eq(rig_delivered(), "level unfiled pending ");
    buffer_free(&checkpoint);
    rig_stop();
}
END_TEST

static int64_t checks_of(struct record half)
{
    const struct history *history = transactions_history(&broker.delivery->transactions, half.queue_offset);
    return history ? history->checks : 0;
}

START_TEST(checks_come_each_interval_once_a_transaction_is_old_enough)
{
    rig_start(LIST("transactionTimeOut", "900000", "transactionCheckInterval", "600000"));
    int64_t start_ms = simulated.wall_ms;
    struct record plain = rig_send("plain", LIST("TRAN_MSG", "true", "PGROUP", "g"));
    struct record immune =
        rig_send("immune", LIST("TRAN_MSG", "true", "PGROUP", "g", "CHECK_IMMUNITY_TIME_IN_SECONDS", "2100"));
    for (int64_t minute = 1; minute <= 60; minute++) {
        rig_run_at(start_ms + minute * MINUTE_MS);
        ck_assert_int_eq(checks_of(plain), MAX(0, minute / 10 - 1));
        ck_assert_int_eq(checks_of(immune), MAX(0, minute / 10 - 3));
    }
    ck_assert_int_eq(delivery_stats(&broker).open_transactions, 2);
    rig_stop();
}
END_TEST

START_TEST(a_lease_lasts_from_its_last_renewal)
{
    struct leases leases;
    struct lease_key key = {SLICE("g"), SLICE("orders"), 0}, other = {SLICE("go"), SLICE("rders"), 0};
    leases_init(&leases);
    ck_assert(!leases_take(&leases, &key, SLICE("a"), 0));
    leases_reset(&leases, 60, 100);
    ck_assert(!leases_take(&leases, &key, SLICE("a"), 99));
    ck_assert(leases_take(&leases, &key, SLICE("a"), 100) && leases_take(&leases, &other, SLICE("b"), 110));
    ck_assert(leases_take(&leases, &key, SLICE("a"), 150) && !leases_take(&leases, &key, SLICE("b"), 210));
    ck_assert(leases_group_has_any(&leases, key.group, 210) && !leases_group_has_any(&leases, other.group, 210));
    ck_assert(leases_take(&leases, &key, SLICE("b"), 211) && !leases_take(&leases, &key, SLICE("a"), 211));
    ck_assert_uint_eq(leases_count(&leases, 272), 0);
    leases_reset(&leases, 60, INT64_MAX);
}
END_TEST

START_TEST(a_promoted_broker_waits_out_the_old_masters_leases)
{
    struct lease_key key = {SLICE("g"), SLICE("orders"), 0};
    rig_start(LIST("queueLockLeaseMs", "3600000"));
    struct leases *leases = &broker.delivery->leases;
    ck_assert(leases_take(leases, &key, SLICE("a"), clock_monotonic_ms()));
    role_manage(broker.role);
    rig_restart();
    ck_assert(!leases_take(leases, &key, SLICE("b"), clock_monotonic_ms()));
    ck_assert(leases_take(leases, &key, SLICE("b"), clock_monotonic_ms() + HOUR_MS));
    rig_stop();
}
END_TEST

UNIT_TESTS(a_delay_ends_in_the_millisecond_after_its_level, a_clock_set_back_neither_hastens_nor_strands_a_delay,
           a_stalled_step_does_not_hasten_a_delay, an_unused_module_sleeps,
           each_timer_fires_once_in_its_millisecond_through_restarts, timers_follow_a_clock_that_jumps_both_ways,
           a_recall_holds_through_a_restart_within_its_slot, a_slave_fires_nothing_and_goes_on_where_its_master_was,
           checks_come_each_interval_once_a_transaction_is_old_enough, a_lease_lasts_from_its_last_renewal,
           a_promoted_broker_waits_out_the_old_masters_leases)
