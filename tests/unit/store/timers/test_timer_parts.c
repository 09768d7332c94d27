#include <stdlib.h>

#include "store/timers/due_cache.h"
#include "store/timers/offset_set.h"
#include "store/timers/schedule.h"
#include "tests/unit/unit.h"

enum {
    SPAN = 700
};

static void check_against(const struct offset_set *set, const bool model[static SPAN], int64_t first, int64_t end)
{
    int64_t count = 0, next = end;
    CHECK(set->end == end);
    for (int64_t offset = end - 1; offset >= first; offset--) {
        CHECK(offset_set_has(set, offset) == model[offset - first]);
        count += model[offset - first];
        next = model[offset - first] ? offset : next;
        CHECK(offset_set_next(set, offset) == next);
    }
    CHECK(set->count == count && offset_set_next(set, 0) == next && !offset_set_has(set, end));
}

static void pass_through_bytes(struct offset_set *set)
{
    struct buffer bytes = {0};
    offset_set_encode(set, &bytes);
    offset_set_reset(set, 0);
    CHECK(!offset_set_decode((struct slice){bytes.data, bytes.len - 1}, set));
    CHECK(offset_set_decode(buffer_slice(&bytes), set));
    buffer_free(&bytes);
}

START_TEST(an_offset_set_behaves_like_an_array_of_flags)
{
    for (uint64_t round = 1; round <= 30; round++) {
        uint64_t seed = round;
        bool model[SPAN] = {0};
        int64_t first = (int64_t)unit_random(&seed, 1000), end = first;
        struct offset_set set = {0};
        offset_set_reset(&set, first);
        for (int step = 0; step < 300; step++) {
            int64_t offset = first + (int64_t)unit_random(&seed, SPAN);
            uint64_t choice = unit_random(&seed, 20);
            if (choice < 4) {
                offset_set_extend(&set, offset, choice % 2);
                for (; end < offset; end++)
                    model[end - first] = choice % 2;
            } else if (choice == 4) {
                offset_set_cut(&set, offset);
                end = MIN(end, offset);
            } else if (choice == 5) {
                CHECK(offset_set_next(&set, 0) == offset_set_trim(&set));
            } else if (choice == 6) {
                pass_through_bytes(&set);
            } else {
                offset = choice < 12 ? offset : MIN(offset_set_next(&set, 0), first + SPAN - 1);
                CHECK(offset_set_remove(&set, offset) == (offset < end && model[offset - first]));
                model[offset - first] = false;
            }
            check_against(&set, model, first, end);
        }
        offset_set_reset(&set, 0);
    }
}
END_TEST

START_TEST(a_schedule_yields_by_time_then_offset_and_gives_memory_back)
{
    uint64_t seed = 7;
    struct schedule schedule = {0};
    for (int64_t offset = 0; offset < 50000; offset++)
        schedule_add(&schedule, &(struct timer){offset, (int64_t)unit_random(&seed, 1000), offset % 3 == 0});
    schedule_drop_below(&schedule, 10000);
    ck_assert_uint_eq(schedule.count, 40000);
    for (struct timer last = {.due_ms = -1}; schedule.count > 0;) {
        int64_t due_ms = schedule_next_due_ms(&schedule);
        struct timer timer = schedule_take(&schedule);
        CHECK(timer.due_ms == due_ms && timer.offset >= 10000 && timer.is_recall == (timer.offset % 3 == 0));
        CHECK(timer.due_ms > last.due_ms || (timer.due_ms == last.due_ms && timer.offset > last.offset));
        last = timer;
    }
    ck_assert_uint_le(schedule.capacity, 4096);
    ck_assert_int_eq(schedule_next_due_ms(&schedule), INT64_MAX);
    schedule_free(&schedule);
}
END_TEST

#define PAIR(name, value) "TIMER_" name "\001" value "\002"

static int64_t due_of(const char *properties)
{
    return timer_of(0, slice_of(properties), 1000).due_ms;
}

START_TEST(a_timer_that_java_stored_is_never_early)
{
    ck_assert_int_eq(due_of(PAIR("OUT_MS", "5000") PAIR("DUE_MS", "5001")), 5001);
    ck_assert_int_eq(due_of(PAIR("OUT_MS", "5000") PAIR("DELIVER_MS", "5432")), 5432);
    ck_assert_int_eq(due_of(PAIR("OUT_MS", "5000") PAIR("DELAY_SEC", "1")), 6000);
    ck_assert_int_eq(due_of(PAIR("OUT_MS", "5000") PAIR("DELAY_MS", "1") PAIR("DELIVER_MS", "5432")), 6000);
    ck_assert_int_eq(due_of(PAIR("OUT_MS", "5000") PAIR("DUE_MS", "17")), 6000);
    ck_assert_int_lt(due_of(PAIR("OUT_MS", "9223372036854775807")), TIMER_TIME_LIMIT_MS);
    ck_assert_int_eq(due_of(PAIR("OUT_MS", "5000") PAIR("DELIVER_MS", "5001") PAIR("DEL_UNIQKEY", "ID")), 5000);
    ck_assert_int_eq(timer_slot_of(6000, 1000), 5000);
    ck_assert_int_eq(timer_slot_of(6001, 1000), 6000);
}
END_TEST

START_TEST(the_due_cache_stops_at_gaps_and_file_ends)
{
    const int64_t edge = 1 << 20;
    const struct timer written[] = {
        {edge - 2, 10, false}, {edge - 1, 0, true}, {edge, 30, false}, {edge + 2, 40, false}};
    struct timer found[8];
    struct due_cache cache = due_cache_of(unit_folder());
    due_cache_write(&cache, written, ARRAY_LEN(written));
    ck_assert_uint_eq(due_cache_read(&cache, edge - 3, found, 8), 0);
    ck_assert_uint_eq(due_cache_read(&cache, edge - 2, found, 8), 2);
    ck_assert(found[0].due_ms == 10 && !found[0].is_recall && found[1].offset == edge - 1 && found[1].is_recall);
    due_cache_drop_below(&cache, edge + 1);
    ck_assert_uint_eq(due_cache_read(&cache, edge - 2, found, 8), 0);
    ck_assert_uint_eq(due_cache_read(&cache, edge, found, 8), 1);
    due_cache_drop_below(&cache, INT64_MAX);
    ck_assert_uint_eq(due_cache_read(&cache, edge, found, 8), 0);
    due_cache_close(&cache);
}
END_TEST

UNIT_TESTS(an_offset_set_behaves_like_an_array_of_flags, a_schedule_yields_by_time_then_offset_and_gives_memory_back,
           a_timer_that_java_stored_is_never_early, the_due_cache_stops_at_gaps_and_file_ends)
