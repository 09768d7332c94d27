/* Appending, reading, and the files that result. */
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/message/properties.h"
#include "store/log/seal.h"
#include "tests/unit/store/fixture.h"

START_TEST(messages_are_read_from_memory_from_files_and_after_a_restart)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "A", 0, 90);
    send_numbered(f, "B", 3, 40);
    CHECK_QUEUE(f, "A", 0, "0-89");
    checkpoint(f);
    send_numbered(f, "A", 0, 10);
    CHECK_QUEUE(f, "A", 0, "0-99");
    stop(f);
    CHECK(!exists(path_of(f, "abort")));
    start(f);
    CHECK(exists(path_of(f, "abort")));
    send_numbered(f, "B", 3, 1);
    CHECK_QUEUE(f, "A", 0, "0-99");
    CHECK_QUEUE(f, "B", 3, "0-40");
    fixture_free(f);
}
END_TEST

START_TEST(the_files_have_rocketmqs_layout)
{
    struct fixture *f = fixture_start();
    struct record first = send_message(f, "T", 0, SLICE("keyed"), "KEYS=k1;TAGS=TagA"), last = first;
    while (last.log_offset < LOG_FILE_BYTES)
        last = send_message(f, "U", 0, SLICE("filler"), "");
    struct queue_entry before_blank = entry_at(f, "U", 0, last.queue_offset - 1);
    stop(f);

    uint8_t raw[200];
    read_bytes(log_file_of(f, 0), 0, raw, first.size_bytes);
    ck_assert_uint_eq(load_be32(raw + 8), 0x2d4ddf0c);
    char digits[11];
    snprintf(digits, sizeof digits, "%010u", crc32_masked((struct slice){raw, first.size_bytes - SEAL_BYTES}));
    CHECK(memcmp(raw + first.size_bytes - SEAL_BYTES - 5, "TagA\2__CRC32#\1", 14) == 0);
    for (size_t i = 0; i < 10; i++)
        CHECK(raw[first.size_bytes - 2 - i] == (uint8_t)digits[i]);

    int64_t blank = before_blank.log_offset + before_blank.size_bytes;
    read_bytes(log_file_of(f, 0), blank, raw, 8);
    CHECK(load_be32(raw) == LOG_FILE_BYTES - blank && load_be32(raw + 4) == 0xCBD43194);

    read_bytes(queue_file_of(f, "T", 0, 0), 0, raw, 20);
    CHECK(load_be64(raw) == 0 && load_be32(raw + 8) == first.size_bytes && load_be64(raw + 12) == 2598919);

    read_bytes(index_file_of(f, 0), 32, raw, 8);
    CHECK(load_be32(raw) == 2 && load_be32(raw + 4) == 3);
    read_bytes(index_file_of(f, 0), 40 + 4 * (2539445 % 50), raw, 4);
    CHECK(load_be32(raw) == 1);
    read_bytes(index_file_of(f, 0), 40 + 4 * 50 + 20, raw, 40);
    CHECK(load_be32(raw) == 2539445 && load_be32(raw + 20) == (uint32_t)abs(java_hash(0, SLICE("T#T#TagA"))));

    read_bytes(path_of(f, "checkpoint"), 0, raw, 48);
    CHECK((int64_t)load_be64(raw + 8) == last.store_ms && (int64_t)load_be64(raw + 40) == last.log_offset);
    fixture_free(f);
}
END_TEST

START_TEST(a_checksum_that_a_client_brings_is_replaced)
{
    struct error err;
    struct fixture *f = fixture_start();
    struct record record = send_message(f, "T", 0, SLICE("x"), "a=1;__CRC32#=1234567890;b=2");
    struct buffer raw = {0};
    CHECK_OK(store_read_at(f->store, record.log_offset, &raw, &record, &err));
    CHECK(slice_starts_with(record.properties, SLICE("a\0011\002b\0012\002__CRC32#\001")));
    ck_assert_uint_eq(record.properties.len, 8 + SEAL_BYTES);
    buffer_free(&raw);
    fixture_free(f);
}
END_TEST

START_TEST(a_checksum_of_zero_is_an_ordinary_one)
{
    struct error err;
    struct record record = {.topic = SLICE("T"), .body = SLICE("body"), .properties = SLICE("p\1????\2")};
    record.size_bytes = (uint32_t)record_size(&record) + SEAL_BYTES;
    uint8_t raw[200], value[] = "p\1????\2";
    record.properties.data = value;
    /* A CRC is linear, so elimination over the value's 32 bits finds the one that makes it 0. */
    uint32_t effects[32], masks[32], wanted = 0, chosen = 0;
    for (int bit = -1; bit < 32; bit++) {
        put_be32(value + 2, bit < 0 ? 0 : 1U << bit);
        seal_encode(&record, false, true, raw);
        uint32_t crc = crc32_extend(0, (struct slice){raw, record.size_bytes - SEAL_BYTES});
        if (bit < 0)
            wanted = crc;
        else
            effects[bit] = crc ^ wanted, masks[bit] = 1U << bit;
    }
    for (int row = 0; row < 32; row++) {
        uint32_t pivot = effects[row] & -effects[row];
        for (int other = row + 1; other < 32; other++) {
            if (effects[other] & pivot)
                effects[other] ^= effects[row], masks[other] ^= masks[row];
        }
        if (wanted & pivot)
            wanted ^= effects[row], chosen ^= masks[row];
    }
    put_be32(value + 2, chosen);
    seal_encode(&record, false, true, raw);
    CHECK(memcmp(raw + record.size_bytes - 11, "0000000000", 10) == 0);
    bool sealed;
    CHECK_OK(seal_check((struct slice){raw, record.size_bytes}, 0, true, &record, &sealed, &err));
}
END_TEST

static void fill(struct fixture *f, struct append *appends, size_t count, size_t body_bytes)
{
    static const uint8_t body[LOG_FILE_BYTES];
    for (size_t i = 0; i < count; i++)
        appends[i] = (struct append){.record = {.topic = SLICE("T"), .body = {body, body_bytes}},
                                     .queue = queue_of(f, "T", 0),
                                     .joins_previous = i > 0};
}

START_TEST(a_batch_stays_in_one_file_or_is_refused_whole)
{
    struct error err;
    struct fixture *f = fixture_start();
    struct append batch[20];
    size_t stored;
    send_numbered(f, "other", 0, 40);
    fill(f, batch, 10, 1000);
    CHECK_OK(store_append(f->store, batch, 10, STORE_WAIT, &stored, &err) == STORE_DONE);
    CHECK(stored == 10 && batch[0].record.log_offset == LOG_FILE_BYTES && batch[9].record.queue_offset == 9);

    fill(f, batch, 20, 1000);
    CHECK_FAILS(store_check_size(f->store, batch, 20, &err), "mappedFileSizeCommitLog allows 16376");
    batch[1].joins_previous = false;
    CHECK(store_append(f->store, batch, 20, STORE_WAIT, &stored, &err) == STORE_FAILED);
    CHECK(err.kind == ERR_TOO_LARGE && stored == 1 && queue_next_offset(queue_of(f, "T", 0)) == 11);

    f->config.body_bytes_max = 999;
    CHECK_FAILS(store_check_size(f->store, batch, 1, &err), "1000 bytes, maxMessageSize allows 999");
    fixture_free(f);
}
END_TEST

static bool is_odd(const void *filter, int64_t tag_code)
{
    (void)filter;
    return tag_code == java_hash(0, SLICE("odd"));
}

static bool is_past_six(const void *filter, const struct record *record)
{
    (void)filter;
    return record->queue_offset > 6;
}

START_TEST(a_read_keeps_to_its_filters_and_limits)
{
    struct error err;
    struct fixture *f = fixture_start();
    struct record last = send_numbered(f, "T", 0, 30);
    struct buffer out = {0};
    struct queue *queue = queue_of(f, "T", 0);
    struct queue_read read = {.count_max = 3, .bytes_max = MIB, .scan_max = 100, .accept_tag = is_odd};
    CHECK_OK(queue_read(queue, &read, STORE_NO_WAIT, &out, &err) == STORE_DONE);
    CHECK(read.count == 3 && read.next_offset == 6);
    read.accept_record = is_past_six;
    CHECK_OK(queue_read(queue, &read, STORE_NO_WAIT, &out, &err) == STORE_DONE);
    CHECK(read.count == 3 && read.next_offset == 12);
    read.scan_max = 5;
    CHECK_OK(queue_read(queue, &read, STORE_NO_WAIT, &out, &err) == STORE_DONE);
    CHECK(read.count == 0 && read.next_offset == 5);
    read = (struct queue_read){.offset = 28, .count_max = 32, .bytes_max = 1, .scan_max = 100};
    CHECK_OK(queue_read(queue, &read, STORE_NO_WAIT, &out, &err) == STORE_DONE);
    CHECK(read.count == 1 && read.next_offset == 29);
    read.offset = 29;
    CHECK_OK(queue_read(queue, &read, STORE_NO_WAIT, &out, &err) == STORE_DONE);
    CHECK(read.last_log_offset == last.log_offset && read.last_store_ms == last.store_ms);
    buffer_free(&out);
    fixture_free(f);
}
END_TEST

static uint64_t woken;

static void note_ready(void *context, struct queue *queue, uint64_t watchers)
{
    (void)context, (void)queue;
    woken |= watchers;
}

START_TEST(a_message_shows_only_once_it_is_flushed_and_replicated)
{
    struct fixture *f = fixture_create();
    f->config.flush_mode = FLUSH_SYNC;
    f->listener.on_queue_ready = note_ready;
    start(f);
    store_set_replicated(f->store, 0);
    queue_watch(queue_of(f, "T", 0), 5);
    struct record second = send_numbered(f, "T", 0, 2);
    store_set_replicated(f->store, second.log_offset + 1);
    CHECK_QUEUE(f, "T", 0, "");
    CHECK(woken == 0 && count_by_key(f, "T", "k0", KEY_ANY) == 0);
    checkpoint(f);
    CHECK_QUEUE(f, "T", 0, "0");
    CHECK(woken == 1 << 5);
    woken = 0;
    store_set_replicated(f->store, INT64_MAX);
    CHECK_QUEUE(f, "T", 0, "0-1");
    CHECK(woken == 0 && store_marks(f->store).settled == second.log_offset + second.size_bytes);
    fixture_free(f);
}
END_TEST

START_TEST(the_schedule_topics_tag_code_is_the_due_time)
{
    struct fixture *f = fixture_start();
    struct record record = send_numbered(f, "SCHEDULE_TOPIC_XXXX", 2, 1);
    CHECK(entry_at(f, "SCHEDULE_TOPIC_XXXX", 2, 0).tag_code == record.store_ms + 10000);
    crash(f);
    start(f);
    CHECK(entry_at(f, "SCHEDULE_TOPIC_XXXX", 2, 0).tag_code == record.store_ms + 10000);
    fixture_free(f);
}
END_TEST

START_TEST(a_body_that_looks_like_a_record_is_not_one)
{
    struct error err;
    struct fixture *f = fixture_create();
    f->config.record_crc = false;
    start(f);
    uint8_t forged[100];
    struct record record = {.topic = SLICE("T"), .log_offset = 88};
    send_message(f, "T", 0, (struct slice){forged, (size_t)(record_encode(&record, forged) - forged)}, "");
    struct buffer out = {0};
    CHECK_OK(store_read_at(f->store, 0, &out, &record, &err));
    static const int64_t wrong[] = {88, 1, -1, 5000, INT64_MAX, INT64_MIN};
    for (size_t i = 0; i < ARRAY_LEN(wrong); i++)
        CHECK_FAILS(store_read_at(f->store, wrong[i], &out, &record, &err), "there is no message at log offset");
    buffer_free(&out);
    fixture_free(f);
}
END_TEST

START_TEST(keys_find_their_own_messages_wherever_they_wait)
{
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 150);
    send_message(f, "T", 1, SLICE("0"), "KEYS=Aa  b c d e f Aa;");
    send_message(f, "T", 1, SLICE("1"), "KEYS=BB;"); /* The same hash as Aa. */
    for (int stage = 0; stage < 4; stage++) {
        CHECK(count_by_key(f, "T", "k3", KEY_WORD) == 15 && count_by_key(f, "T", "k3", KEY_UNIQUE) == 0);
        CHECK(count_by_key(f, "T", "T-0-66", KEY_UNIQUE) == 1 && count_by_key(f, "T", "T-0-149", KEY_ANY) == 1);
        CHECK(count_by_key(f, "T", "odd", KEY_TAG) == 75 && count_by_key(f, "T", "odd", KEY_ANY) == 0);
        CHECK(count_by_key(f, "T", "Aa", KEY_ANY) == 1 && count_by_key(f, "T", "f", KEY_ANY) == 1);
        CHECK(count_by_key(f, "U", "k3", KEY_ANY) == 0);
        (stage == 0 ? crash : stage == 1 ? checkpoint : stop)(f);
        if (!f->store)
            start(f);
    }
    fixture_free(f);
}
END_TEST

START_TEST(a_deleted_topic_starts_empty_and_stays_so)
{
    struct error err;
    struct fixture *f = fixture_start();
    send_numbered(f, "T", 0, 60);
    send_numbered(f, "T", 1, 5);
    send_numbered(f, "kept", 0, 5);
    checkpoint(f);
    CHECK_OK(store_delete_topic(f->store, SLICE("T"), &err));
    CHECK(!exists(path_of(f, "consumequeue/T")));
    send_numbered(f, "T", 0, 2);
    for (int stage = 0; stage < 3; stage++) {
        crash(f);
        if (stage > 0)
            remove_tree(path_of(f, "consumequeue"));
        if (stage > 1)
            java_starts(f);
        start(f);
        CHECK_QUEUE(f, "T", 0, "0-1");
        CHECK_QUEUE(f, "T", 1, "");
        CHECK_QUEUE(f, "kept", 0, "0-4");
        CHECK(count_by_key(f, "T", "k1", KEY_ANY) == 1);
    }
    fixture_free(f);
}
END_TEST

START_TEST(a_file_made_ahead_is_made_again_if_it_vanishes)
{
    struct fixture *f = fixture_start();
    CHECK(unlink(log_file_of(f, LOG_FILE_BYTES)) == 0);
    send_numbered(f, "T", 0, 100);
    stop(f);
    start(f);
    CHECK_QUEUE(f, "T", 0, "0-99");
    fixture_free(f);
}
END_TEST

static size_t resident_bytes(const char *path, size_t bytes)
{
    int fd = open(path, O_RDONLY);
    void *map = mmap(NULL, bytes, PROT_READ, MAP_SHARED, fd, 0);
    size_t page_bytes = (size_t)getpagesize(), pages = 0;
    unsigned char *present = must_alloc(bytes / page_bytes);
    CHECK(map != MAP_FAILED && mincore(map, bytes, present) == 0);
    for (size_t i = 0; i < bytes / page_bytes; i++)
        pages += present[i] & 1;
    free(present);
    munmap(map, bytes);
    close(fd);
    return pages * page_bytes;
}

START_TEST(cold_records_never_block_a_selector_nor_flood_the_page_cache)
{
    enum {
        MESSAGES = 1536,
        LOG_BYTES = 96 * MIB
    };
    static const uint8_t body[LOG_BYTES / MESSAGES];
    struct error err;
    struct fixture *f = fixture_create();
    f->config.log_file_bytes = 128 * MIB;
    f->config.queue_file_bytes = MIB;
    start(f);
    for (int i = 0; i < MESSAGES; i++)
        send_message(f, "T", 0, (struct slice){body, sizeof body}, "");
    flush(f);
    CHECK(posix_fadvise(f->store->writer.head->file.fd, 0, 0, POSIX_FADV_DONTNEED) == 0);
    struct buffer out = {0};
    struct queue_read read = {.count_max = 32, .bytes_max = 256 * KIB, .scan_max = 800};
    if (resident_bytes(log_file_of(f, 0), LOG_BYTES) == 0) { /* A file system in memory has no cold pages. */
        CHECK(queue_read(queue_of(f, "T", 0), &read, STORE_NO_WAIT, &out, &err) == STORE_WOULD_BLOCK);
        CHECK(resident_bytes(log_file_of(f, 0), LOG_BYTES) == 0);
        for (; read.offset < MESSAGES; read.offset += (int64_t)read.count, out.len = 0)
            CHECK_OK(queue_read(queue_of(f, "T", 0), &read, STORE_WAIT, &out, &err) == STORE_DONE && read.count > 0);
        ck_assert_uint_le(resident_bytes(log_file_of(f, 0), LOG_BYTES), 72 * MIB);
    }
    buffer_free(&out);
    fixture_free(f);
}
END_TEST

enum {
    SENDERS = 3,
    SENT_BY_EACH = 1500
};

static void *send_and_read(void *context)
{
    static _Atomic int32_t next_id;
    static const uint8_t padding[4000];
    struct fixture *f = context;
    struct error err;
    int32_t id = next_id++ % SENDERS;
    struct buffer out = {0};
    struct queue_read read = {.count_max = 32, .bytes_max = MIB, .scan_max = 800};
    for (int i = 0; i < SENT_BY_EACH; i++) {
        send_numbered(f, "T", id, 1);
        send_message(f, "padding", 0, (struct slice){padding, sizeof padding}, "");
        out.len = 0;
        CHECK_OK(queue_read(queue_of(f, "T", id), &read, STORE_WAIT, &out, &err) == STORE_DONE);
        CHECK(read.next_offset == read.offset + (int64_t)read.count);
        read.offset = read.next_offset;
        if (i % 100 == 0)
            CHECK(count_by_key(f, "T", "T-0-0", KEY_UNIQUE) <= 1);
    }
    buffer_free(&out);
    return NULL;
}

START_TEST(threads_append_and_read_while_the_jobs_run)
{
    for (enum flush_mode mode = FLUSH_ASYNC; mode <= FLUSH_SYNC; mode++) {
        struct fixture *f = fixture_create();
        f->threaded = true;
        f->config.flush_mode = mode;
        f->config.log_file_bytes = 6 * MIB;
        f->config.queue_file_bytes = f->config.index_entries = 6000;
        f->config.checkpoint_interval_ms = 10;
        start(f);
        pthread_t senders[SENDERS];
        for (size_t i = 0; i < SENDERS; i++)
            CHECK(pthread_create(&senders[i], NULL, send_and_read, f) == 0);
        for (size_t i = 0; i < SENDERS; i++)
            pthread_join(senders[i], NULL);
        CHECK(f->store->counters.damaged_records == 0);
        crash(f);
        start(f);
        for (int32_t id = 0; id < SENDERS; id++)
            CHECK_QUEUE(f, "T", id, "0-1499");
        CHECK(count_by_key(f, "T", "k7", KEY_WORD) == SENDERS * SENT_BY_EACH / 10);
        fixture_free(f);
    }
}
END_TEST

UNIT_TESTS(messages_are_read_from_memory_from_files_and_after_a_restart, the_files_have_rocketmqs_layout,
           a_checksum_that_a_client_brings_is_replaced, a_checksum_of_zero_is_an_ordinary_one,
           a_batch_stays_in_one_file_or_is_refused_whole, a_read_keeps_to_its_filters_and_limits,
           a_message_shows_only_once_it_is_flushed_and_replicated, the_schedule_topics_tag_code_is_the_due_time,
           a_body_that_looks_like_a_record_is_not_one, keys_find_their_own_messages_wherever_they_wait,
           a_deleted_topic_starts_empty_and_stays_so, a_file_made_ahead_is_made_again_if_it_vanishes,
           cold_records_never_block_a_selector_nor_flood_the_page_cache, threads_append_and_read_while_the_jobs_run)
