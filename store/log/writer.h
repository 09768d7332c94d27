/* Puts bytes at the end of the log, and prepares the way: the next file, reserved space and ready pages.
 *
 * Bytes go in by one pwrite a batch. While a stream is fast and nobody waits for flushes, they are instead encoded
 * straight into a prefaulted window of the mapping, which needs no system call. docs/store-format.md has the figures.
 *
 * Threads: `lock` is the append lock. writer_prepare does all that may wait, and holds `lock` only for moments. */
#pragma once

#include "common/base/buffer.h"
#include "store/log/segments.h"

struct log_writer {
    struct commit_log *log;
    bool flushes_often;

    pthread_mutex_t lock;
    struct segment *head, *next; /* The file that log->written is in, and the one after it. Either may be NULL. */
    bool next_is_lost;
    int64_t reserved_to, window_from, window_to;
    int64_t zeroing_from; /* Zeros are being written from here on. INT64_MAX otherwise. */
    int64_t prepare_at;
    struct buffer staging;

    pthread_mutex_t prepare_lock; /* Taken before `lock`. */
    bool may_map;
    int64_t zeroed_to, prepared_offset, prepared_ms;
    _Atomic int64_t prefault_started_ms; /* 0 between prefaults. */
    _Atomic int64_t last_flush_bytes;
    int64_t written_back_to;
};

void writer_init(struct log_writer *writer, struct commit_log *log, bool flushes_often);

/* Lets go of files and memory, so that log->written may move anywhere. The caller holds both locks, or is alone. */
void writer_reset(struct log_writer *writer);

/* The functions of this group need `lock`. */

/* How many bytes of records fit at log->written without waiting, and without leaving the file. */
int64_t writer_room(const struct log_writer *writer);

/* Whether `bytes` of records can only go into the next file. */
bool writer_must_roll(const struct log_writer *writer, size_t bytes);

/* Ends the file with a blank, if the next one is ready for `bytes`. The caller then publishes the file's end. */
MUST_CHECK enum store_status writer_roll(struct log_writer *writer, size_t bytes, struct error *err);

/* Where to encode `bytes`, which writer_room allows. writer_commit puts them in the file, or leaves zeros there. */
uint8_t *writer_begin(struct log_writer *writer, size_t bytes);
MUST_CHECK bool writer_commit(struct log_writer *writer, struct slice bytes, struct error *err);

/* Like writer_commit, for bytes from anywhere. */
MUST_CHECK bool writer_copy(struct log_writer *writer, struct slice bytes, struct error *err);

/* True once each time that writer_prepare is worth running. */
bool writer_wants_preparing(struct log_writer *writer);

/* These take the locks themselves. */

/* Makes room for `bytes`, which fit a file, and more if the disk allows. Also readies pages if `ahead`. */
MUST_CHECK bool writer_prepare(struct log_writer *writer, size_t bytes, bool ahead, struct error *err);

/* Syncs the log from log->flushed to `to`. One thread at a time. */
MUST_CHECK bool writer_sync(struct log_writer *writer, int64_t to, struct error *err);

/* Hands the huge pages that are full to the disk, without waiting for them. One thread at a time. */
void writer_write_back(struct log_writer *writer);

/* Frees what only a stream of appends needs. */
void writer_rest(struct log_writer *writer);
