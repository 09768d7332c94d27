/* Consume queues in memory. A queue is a few counters and the entries that no checkpoint has filed yet.
 *
 *     min <= filed <= next      entries below `filed` are in files, the rest in `pending`
 *     min <= settled <= next    readers see entries below `settled`
 *
 * Threads: queue_set.lock guards the members of every queue, and is never held across a system call. `min`, `filed` and
 * `generation` change only under the store's maintenance lock too; `next` only under the append lock too. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "common/base/table.h"
#include "store/store.h"

enum {
    ENTRY_BYTES = 20,
    /* The size in an entry that names no message: before a queue's first one, or where damage took the record. */
    ENTRY_SIZE_BLANK = INT32_MAX,
    CACHE_BLOCK_ENTRIES = 512,
    CACHE_BLOCKS = 256,
};

struct queue {
    struct store_topic *topic;
    uint8_t *pending; /* As in the file. */
    _Atomic int64_t next, settled;
    _Atomic uint64_t watchers;
    int64_t filed, last_log_offset; /* Of entry next - 1, or -1. */
    uint32_t pending_capacity;
    uint32_t staged; /* Offsets that the append in progress has handed out. Under the append lock. */
    _Atomic int64_t min;
    struct queue *next_dirty;
    int64_t first_log_offset, filed_log_offset; /* Of entries min and filed - 1. */
    _Atomic uint32_t generation;                /* Changes whenever filed entries do. */
    int32_t id;
    bool dirty;
    bool has_new_files, has_expired_files; /* Under the maintenance lock alone. */
};

struct queue_array {
    struct queue_array *smaller; /* Kept, since a reader may still be looking at it. */
    int32_t capacity;
    struct queue *_Atomic queues[];
};

struct store_topic {
    struct queue_set *set;
    struct store_topic *older;
    struct queue_array *_Atomic array;
    _Atomic int64_t deleted_below; /* Records before this log offset belong to a topic that was deleted. */
    int32_t key_hash;
    bool is_schedule;
    struct slice name;
    char text[]; /* The name, NUL-terminated. */
};

struct unsettled {
    struct queue *queue; /* NULL once the queue was cut. */
    int64_t queue_end, log_end;
};

struct cache_block {
    const struct queue *queue;
    uint32_t generation;
    int64_t from, to;
    uint8_t entries[CACHE_BLOCK_ENTRIES * ENTRY_BYTES];
};

struct queue_set {
    char *dir;
    int64_t file_entries;

    pthread_rwlock_t topics_lock;
    struct table topics;
    struct store_topic *_Atomic newest_topic;
    _Atomic size_t queue_count;

    pthread_mutex_t lock;
    struct queue *dirty; /* Those with pending entries, but for any that a checkpoint has taken. */
    size_t dirty_count;
    struct unsettled *unsettled; /* In log order, from `unsettled_first` to `unsettled_end`. */
    size_t unsettled_first, unsettled_end, unsettled_capacity;
    struct cache_block *cache[CACHE_BLOCKS]; /* Of filed entries, so that a backlog is read without system calls. */
};

/* Takes over `dir`. */
void queue_set_init(struct queue_set *set, char *dir, int64_t file_bytes);
void queue_set_free(struct queue_set *set);

struct store_topic *queue_set_topic(struct queue_set *set, struct slice name, bool create);

/* The queue after `previous`, which is NULL at first. Takes no lock, and may miss queues that are made meanwhile. */
struct queue *topic_next_queue(struct store_topic *topic, const struct queue *previous);
struct queue *queue_set_next(struct queue_set *set, const struct queue *previous);

static inline void entry_encode(const struct queue_entry *entry, uint8_t out[static ENTRY_BYTES])
{
    put_be64(put_be32(put_be64(out, (uint64_t)entry->log_offset), entry->size_bytes), (uint64_t)entry->tag_code);
}

static inline struct queue_entry entry_decode(const uint8_t in[static ENTRY_BYTES])
{
    return (struct queue_entry){
        .log_offset = (int64_t)load_be64(in), .size_bytes = load_be32(in + 8), .tag_code = (int64_t)load_be64(in + 12)};
}

/* RocketMQ's test for the end of a queue. */
static inline bool entry_is_present(const struct queue_entry *entry)
{
    return entry->log_offset >= 0 && (int32_t)entry->size_bytes > 0;
}

/* The functions of this group need set->lock. */

void queue_push(struct queue *queue, const struct queue_entry *entry);
void queue_mark_dirty(struct queue *queue);

/* Notes that the queue's entries so far settle when the log does up to `log_end`. */
void queue_await_settling(struct queue *queue, int64_t log_end);

/* Settles what waits for `log_offset` or less, and returns the watched queues among them: fewer than `count_max` once
 * nothing more can settle. */
size_t queue_set_settle(struct queue_set *set, int64_t log_offset, struct queue **watched, size_t count_max);

/* Forgets what waits for the log beyond `log_offset`. */
void queue_set_cut_unsettled(struct queue_set *set, int64_t log_offset);

/* Drops pending entries, and makes the queue run from `min` to `next`, all filed and settled. */
void queue_reset(struct queue *queue, int64_t min, int64_t next, int64_t last_log_offset);

/* Frees what only traffic needs. Takes the lock. */
void queue_set_rest(struct queue_set *set);
