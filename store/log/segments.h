/* The commit log's files. Only a few are open and mapped at a time, however long the log is.
 * Ownership: each segment_acquire or segment_create is paired with a segment_release.
 * Threads:   any. Releasing never closes a file, so it never waits for the disk. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "store/disk.h"
#include "store/store.h"

enum {
    LOG_NAME_DIGITS = 20,
    COLD_CHUNKS_MAX = 32
};

struct segment {
    struct segment *next;
    int64_t base; /* The log offset of its first byte. */
    uint8_t *map;
    unsigned users;
    struct disk_file file;
};

/* The log offsets whose records are known to end in a whole-record CRC that was right when it was written. */
struct sealed_ranges {
    _Atomic int64_t from;                     /* And all that follows. INT64_MAX: none. */
    _Atomic int64_t earlier_from, earlier_to; /* From before another broker last used the store. */
};

struct commit_log {
    char *dir;
    int64_t file_bytes;
    bool read_only;
    _Atomic int64_t min, flushed, written;
    struct sealed_ranges sealed;

    pthread_mutex_t open_lock; /* Held across opening, creating and deleting; taken before `lock`. */
    pthread_mutex_t lock;      /* The rest. */
    pthread_cond_t released;
    struct segment *open; /* The most recently used first. */
    int64_t cold_chunks[COLD_CHUNKS_MAX];
    size_t cold_count;
};

/* Takes over `dir`. Touches no file. */
void segments_init(struct commit_log *log, char *dir, int64_t file_bytes);
void segments_free(struct commit_log *log);

static inline int64_t segment_base(const struct commit_log *log, int64_t offset)
{
    return round_down(offset, log->file_bytes);
}

static inline int64_t segment_end(const struct commit_log *log, int64_t offset)
{
    return segment_base(log, offset) + log->file_bytes;
}

const char *segment_name(const struct commit_log *log, int64_t base, struct disk_file *file);

/* The file that holds `offset`. A missing one is ERR_NOT_FOUND. */
MUST_CHECK enum store_status segment_acquire(struct commit_log *log, int64_t offset, enum store_wait wait,
                                             struct segment **out, struct error *err);

/* Acquires the file, which is made durably, at its full length and sparse, if it is missing. */
MUST_CHECK bool segment_create(struct commit_log *log, int64_t base, struct segment **out, struct error *err);

/* Accepts NULL. */
void segment_release(struct commit_log *log, struct segment *segment);

/* Deletes the file durably, once its users have released it. */
MUST_CHECK bool segment_remove(struct commit_log *log, int64_t base, struct error *err);

/* Durably ends the log at `offset`: later files go, and the rest of its own file becomes zeros. */
MUST_CHECK bool segments_cut(struct commit_log *log, int64_t offset, struct error *err);

/* With `range_only`, pages after `to` stay dirty. */
MUST_CHECK bool segments_sync(struct commit_log *log, int64_t from, int64_t to, bool range_only, struct error *err);
