/* A small store in a folder of its own, and the steps that the store's tests are told in. */
#pragma once

#include "store/parts.h"
#include "tests/unit/unit.h"

enum {
    LOG_FILE_BYTES = 16 * KIB,
    QUEUE_FILE_ENTRIES = 25,
    BODY_BYTES = 100,
};

struct fixture {
    struct store_config config;
    struct store_listener listener;
    struct store *store;
    bool threaded; /* Otherwise the store's jobs run only when a test runs them. */
};

/* With small files. It is not open yet. */
struct fixture *fixture_create(void);
struct fixture *fixture_start(void);
void fixture_set(struct fixture *fixture, const char *key, const char *value);
void fixture_free(struct fixture *fixture);

void start(struct fixture *fixture);
void start_is_refused(struct fixture *fixture, const char *part_of_text);
void stop(struct fixture *fixture);
void crash(struct fixture *fixture); /* As by kill -9. */
void checkpoint(struct fixture *fixture);
void flush(struct fixture *fixture);

struct queue *queue_of(struct fixture *fixture, const char *topic, int32_t id);

/* Appends a message, and returns its record without the slices. In `properties`, "=" and ";" are the separators. */
struct record send_message(struct fixture *fixture, const char *topic, int32_t id, struct slice body,
                           const char *properties);

/* Appends `count` messages. Message n of a queue has the body "n" padded with blanks, the unique key "TOPIC-ID-n", the
 * key "k<n mod 10>" and the tag "even" or "odd". Returns the last. */
struct record send_numbered(struct fixture *fixture, const char *topic, int32_t id, int count);

/* The numbers of the messages that a consumer of the whole queue gets, such as "0-4 6-9". Checks each offset. */
const char *read_numbers(struct fixture *fixture, const char *topic, int32_t id);
#define CHECK_QUEUE(fixture, topic, id, numbers) ck_assert_str_eq(read_numbers(fixture, topic, id), numbers)

size_t count_by_key(struct fixture *fixture, const char *topic, const char *key, enum key_kind kind);
struct queue_entry entry_at(struct fixture *fixture, const char *topic, int32_t id, int64_t offset);

/* Paths are under the store's root. The result lasts for the next few calls. */
const char *path_of(const struct fixture *fixture, const char *format, ...) PRINTF_LIKE(2, 3);
const char *log_file_of(const struct fixture *fixture, int64_t log_offset);
const char *queue_file_of(const struct fixture *fixture, const char *topic, int32_t id, int64_t offset);
const char *index_file_of(const struct fixture *fixture, size_t position);

bool exists(const char *path);
size_t count_files(const char *folder);
void remove_tree(const char *path);
void read_bytes(const char *path, int64_t position, void *out, size_t bytes);
void write_bytes(const char *path, int64_t position, struct slice bytes);
void zero_bytes(const char *path, int64_t position, size_t bytes);
void flip_bit(const char *path, int64_t position, unsigned bit);
void age_file(const char *path, int hours);

/* Leaves the trace that any start of a Java broker does. */
void java_starts(const struct fixture *fixture);
