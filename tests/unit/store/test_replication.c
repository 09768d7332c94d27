/* Copying one store's log to another, and cutting a running store. */
#include "common/base/memory.h"
#include "store/replication.h"
#include "tests/unit/store/fixture.h"

static int64_t written(const struct fixture *f)
{
    return store_marks(f->store).written;
}

/* Offers the master's log in frames of random length. Returns false if the slave refuses some. */
static bool replicate(struct fixture *master, struct fixture *slave, bool keeps_damage, struct error *out)
{
    struct error err;
    struct buffer stream = {0};
    uint64_t seed = (uint64_t)written(master);
    bool copied = true;
    while (copied && written(slave) < written(master)) {
        size_t taken, bytes = 1 + unit_random(&seed, unit_random(&seed, 2) ? 20 : 3000);
        CHECK_OK(store_read_log(master->store, written(slave) + (int64_t)stream.len, bytes, STORE_WAIT, &stream,
                                &err) == STORE_DONE);
        copied = (keeps_damage ? store_append_damaged_copy : store_append_copy)(slave->store, buffer_slice(&stream),
                                                                                &taken, out);
        buffer_consume(&stream, MIN(taken, stream.len));
    }
    buffer_free(&stream);
    return copied;
}

START_TEST(a_slave_builds_the_same_queues_and_index)
{
    struct error err;
    struct fixture *master = fixture_start(), *slave = fixture_start();
    for (int round = 0; round < 3; round++) {
        send_numbered(master, "A", 0, 70);
        send_numbered(master, "B", 1, 30);
        CHECK_OK(replicate(master, slave, false, &err));
        crash(slave);
        start(slave);
    }
    CHECK_QUEUE(slave, "A", 0, "0-209");
    CHECK_QUEUE(slave, "B", 1, "0-89");
    CHECK(count_by_key(slave, "B", "k4", KEY_ANY) == 9);
    CHECK(entry_at(slave, "B", 1, 7).tag_code == entry_at(master, "B", 1, 7).tag_code);
    fixture_free(master);
    fixture_free(slave);
}
END_TEST

START_TEST(an_empty_slave_starts_at_any_file)
{
    struct error err;
    struct fixture *master = fixture_start(), *slave = fixture_start();
    send_numbered(slave, "old", 0, 100);
    send_numbered(master, "T", 0, 200);
    CHECK_FAILS(store_restart_at(slave->store, 100, &err), "mappedFileSizeCommitLog=16384");
    CHECK_OK(store_restart_at(slave->store, 2 * LOG_FILE_BYTES, &err));
    crash(slave);
    start(slave);
    CHECK_OK(replicate(master, slave, false, &err));
    stop(slave);
    start(slave);
    int64_t min = queue_min_offset(queue_of(slave, "T", 0));
    CHECK(entry_at(master, "T", 0, min).log_offset == 2 * LOG_FILE_BYTES && min % QUEUE_FILE_ENTRIES != 0);
    CHECK(strtol(read_numbers(slave, "T", 0), NULL, 10) == min && queue_max_offset(queue_of(slave, "T", 0)) == 200);
    CHECK_QUEUE(slave, "old", 0, "");
    uint8_t blank[ENTRY_BYTES];
    read_bytes(queue_file_of(slave, "T", 0, min), 0, blank, sizeof blank);
    CHECK(load_be64(blank) == 0 && load_be32(blank + 8) == INT32_MAX);
    fixture_free(master);
    fixture_free(slave);
}
END_TEST

START_TEST(records_with_no_seal_survive_a_slaves_crash)
{
    struct error err;
    struct fixture *master = fixture_create(), *slave = fixture_start();
    master->config.record_crc = false;
    start(master);
    send_numbered(master, "T", 0, 10);
    CHECK_OK(replicate(master, slave, false, &err));
    crash(slave);
    start(slave);
    CHECK_QUEUE(slave, "T", 0, "0-9");
    fixture_free(master);
    fixture_free(slave);
}
END_TEST

START_TEST(a_topic_made_again_on_the_master_starts_again_on_the_slave)
{
    struct error err;
    struct fixture *master = fixture_start(), *slave = fixture_start();
    send_numbered(master, "T", 0, 60);
    CHECK_OK(store_delete_topic(master->store, SLICE("T"), &err));
    struct record last = send_numbered(master, "T", 0, 3);
    CHECK_OK(replicate(master, slave, false, &err));
    CHECK_OK(store_delete_topic_before(slave->store, SLICE("T"), last.log_offset, &err));
    CHECK_QUEUE(slave, "T", 0, "0-2");
    CHECK(count_by_key(slave, "T", "k1", KEY_ANY) == 1);
    fixture_free(master);
    fixture_free(slave);
}
END_TEST

START_TEST(a_slave_refuses_damage_unless_told_to_keep_it)
{
    static const int64_t places[] = {1, 5, 30, 86, 100};
    for (size_t i = 0; i < ARRAY_LEN(places); i++) {
        struct error err;
        struct fixture *master = fixture_start(), *slave = fixture_start();
        struct record bad = send_numbered(master, "T", 0, 4);
        send_numbered(master, "T", 0, 96);
        flip_bit(log_file_of(master, 0), bad.log_offset + places[i], 0);
        CHECK_FAILS(replicate(master, slave, false, &err), "the record at log offset");
        CHECK(err.kind == ERR_DAMAGED && written(slave) == bad.log_offset);
        CHECK_OK(replicate(master, slave, true, &err));
        CHECK_QUEUE(slave, "T", 0, "0-2 4-99");
        fixture_free(master);
        fixture_free(slave);
    }
}
END_TEST

START_TEST(a_cut_takes_entries_and_keys_with_it_for_good)
{
    struct error err;
    struct fixture *f = fixture_start();
    struct record kept = send_numbered(f, "T", 0, 90);
    struct record first_cut = send_numbered(f, "U", 0, 1);
    send_numbered(f, "T", 0, 100);
    store_set_replicated(f->store, 0);
    send_numbered(f, "T", 0, 10);
    int64_t last;
    CHECK_OK(store_last_record(f->store, first_cut.log_offset, &last, &err));
    CHECK(last == kept.log_offset);
    CHECK_FAILS(store_cut(f->store, first_cut.log_offset + 1, &err), "no record starts there");
    CHECK_OK(store_cut(f->store, first_cut.log_offset, &err));
    CHECK_OK(store_last_record(f->store, written(f), &last, &err));
    CHECK(last == kept.log_offset && written(f) == first_cut.log_offset);
    store_set_replicated(f->store, INT64_MAX);
    send_numbered(f, "T", 0, 2);
    for (int round = 0; round < 3; round++) {
        CHECK_QUEUE(f, "T", 0, "0-91");
        CHECK_QUEUE(f, "U", 0, "");
        CHECK(count_by_key(f, "T", "k1", KEY_ANY) == 10 && count_by_key(f, "T", "k5", KEY_ANY) == 9);
        crash(f);
        if (round == 1)
            java_starts(f);
        start(f);
    }
    fixture_free(f);
}
END_TEST

START_TEST(a_damaged_entry_does_not_move_a_cut)
{
    struct error err;
    struct fixture *f = fixture_start();
    struct record first_cut = send_numbered(f, "T", 0, 91);
    send_numbered(f, "T", 0, 9);
    checkpoint(f);
    flip_bit(queue_file_of(f, "T", 0, 50), 2, 0);
    CHECK_OK(store_cut(f->store, first_cut.log_offset, &err));
    CHECK_QUEUE(f, "T", 0, "0-89");
    fixture_free(f);
}
END_TEST

UNIT_TESTS(a_damaged_entry_does_not_move_a_cut, a_slave_builds_the_same_queues_and_index,
           an_empty_slave_starts_at_any_file, records_with_no_seal_survive_a_slaves_crash,
           a_topic_made_again_on_the_master_starts_again_on_the_slave, a_slave_refuses_damage_unless_told_to_keep_it,
           a_cut_takes_entries_and_keys_with_it_for_good)
