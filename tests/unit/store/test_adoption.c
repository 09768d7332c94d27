/* Stores that another broker or an operator has changed, so that the saved state no longer tells the truth. */
#include <stdio.h>

#include "common/message/hash.h"
#include "common/system/clock.h"
#include "store/log/seal.h"
#include "store/replication.h"
#include "tests/unit/store/fixture.h"

/* Stands for Java: it writes no whole-record checksum, and leaves rmq/ as it was. */
static void other_broker_starts(struct fixture *f)
{
    CHECK(rename(path_of(f, "rmq"), path_of(f, "aside")) == 0);
    f->config.record_crc = false;
    start(f);
}

static void other_broker_stops(struct fixture *f)
{
    stop(f);
    f->config.record_crc = true;
    remove_tree(path_of(f, "rmq"));
    CHECK(rename(path_of(f, "aside"), path_of(f, "rmq")) == 0);
}

START_TEST(a_log_put_in_the_place_of_ours_is_served_whole)
{
    static const int own_counts[] = {0, 3, 90, 200};
    for (size_t trial = 0; trial < ARRAY_LEN(own_counts) * 2; trial++) {
        struct fixture *f = fixture_start();
        send_numbered(f, "T", 0, own_counts[trial / 2]);
        stop(f);
        remove_tree(path_of(f, "commitlog"));
        remove_tree(path_of(f, "consumequeue"));
        other_broker_starts(f);
        send_numbered(f, "T", 0, 100);
        other_broker_stops(f);
        if (trial % 2) /* Otherwise the files were copied in. */
            java_starts(f);
        for (int round = 0; round < 2; round++) {
            start(f);
            ck_assert_msg(strcmp(read_numbers(f, "T", 0), "0-99") == 0, "trial %zu: %s", trial,
                          read_numbers(f, "T", 0));
            crash(f);
        }
        fixture_free(f);
    }
}
END_TEST

START_TEST(what_java_wrote_after_cutting_our_log_is_served)
{
    struct error err;
    struct fixture *f = fixture_start();
    struct record first_cut = send_numbered(f, "T", 0, 11);
    send_numbered(f, "T", 0, 40);
    stop(f);
    uint8_t old[LOG_FILE_BYTES];
    read_bytes(log_file_of(f, 0), 0, old, sizeof old);
    other_broker_starts(f);
    for (int64_t stopped_ms = clock_wall_ms(); clock_wall_ms() == stopped_ms;)
        continue;
    CHECK_OK(store_cut(f->store, first_cut.log_offset, &err));
    send_numbered(f, "T", 0, 5);
    int64_t end = store_marks(f->store).written;
    other_broker_stops(f);
    /* Java does not erase what it cuts. */
    write_bytes(log_file_of(f, 0), end, slice_skip((struct slice){old, sizeof old}, (size_t)end));
    java_starts(f);
    start(f);
    CHECK_QUEUE(f, "T", 0, "0-14");
    /* What is left of ours is still held to its checksum. */
    flip_bit(log_file_of(f, 0), 60, 0);
    CHECK_QUEUE(f, "T", 0, "1-14");
    fixture_free(f);
}
END_TEST

static struct fixture *store_from_java(int count)
{
    struct fixture *f = fixture_create();
    f->config.record_crc = false;
    start(f);
    send_numbered(f, "T", 0, count);
    return f;
}

static void take_over(struct fixture *f)
{
    remove_tree(path_of(f, "rmq"));
    start(f);
}

START_TEST(a_flipped_queue_offset_in_a_record_of_javas_costs_that_record_alone)
{
    for (unsigned trial = 0; trial < 8 * 2; trial++) {
        struct fixture *f = store_from_java(0);
        struct record bad = {0};
        for (int i = 0; i < 40; i++) {
            struct record record = send_numbered(f, "T", 0, 1);
            bad = i == 4 ? record : bad;
            send_numbered(f, "other", 0, 4);
        }
        stop(f);
        flip_bit(log_file_of(f, bad.log_offset), bad.log_offset % LOG_FILE_BYTES + RECORD_QUEUE_OFFSET_AT + 7,
                 trial / 2);
        if (trial % 2)
            remove_tree(path_of(f, "consumequeue"));
        take_over(f);
        ck_assert_msg(strcmp(read_numbers(f, "T", 0), "0-3 5-39") == 0, "trial %u: %s", trial, read_numbers(f, "T", 0));
        fixture_free(f);
    }
}
END_TEST

START_TEST(a_flipped_bit_in_any_entry_of_javas_hides_nothing)
{
    /* These make a log offset lie far beyond the log, and before it. */
    static const struct {
        int position;
        unsigned bit;
    } flips[] = {{2, 0}, {6, 6}};
    for (int trial = 0; trial < 20 * 2; trial++) {
        struct fixture *f = store_from_java(200);
        int64_t first = 0;
        while (entry_at(f, "T", 0, first).log_offset < LOG_FILE_BYTES)
            first++;
        int64_t victim = first + trial % 2 + trial / 2 * 2;
        stop(f);
        remove_tree(log_file_of(f, 0));
        flip_bit(queue_file_of(f, "T", 0, victim),
                 victim % QUEUE_FILE_ENTRIES * ENTRY_BYTES + flips[trial % 2].position, flips[trial % 2].bit);
        take_over(f);
        char all[32];
        snprintf(all, sizeof all, "%d-199", (int)first);
        ck_assert_msg(strcmp(read_numbers(f, "T", 0), all) == 0, "trial %d: %s", trial, read_numbers(f, "T", 0));
        fixture_free(f);
    }
}
END_TEST

/* Puts more of the log behind the messages than a start always reads. The files stay sparse because each is taken over:
 * after a crash, recovery would write the whole unsynced gigabyte again. */
static void add_five_large_files(struct fixture *f)
{
    for (int i = 0; i < 5; i++) {
        int64_t position = store_marks(f->store).written % f->config.log_file_bytes;
        const char *path = log_file_of(f, store_marks(f->store).written);
        uint8_t blank[BLANK_BYTES];
        put_be32(put_be32(blank, (uint32_t)(f->config.log_file_bytes - position)), BLANK_MAGIC);
        stop(f);
        write_bytes(path, position, (struct slice){blank, sizeof blank});
        take_over(f);
        send_numbered(f, "busy", 0, 1);
    }
    stop(f);
    uint8_t times[16];
    put_be64(put_be64(times, INT64_MAX), INT64_MAX);
    write_bytes(path_of(f, "checkpoint"), 0, (struct slice){times, sizeof times});
}

START_TEST(a_damaged_queue_whose_messages_are_old_is_rebuilt_and_not_cut)
{
    struct fixture *f = fixture_create();
    f->config.log_file_bytes = 1024 * MIB;
    start(f);
    for (int32_t id = 0; id < 2; id++)
        send_numbered(f, "idle", id, 20);
    add_five_large_files(f);
    zero_bytes(queue_file_of(f, "idle", 0, 0), 10 * ENTRY_BYTES, 4 * ENTRY_BYTES);
    flip_bit(queue_file_of(f, "idle", 1, 0), 19 * ENTRY_BYTES + 7, 0);
    take_over(f);
    CHECK_QUEUE(f, "idle", 0, "0-19");
    CHECK_QUEUE(f, "idle", 1, "0-19");
    fixture_free(f);
}
END_TEST

START_TEST(queues_with_extension_addresses_get_their_tag_codes_back)
{
    struct fixture *f = store_from_java(3);
    stop(f);
    for (int64_t i = 0; i < 3; i++) {
        uint8_t address[8];
        put_be64(address, (uint64_t)(INT64_MIN + i * 32));
        write_bytes(queue_file_of(f, "T", 0, 0), i * ENTRY_BYTES + 12, (struct slice){address, sizeof address});
    }
    take_over(f);
    CHECK(entry_at(f, "T", 0, 1).tag_code == java_hash(0, SLICE("odd")));
    fixture_free(f);
}
END_TEST

#define WITHOUT_T "{\"dataVersion\":{\"counter\":5},\"topicConfigTable\":{\"kept\":{}}}"

/* The queues of T are gone, and topics.json does not list it. */
static struct fixture *store_without_t(void)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 5);
    send_numbered(f, "kept", 0, 5);
    send_numbered(f, "kept", 1, 5);
    stop(f);
    java_starts(f);
    remove_tree(path_of(f, "consumequeue/T"));
    write_bytes(path_of(f, "config/topics.json"), 0, SLICE(WITHOUT_T));
    return f;
}

START_TEST(a_topic_that_java_deleted_stays_deleted)
{
    struct fixture *f = store_without_t();
    remove_tree(path_of(f, "consumequeue/kept/1"));
    write_bytes(path_of(f, "config/topics.json.bak"), 0,
                SLICE("{\"dataVersion\":{\"counter\":4},\"topicConfigTable\":{\"T\":{},\"kept\":{}}}"));
    start(f);
    stop(f);
    remove_tree(path_of(f, "consumequeue"));
    start(f);
    CHECK_QUEUE(f, "T", 0, "");
    CHECK_QUEUE(f, "kept", 1, "0-4");
    fixture_free(f);
}
END_TEST

START_TEST(a_stale_or_damaged_list_of_topics_hides_no_message)
{
    static const char *const doubts[][2] = {
        {"config/topics.json", "{\"dataVersion\":{\"counter\":5},\"topicConfigTable\":{\"U\":{\"topicName\":\"T\"}}}"},
        {"config/topics.json.bak", "{\"dataVersion\":{\"counter\":6},\"topicConfigTable\":{\"T\":{}}}"},
        {"rmq/topics.journal", "rmq journal 1\n00000000 {\"set\":[{\"topicName\":\"T\"}]}\n"},
        {"consumequeue/kept", NULL}, /* With no queue left, one that is missing proves nothing. */
    };
    for (size_t i = 0; i < ARRAY_LEN(doubts); i++) {
        struct fixture *f = store_without_t();
        if (doubts[i][1])
            write_bytes(path_of(f, "%s", doubts[i][0]), 0, slice_of(doubts[i][1]));
        else
            remove_tree(path_of(f, "%s", doubts[i][0]));
        start(f);
        ck_assert_msg(strcmp(read_numbers(f, "T", 0), "0-4") == 0, "%s", doubts[i][0]);
        fixture_free(f);
    }
}
END_TEST

UNIT_TESTS(a_log_put_in_the_place_of_ours_is_served_whole, what_java_wrote_after_cutting_our_log_is_served,
           a_flipped_queue_offset_in_a_record_of_javas_costs_that_record_alone,
           a_flipped_bit_in_any_entry_of_javas_hides_nothing,
           a_damaged_queue_whose_messages_are_old_is_rebuilt_and_not_cut,
           queues_with_extension_addresses_get_their_tag_codes_back, a_topic_that_java_deleted_stays_deleted,
           a_stale_or_damaged_list_of_topics_hides_no_message)
