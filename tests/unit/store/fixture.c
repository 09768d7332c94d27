#include "tests/unit/store/fixture.h"

#include <ftw.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/message/properties.h"
#include "common/settings/setting.h"
#include "common/system/file.h"
#include "common/system/log.h"

void fixture_set(struct fixture *fixture, const char *key, const char *value)
{
    struct error err;
    CHECK_OK(setting_table_set(&store_settings, &fixture->config, slice_of(key), slice_of(value), &err));
}

struct fixture *fixture_create(void)
{
    struct error err;
    struct fixture *fixture = must_alloc(sizeof *fixture);
    CHECK_OK(setting_table_init(&store_settings, &fixture->config, &err));
    fixture_set(fixture, "storePathRootDir", unit_folder());
    fixture->config.log_file_bytes = LOG_FILE_BYTES;
    fixture->config.queue_file_bytes = QUEUE_FILE_ENTRIES * ENTRY_BYTES;
    fixture->config.index_slots = 50;
    fixture->config.index_entries = 200;
    /* However full this machine's disk is. */
    fixture->config.expire_percent = fixture->config.force_percent = fixture->config.refuse_percent = 100;
    return fixture;
}

struct fixture *fixture_start(void)
{
    struct fixture *fixture = fixture_create();
    start(fixture);
    return fixture;
}

void fixture_free(struct fixture *fixture)
{
    if (fixture->store)
        stop(fixture);
    setting_table_free(&store_settings, &fixture->config);
    free(fixture);
}

void start(struct fixture *fixture)
{
    struct error err;
    CHECK_OK((fixture->threaded ? store_open : store_open_unattended)(&fixture->config, &fixture->listener,
                                                                      &fixture->store, &err));
}

void start_is_refused(struct fixture *fixture, const char *part_of_text)
{
    struct error err;
    struct store *store;
    CHECK_FAILS(store_open(&fixture->config, &fixture->listener, &store, &err), part_of_text);
}

void stop(struct fixture *fixture)
{
    struct error err;
    CHECK_OK(store_close(fixture->store, &err));
    fixture->store = NULL;
}

void crash(struct fixture *fixture)
{
    store_free(fixture->store);
    fixture->store = NULL;
}

void checkpoint(struct fixture *fixture)
{
    struct error err;
    CHECK_OK(store_checkpoint(fixture->store, &err));
}

void flush(struct fixture *fixture)
{
    struct error err;
    CHECK_OK(store_flush_to(fixture->store, store_marks(fixture->store).written, &err));
}

struct queue *queue_of(struct fixture *fixture, const char *topic, int32_t id)
{
    return store_queue(store_topic(fixture->store, slice_of(topic)), id);
}

struct record send_message(struct fixture *fixture, const char *topic, int32_t id, struct slice body,
                           const char *properties)
{
    struct error err;
    char *encoded = must_copy(slice_of(properties));
    for (char *next = encoded; *next; next++)
        *next = *next == '=' ? PROPERTY_NAME_END : *next == ';' ? PROPERTY_VALUE_END : *next;
    struct append append = {
        .record = {.topic = slice_of(topic), .queue_id = id, .body = body, .properties = slice_of(encoded)},
        .queue = queue_of(fixture, topic, id),
        .tag_code = java_hash(0, properties_get(slice_of(encoded), PROPERTY_TAGS))};
    size_t stored;
    CHECK_OK(store_append(fixture->store, &append, 1, STORE_WAIT, &stored, &err) == STORE_DONE);
    free(encoded);
    append.record.body = append.record.properties = (struct slice){0};
    return append.record;
}

struct record send_numbered(struct fixture *fixture, const char *topic, int32_t id, int count)
{
    struct record last = {0};
    while (count-- > 0) {
        int64_t number = queue_next_offset(queue_of(fixture, topic, id));
        char body[BODY_BYTES + 1], properties[400];
        snprintf(body, sizeof body, "%-*" PRId64, BODY_BYTES, number);
        snprintf(properties, sizeof properties, "UNIQ_KEY=%s-%d-%" PRId64 ";KEYS=k%d;TAGS=%s;", topic, id, number,
                 (int)(number % 10), number % 2 ? "odd" : "even");
        last = send_message(fixture, topic, id, slice_of(body), properties);
    }
    return last;
}

static void add_range(struct buffer *text, int64_t first, int64_t last)
{
    if (first < 0)
        return;
    buffer_printf(text, "%s%" PRId64, text->len ? " " : "", first);
    if (last > first)
        buffer_printf(text, "-%" PRId64, last);
}

const char *read_numbers(struct fixture *fixture, const char *topic, int32_t id)
{
    static char result[1024];
    struct error err;
    struct queue *queue = queue_of(fixture, topic, id);
    struct buffer records = {0}, text = {0};
    struct queue_read read = {.offset = queue_min_offset(queue), .count_max = 32, .bytes_max = MIB, .scan_max = 800};
    for (; read.offset < queue_max_offset(queue); read.offset = read.next_offset) {
        enum store_status status = queue_read(queue, &read, STORE_NO_WAIT, &records, &err);
        if (status == STORE_WOULD_BLOCK)
            status = queue_read(queue, &read, STORE_WAIT, &records, &err);
        CHECK_OK(status == STORE_DONE);
        CHECK(read.next_offset > read.offset);
    }
    int64_t first = -1, last = -2;
    for (struct slice rest = buffer_slice(&records); rest.len;) {
        struct record record;
        CHECK_OK(record_decode(&rest, &record, &err));
        CHECK(strtoll((const char *)record.body.data, NULL, 10) == record.queue_offset);
        if (record.queue_offset != last + 1) {
            add_range(&text, first, last);
            first = record.queue_offset;
        }
        last = record.queue_offset;
    }
    add_range(&text, first, last);
    snprintf(result, sizeof result, "%.*s", SLICE_ARGS(buffer_slice(&text)));
    buffer_free(&records);
    buffer_free(&text);
    return result;
}

size_t count_by_key(struct fixture *fixture, const char *topic, const char *key, enum key_kind kind)
{
    struct error err;
    struct buffer records = {0};
    struct key_query query = {.topic = slice_of(topic),
                              .key = slice_of(key),
                              .kind = kind,
                              .end_ms = INT64_MAX,
                              .count_max = SIZE_MAX,
                              .bytes_max = SIZE_MAX};
    CHECK_OK(store_query(fixture->store, &query, &records, &err));
    buffer_free(&records);
    return query.count;
}

struct queue_entry entry_at(struct fixture *fixture, const char *topic, int32_t id, int64_t offset)
{
    struct error err;
    struct queue_entry entry;
    size_t count = 1;
    CHECK_OK(queue_entries(queue_of(fixture, topic, id), offset, &entry, &count, &err));
    CHECK(count == 1);
    return entry;
}

const char *path_of(const struct fixture *fixture, const char *format, ...)
{
    static char paths[8][PATH_MAX];
    static size_t turn;
    char *path = paths[turn++ % ARRAY_LEN(paths)];
    int len = snprintf(path, PATH_MAX, "%s/", fixture->config.root_dir);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(path + len, PATH_MAX - (size_t)len, format, arguments);
    va_end(arguments);
    return path;
}

const char *log_file_of(const struct fixture *fixture, int64_t log_offset)
{
    return path_of(fixture, "commitlog/%020" PRId64, round_down(log_offset, fixture->config.log_file_bytes));
}

const char *queue_file_of(const struct fixture *fixture, const char *topic, int32_t id, int64_t offset)
{
    return path_of(fixture, "consumequeue/%s/%d/%020" PRId64, topic, id,
                   round_down(offset * ENTRY_BYTES, fixture->config.queue_file_bytes));
}

const char *index_file_of(const struct fixture *fixture, size_t position)
{
    struct error err;
    struct disk_numbers names;
    CHECK_OK(disk_list_numbers(path_of(fixture, "index"), INDEX_NAME_DIGITS, &names, &err));
    CHECK(position < names.count);
    const char *path = path_of(fixture, "index/%" PRId64, names.values[position]);
    free(names.values);
    return path;
}

bool exists(const char *path)
{
    return access(path, F_OK) == 0;
}

size_t count_files(const char *folder)
{
    struct error err;
    struct disk_numbers names;
    CHECK_OK(disk_list_numbers(folder, 0, &names, &err));
    free(names.values);
    return names.count;
}

static int remove_one(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts, (void)kind, (void)place;
    return remove(path);
}

void remove_tree(const char *path)
{
    CHECK(nftw(path, remove_one, 8, FTW_DEPTH | FTW_PHYS) == 0);
}

void read_bytes(const char *path, int64_t position, void *out, size_t bytes)
{
    struct error err;
    struct disk_file file;
    disk_name(&file, "%s", path);
    CHECK_OK(disk_open(&file, O_RDONLY, &err) && disk_read(&file, position, out, bytes, &err));
    disk_close(&file);
}

void write_bytes(const char *path, int64_t position, struct slice bytes)
{
    struct error err;
    struct disk_file file;
    disk_name(&file, "%s", path);
    CHECK_OK(file_make_parent(path, &err) && disk_open(&file, O_WRONLY | O_CREAT, &err) &&
             disk_write(&file, position, bytes, &err));
    disk_close(&file);
}

void zero_bytes(const char *path, int64_t position, size_t bytes)
{
    uint8_t *zeros = must_alloc(bytes);
    write_bytes(path, position, (struct slice){zeros, bytes});
    free(zeros);
}

void flip_bit(const char *path, int64_t position, unsigned bit)
{
    uint8_t byte;
    read_bytes(path, position, &byte, 1);
    byte ^= 1U << bit;
    write_bytes(path, position, (struct slice){&byte, 1});
}

void age_file(const char *path, int hours)
{
    struct stat facts;
    CHECK(stat(path, &facts) == 0);
    facts.st_mtim.tv_sec -= hours * 3600;
    CHECK(utimensat(AT_FDCWD, path, (struct timespec[]){facts.st_mtim, facts.st_mtim}, 0) == 0);
}

void java_starts(const struct fixture *fixture)
{
    age_file(path_of(fixture, "lock"), -1);
}
