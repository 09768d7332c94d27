/* What is deleted, when, and what holds it back. */
#include <stdio.h>

#include "common/system/clock.h"
#include "store/retention.h"
#include "store/stats.h"
#include "tests/unit/store/fixture.h"

/* Four files, which start with messages 0, 66, 132 and 198. */
static struct fixture *store_with_old_files(int count)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 250);
    checkpoint(f);
    for (int i = 0; i < count; i++)
        age_file(log_file_of(f, i * LOG_FILE_BYTES), 73);
    return f;
}

static void set_delete_hours(struct fixture *f, int hours_from_now)
{
    char hours[32];
    time_t now = clock_wall_ms() / 1000;
    struct tm parts;
    localtime_r(&now, &parts);
    /* Two, as the hour may turn. */
    snprintf(hours, sizeof hours, "%02d;%d", (parts.tm_hour + hours_from_now) % 24,
             (parts.tm_hour + hours_from_now + 1) % 24);
    fixture_set(f, "deleteWhen", hours);
}

static int64_t files_deleted_by_a_pass(struct fixture *f)
{
    int64_t min = store_marks(f->store).min;
    store_retention_wake(f->store);
    store_run_retention(f->store);
    return (store_marks(f->store).min - min) / LOG_FILE_BYTES;
}

START_TEST(expired_files_go_at_their_hour_with_their_queue_and_index_files)
{
    struct fixture *f = store_with_old_files(2);
    set_delete_hours(f, 6);
    CHECK(files_deleted_by_a_pass(f) == 0);
    set_delete_hours(f, 0);
    CHECK(files_deleted_by_a_pass(f) == 2);
    CHECK(store_stats(f->store).expired_files == 2 && store_stats(f->store).forced_files == 0);
    CHECK(!exists(queue_file_of(f, "T", 0, 124)) && exists(queue_file_of(f, "T", 0, 125)));
    CHECK(!exists(log_file_of(f, LOG_FILE_BYTES)) && count_files(path_of(f, "index")) == 3);
    for (int round = 0; round < 3; round++) {
        CHECK_QUEUE(f, "T", 0, "132-249");
        CHECK(queue_min_offset(queue_of(f, "T", 0)) == 132 && count_by_key(f, "T", "k1", KEY_ANY) == 11);
        CHECK(f->store->counters.rebuilt_queues == 0 && f->store->counters.damaged_records == 0);
        stop(f);
        if (round == 1)
            java_starts(f);
        start(f);
    }
    fixture_free(f);
}
END_TEST

START_TEST(a_queue_that_expires_whole_keeps_its_offsets_and_the_last_file_stays)
{
    struct error err;
    struct fixture *f = fixture_start();
    send_numbered(f, "idle", 0, 2 * QUEUE_FILE_ENTRIES);
    struct record last = send_numbered(f, "busy", 0, 100);
    f->config.reserved_hours = 0;
    set_delete_hours(f, 6);
    CHECK_OK(store_delete_expired(f->store, &err) && store_clean_queues(f->store, &err));
    CHECK(store_marks(f->store).min == round_down(last.log_offset, LOG_FILE_BYTES));
    CHECK(count_files(path_of(f, "consumequeue/idle/0")) == 1);
    stop(f);
    java_starts(f);
    start(f);
    send_numbered(f, "idle", 0, 1);
    CHECK_QUEUE(f, "idle", 0, "50");
    fixture_free(f);
}
END_TEST

START_TEST(the_disks_ratios_hasten_force_and_refuse)
{
    struct error err;
    struct fixture *f = store_with_old_files(1);
    set_delete_hours(f, 6);
    f->config.expire_percent = 0;
    CHECK(files_deleted_by_a_pass(f) == 1);

    f->config.force_percent = f->config.refuse_percent = 0;
    f->config.free_bytes_floor = 1;
    CHECK(files_deleted_by_a_pass(f) == 0);
    CHECK_OK(store_check_writable(f->store, &err));

    f->config.free_bytes_floor = 0;
    f->config.force_enabled = false;
    CHECK(files_deleted_by_a_pass(f) == 0);
    CHECK_FAILS(store_check_writable(f->store, &err), "full, over diskSpaceWarningLevelRatio=0");

    f->config.force_enabled = true;
    f->config.refuse_percent = 100;
    CHECK(files_deleted_by_a_pass(f) == 2 && store_stats(f->store).forced_bytes == 2 * LOG_FILE_BYTES);
    send_numbered(f, "T", 0, 1);
    CHECK_QUEUE(f, "T", 0, "198-250");
    fixture_free(f);
}
END_TEST

START_TEST(the_cap_deletes_or_else_refuses)
{
    struct error err;
    struct fixture *f = store_with_old_files(0);
    f->config.store_bytes_max = store_bytes(f->store) - 1;
    f->config.force_enabled = false;
    CHECK(files_deleted_by_a_pass(f) == 0);
    CHECK_FAILS(store_check_writable(f->store, &err), "maxStoreBytes");
    f->config.force_enabled = true;
    CHECK(files_deleted_by_a_pass(f) == 1);
    CHECK(files_deleted_by_a_pass(f) == 0);
    CHECK_OK(store_check_writable(f->store, &err));
    fixture_free(f);
}
END_TEST

static bool is_copied;

static bool copy_forward(void *context, int64_t log_offset, struct error *err)
{
    CHECK(log_offset == 2 * LOG_FILE_BYTES);
    CHECK_QUEUE(context, "T", 0, "0-249");
    if (is_copied)
        send_numbered(context, "copies", 0, 1);
    return is_copied || error_set(err, ERR_BUSY, "not yet");
}

START_TEST(pending_messages_are_copied_and_flushed_before_their_file_goes)
{
    struct fixture *f = store_with_old_files(2);
    f->listener = (struct store_listener){.context = f, .before_expiry = copy_forward};
    set_delete_hours(f, 0);
    CHECK(files_deleted_by_a_pass(f) == 0);
    is_copied = true;
    CHECK(files_deleted_by_a_pass(f) == 2);
    CHECK(store_marks(f->store).flushed == store_marks(f->store).written);
    fixture_free(f);
}
END_TEST

START_TEST(only_a_full_disk_gives_up_pending_messages)
{
    struct fixture *f = store_with_old_files(2);
    f->listener = (struct store_listener){.context = f, .before_expiry = copy_forward};
    set_delete_hours(f, 0);
    store_refuse(f->store, REFUSAL_NO_ROOM, "cannot write to the disk (too many open files)");
    CHECK(files_deleted_by_a_pass(f) == 0);
    f->config.expire_percent = f->config.refuse_percent = 0;
    CHECK(files_deleted_by_a_pass(f) == 2);
    fixture_free(f);
}
END_TEST

START_TEST(a_damaged_entry_makes_no_other_message_expire)
{
    for (int way = 0; way < 2; way++) {
        struct fixture *f = store_with_old_files(1);
        if (way == 0) { /* The first entry that stays. */
            flip_bit(queue_file_of(f, "T", 0, 66), 16 * ENTRY_BYTES + 2, 0);
        } else { /* Zeros that end inside the entry where a search starts. */
            zero_bytes(queue_file_of(f, "T", 0, 124), 0, QUEUE_FILE_ENTRIES * ENTRY_BYTES);
            zero_bytes(queue_file_of(f, "T", 0, 125), 0, 8);
        }
        set_delete_hours(f, 0);
        CHECK(files_deleted_by_a_pass(f) == 1);
        CHECK_QUEUE(f, "T", 0, "66-249");
        fixture_free(f);
    }
}
END_TEST

START_TEST(log_files_deleted_by_hand_count_as_expired)
{
    struct fixture *f = store_with_old_files(0);
    stop(f);
    remove_tree(log_file_of(f, 0));
    start(f);
    CHECK(queue_min_offset(queue_of(f, "T", 0)) == 66);
    CHECK_QUEUE(f, "T", 0, "66-249");
    fixture_free(f);
}
END_TEST

START_TEST(an_idle_store_of_one_file_sets_no_timer)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 5);
    CHECK(store_run_checkpoint(f->store) != DEADLINE_NEVER);
    int64_t (*const jobs[])(void *) = {store_run_flush, store_run_prepare, store_run_checkpoint, store_run_retention};
    for (size_t i = 0; i < ARRAY_LEN(jobs); i++)
        CHECK(jobs[i](f->store) == DEADLINE_NEVER);
    fixture_free(f);
}
END_TEST

UNIT_TESTS(expired_files_go_at_their_hour_with_their_queue_and_index_files,
           a_queue_that_expires_whole_keeps_its_offsets_and_the_last_file_stays,
           the_disks_ratios_hasten_force_and_refuse, the_cap_deletes_or_else_refuses,
           pending_messages_are_copied_and_flushed_before_their_file_goes, log_files_deleted_by_hand_count_as_expired,
           only_a_full_disk_gives_up_pending_messages, a_damaged_entry_makes_no_other_message_expire,
           an_idle_store_of_one_file_sets_no_timer)
