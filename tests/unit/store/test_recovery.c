/* Crashes, damage and stores from elsewhere. The power-cut simulator covers what is lost from unsynced files. */
#include <sys/resource.h>
#include <unistd.h>

#include "common/system/clock.h"
#include "store/log/seal.h"
#include "tests/unit/store/fixture.h"

static void flip_in_log(struct fixture *f, int64_t log_offset, unsigned bit)
{
    flip_bit(log_file_of(f, log_offset), log_offset % LOG_FILE_BYTES, bit);
}

START_TEST(a_torn_record_is_cut_wherever_it_is_torn_and_stays_cut)
{
    static const int64_t places[] = {0, 6, 24, 60, 120, 189, 200, 235};
    for (size_t i = 0; i < ARRAY_LEN(places); i++) {
        struct fixture *f = fixture_start();
        send_numbered(f, "T", 0, 3);
        flush(f);
        struct record torn = send_numbered(f, "T", 0, 1);
        send_numbered(f, "T", 0, 100);
        crash(f);
        zero_bytes(log_file_of(f, 0), torn.log_offset + places[i], 6);
        start(f);
        CHECK_QUEUE(f, "T", 0, "0-2");
        /* The same size again, so an old record would follow exactly. */
        CHECK(send_numbered(f, "T", 0, 1).log_offset == torn.log_offset);
        crash(f);
        start(f);
        CHECK_QUEUE(f, "T", 0, "0-3");
        CHECK(f->store->counters.damaged_records == 0);
        fixture_free(f);
    }
}
END_TEST

START_TEST(a_flipped_bit_anywhere_in_a_record_costs_that_record_alone)
{
    struct fixture *f = fixture_start();
    struct record bad = send_numbered(f, "T", 0, 4);
    send_numbered(f, "T", 0, 3);
    for (int filed = 0; filed < 2; filed++) {
        for (int64_t at = bad.log_offset; at < bad.log_offset + bad.size_bytes; at++) {
            flip_in_log(f, at, at % 8);
            if (filed && at - bad.log_offset < RECORD_HEAD_BYTES) {
                /* Here the entry may be written off, and only a rebuild brings it back. */
                CHECK_QUEUE(f, "T", 0, "0-2 4-6");
                flip_in_log(f, at, at % 8);
                crash(f);
                remove_tree(path_of(f, "consumequeue"));
                start(f);
            } else {
                CHECK_QUEUE(f, "T", 0, "0-2 4-6");
                CHECK(f->store->counters.damaged_records == 1);
                flip_in_log(f, at, at % 8);
            }
            CHECK_QUEUE(f, "T", 0, "0-6");
        }
        checkpoint(f);
    }
    fixture_free(f);
}
END_TEST

START_TEST(damage_below_the_flushed_mark_is_not_a_torn_end)
{
    static const int64_t places[] = {2, 3, 5, 15, 27, 35, 87, 100, 188, 191, 230};
    for (size_t i = 0; i < ARRAY_LEN(places); i++) {
        struct fixture *f = fixture_start();
        struct record bad = send_numbered(f, "T", 0, 4);
        send_numbered(f, "T", 0, 96);
        flush(f);
        crash(f);
        flip_in_log(f, bad.log_offset + places[i], 1);
        start(f);
        CHECK_QUEUE(f, "T", 0, "0-2 4-99");
        CHECK(f->store->counters.damaged_records == 1);
        fixture_free(f);
    }
}
END_TEST

START_TEST(damage_at_the_last_checkpoint_keeps_all_that_follows)
{
    for (int flushed = 0; flushed < 2; flushed++) {
        struct fixture *f = fixture_start();
        struct record bad = send_numbered(f, "T", 0, 4);
        checkpoint(f);
        while (clock_wall_ms() == bad.store_ms)
            continue;
        send_numbered(f, "T", 0, 96);
        if (flushed)
            flush(f);
        crash(f);
        zero_bytes(log_file_of(f, 0), bad.log_offset, 64);
        start(f);
        CHECK_QUEUE(f, "T", 0, "0-2 4-99");
        fixture_free(f);
    }
}
END_TEST

START_TEST(a_missing_or_short_log_file_costs_its_own_messages)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 250);
    stop(f);
    CHECK(unlink(log_file_of(f, LOG_FILE_BYTES)) == 0 && truncate(log_file_of(f, 0), 1000) == 0);
    for (int rebuilt = 0; rebuilt < 2; rebuilt++) {
        start(f);
        CHECK_QUEUE(f, "T", 0, "0-3 132-249");
        stop(f);
        remove_tree(path_of(f, "consumequeue"));
    }
    fixture_free(f);
}
END_TEST

static void spoil(struct fixture *f, int way)
{
    const char *first = queue_file_of(f, "T", 0, 0), *middle = queue_file_of(f, "T", 0, 50);
    switch (way) {
    case 0:
        return remove_tree(path_of(f, "consumequeue"));
    case 1:
        return remove_tree(path_of(f, "consumequeue/T/0"));
    case 2:
        return remove_tree(first);
    case 3:
        return remove_tree(middle);
    case 4:
        return remove_tree(queue_file_of(f, "T", 0, 109));
    case 5:
        return CHECK(truncate(middle, 30) == 0);
    case 6:
        return zero_bytes(middle, 0, QUEUE_FILE_ENTRIES * ENTRY_BYTES);
    case 7:
        return flip_bit(queue_file_of(f, "T", 0, 109), 9 * ENTRY_BYTES + 2, 0);
    case 8:
        return write_bytes(queue_file_of(f, "T", 0, 110), 10 * ENTRY_BYTES, SLICE("\0\0\0\1\0\0\0\0\0\0\1\0"));
    case 9:
        return remove_tree(path_of(f, "index"));
    case 10:
        return remove_tree(index_file_of(f, 1));
    case 11:
        return CHECK(truncate(index_file_of(f, 0), 300) == 0);
    case 12:
        return zero_bytes(index_file_of(f, 2), 0, 40 + 50 * 4 + 200 * 20);
    case 13:
        return flip_bit(path_of(f, "rmq/state"), 40, 0);
    default:
        remove_tree(path_of(f, "rmq"));
        remove_tree(path_of(f, "checkpoint"));
        remove_tree(path_of(f, "consumequeue"));
    }
}

START_TEST(queues_and_index_are_rebuilt_with_the_same_offsets)
{
    for (int trial = 0; trial < 15 * 2; trial++) {
        struct fixture *f = fixture_start();
        for (int i = 0; i < 11; i++) {
            send_numbered(f, "T", 0, 10);
            send_numbered(f, "U", 1, 5);
        }
        stop(f);
        spoil(f, trial / 2);
        if (trial % 2)
            java_starts(f);
        start(f);
        send_numbered(f, "T", 0, 1);
        ck_assert_msg(strcmp(read_numbers(f, "T", 0), "0-110") == 0, "trial %d: %s", trial, read_numbers(f, "T", 0));
        CHECK_QUEUE(f, "U", 1, "0-54");
        ck_assert_msg(count_by_key(f, "T", "k4", KEY_ANY) == 11 && count_by_key(f, "U", "odd", KEY_TAG) == 27,
                      "trial %d", trial);
        CHECK(f->store->counters.damaged_records == 0);
        fixture_free(f);
    }
}
END_TEST

START_TEST(a_flipped_bit_in_an_entrys_place_or_size_is_repaired_by_its_reader)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 5);
    checkpoint(f);
    for (unsigned bit = 0; bit < 12 * 8; bit += 5) {
        flip_bit(queue_file_of(f, "T", 0, 0), bit % 3 * 2 * ENTRY_BYTES + bit / 8, bit % 8);
        queue_of(f, "T", 0)->generation++; /* Empties the cache. */
        CHECK_QUEUE(f, "T", 0, "0-4");
        CHECK(f->store->counters.repaired_entries == bit / 5 + 1 && f->store->counters.damaged_records == 0);
    }
    fixture_free(f);
}
END_TEST

START_TEST(a_stale_copy_of_an_entry_skips_no_message)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 5);
    checkpoint(f);
    flip_bit(queue_file_of(f, "T", 0, 0), 2 * ENTRY_BYTES + 7, 0);
    entry_at(f, "T", 0, 0); /* Fills the cache, as would a read that goes wrong once. */
    flip_bit(queue_file_of(f, "T", 0, 0), 2 * ENTRY_BYTES + 7, 0);
    CHECK_QUEUE(f, "T", 0, "0-4");
    fixture_free(f);
}
END_TEST

START_TEST(queues_that_point_past_the_log_are_cut_to_match)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 200);
    stop(f);
    for (int64_t base = 2 * LOG_FILE_BYTES; exists(log_file_of(f, base)); base += LOG_FILE_BYTES)
        remove_tree(log_file_of(f, base));
    start(f);
    CHECK(queue_max_offset(queue_of(f, "T", 0)) == 132);
    send_numbered(f, "T", 0, 3);
    crash(f);
    start(f);
    CHECK_QUEUE(f, "T", 0, "0-134");
    CHECK(count_by_key(f, "T", "k3", KEY_ANY) == 14);
    fixture_free(f);
}
END_TEST

START_TEST(a_stale_checksum_that_java_copied_is_not_damage)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 2);
    checkpoint(f);
    struct record copied = send_numbered(f, "T", 0, 1);
    send_numbered(f, "T", 0, 1);
    crash(f);
    flip_in_log(f, copied.log_offset + copied.size_bytes - 5, 0);
    java_starts(f);
    for (int round = 0; round < 2; round++) {
        start(f);
        CHECK_QUEUE(f, "T", 0, "0-3");
        crash(f);
    }
    /* What we wrote before Java came is still held to its checksum. */
    flip_in_log(f, 60, 0);
    start(f);
    CHECK_QUEUE(f, "T", 0, "1-3");
    fixture_free(f);
}
END_TEST

START_TEST(other_kinds_of_store_are_refused_untouched)
{
    static const char *const cases[][3] = {
        {"dledger-n0/currterm", "", "DLedger"},
        {"consumequeue/CURRENT", "", "queues in RocksDB"},
        {"config/topics/CURRENT", "", "topics in RocksDB"},
        {"epochFileCheckpoint", "", "controller mode"},
        {"batchconsumequeue/T/0/00000000000000000000", "", "batch queues (batchconsumequeue/T)"},
        {"config/topics.json", "{\"topicConfigTable\":{\"B\":{\"attributes\":{\"queue.type\":\"BatchCQ\"}}}}",
         "topic B"},
        {"config/topics.json.bak",
         "{\"topicConfigTable\":{\"C\":{\"attributes\":{\"cleanup.policy\":\"COMPACTION\"}}}}", "compacted topic"}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct fixture *f = fixture_create();
        write_bytes(path_of(f, "%s", cases[i][0]), 0, slice_of(cases[i][1]));
        start_is_refused(f, cases[i][2]);
        CHECK(!exists(path_of(f, "lock")) && !exists(path_of(f, "abort")) && !exists(path_of(f, "commitlog")));
        fixture_free(f);
    }
}
END_TEST

START_TEST(a_start_that_could_lose_messages_is_refused_with_the_remedy)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 100);
    start_is_refused(f, "another broker is using it");
    stop(f);
    for (f->config.log_file_bytes = LOG_FILE_BYTES / 2; f->config.log_file_bytes <= 2 * LOG_FILE_BYTES;
         f->config.log_file_bytes *= 4)
        start_is_refused(f, "has 16384 bytes, which does not go with mappedFileSizeCommitLog");
    f->config.log_file_bytes = LOG_FILE_BYTES;
    fixture_set(f, "storePathCommitLog", path_of(f, "unmounted"));
    start_is_refused(f, "has no log file, though there are queues");
    fixture_set(f, "storePathCommitLog", "");
    java_starts(f);
    f->config.queue_file_bytes -= ENTRY_BYTES;
    start_is_refused(f, "do not go with mappedFileSizeConsumeQueue=480");
    CHECK(!exists(path_of(f, "abort")));
    f->config.queue_file_bytes += ENTRY_BYTES;
    start(f);
    CHECK_QUEUE(f, "T", 0, "0-99");
    fixture_free(f);
}
END_TEST

START_TEST(changed_sizes_of_queue_and_index_files_rebuild_them)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 100);
    stop(f);
    f->config.queue_file_bytes = 590;
    f->config.index_slots += 5;
    f->config.index_entries -= 1;
    start(f);
    CHECK_QUEUE(f, "T", 0, "0-99");
    CHECK(count_by_key(f, "T", "k4", KEY_ANY) == 10 && count_files(path_of(f, "consumequeue/T/0")) == 4);
    fixture_free(f);
}
END_TEST

START_TEST(queues_and_log_files_need_few_descriptors)
{
    struct rlimit limit;
    CHECK(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    limit.rlim_cur = 64;
    CHECK(setrlimit(RLIMIT_NOFILE, &limit) == 0);
    struct fixture *f = fixture_create();
    f->config.log_file_bytes = 1024;
    start(f);
    for (int32_t id = 0; id < 300; id++)
        send_numbered(f, "T", id, 1);
    stop(f);
    start(f);
    for (int32_t id = 0; id < 300; id++)
        CHECK_QUEUE(f, "T", id, "0");
    fixture_free(f);
}
END_TEST

UNIT_TESTS(a_torn_record_is_cut_wherever_it_is_torn_and_stays_cut,
           a_flipped_bit_anywhere_in_a_record_costs_that_record_alone, damage_below_the_flushed_mark_is_not_a_torn_end,
           a_missing_or_short_log_file_costs_its_own_messages, queues_and_index_are_rebuilt_with_the_same_offsets,
           a_flipped_bit_in_an_entrys_place_or_size_is_repaired_by_its_reader,
           queues_that_point_past_the_log_are_cut_to_match, a_stale_checksum_that_java_copied_is_not_damage,
           damage_at_the_last_checkpoint_keeps_all_that_follows, a_stale_copy_of_an_entry_skips_no_message,
           other_kinds_of_store_are_refused_untouched, a_start_that_could_lose_messages_is_refused_with_the_remedy,
           changed_sizes_of_queue_and_index_files_rebuild_them, queues_and_log_files_need_few_descriptors)
