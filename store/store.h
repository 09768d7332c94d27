/* The message store: the commit log, and the consume queues and key index that derive from it.
 * A record is "settled" once it is as durable as the settings promise: written; flushed too under SYNC_FLUSH; and
 * replicated too while store_set_replicated holds it back. Readers of queues see settled records only.
 * Ownership: topic and queue handles stay valid until store_close, even across a deletion.
 * Threads:   any. With STORE_NO_WAIT a function never waits for the disk, so a selector may call it. */
#pragma once

#include "common/base/buffer.h"
#include "common/message/record.h"
#include "store/config.h"

struct store;
struct store_topic;
struct queue;

enum store_wait {
    STORE_NO_WAIT,
    STORE_WAIT
};
enum store_status {
    STORE_DONE,
    STORE_WOULD_BLOCK,
    STORE_FAILED
};

enum {
    QUEUE_ID_LIMIT = 1 << 20,
    WATCHERS_MAX = 64
};

/* Called with no lock of the store held, on whichever thread caused the event. They must not block. */
struct store_listener {
    void *context;
    /* Entries of a watched queue have settled. Bit n of `watchers` is watcher n, whose watch has now ended. */
    void (*on_queue_ready)(void *context, struct queue *queue, uint64_t watchers);
    /* The settled offset moved after a flush or a replica's report, or the store has failed. */
    void (*on_settled)(void *context);
    /* May be NULL. Unlike the others it may wait and append: the log below `log_offset` is about to be deleted. False
     * keeps it until the next pass, unless the disk is so full that writes are refused. See store_retention_stop. */
    bool (*before_expiry)(void *context, int64_t log_offset, struct error *err);
};

/* Locks the directory, then recovers. `config` and `listener` are borrowed until store_close. */
MUST_CHECK bool store_open(const struct store_config *config, const struct store_listener *listener, struct store **out,
                           struct error *err);

/* Flushes all, marks the stop as clean if that worked, and frees the store either way. */
MUST_CHECK bool store_close(struct store *store, struct error *err);

/* Handles cost a little memory and no file until they are written to. `name` is legal; `id` is below QUEUE_ID_LIMIT.
 * The _find forms return NULL rather than make one. store_queue takes no lock for a queue that exists. */
struct store_topic *store_topic(struct store *store, struct slice name);
struct store_topic *store_topic_find(struct store *store, struct slice name);
struct queue *store_queue(struct store_topic *topic, int32_t id);
struct queue *store_queue_find(struct store_topic *topic, int32_t id);

/* Calls `visit` for each topic that has messages, with no lock held. */
void store_each_topic(struct store *store, void (*visit)(void *context, struct slice name), void *context);

/* Durably: the topic's queues start again at 0, and no recovery brings their messages back. Waits for the disk. */
MUST_CHECK bool store_delete_topic(struct store *store, struct slice name, struct error *err);

int64_t queue_min_offset(const struct queue *queue);
int64_t queue_max_offset(const struct queue *queue);  /* After the last settled entry. */
int64_t queue_next_offset(const struct queue *queue); /* After the last entry, settled or not. */

/* Asks for one on_queue_ready. Read queue_max_offset afterwards: what that misses, the call-back reports. */
void queue_watch(struct queue *queue, unsigned watcher);

struct append {
    /* The store fills in size_bytes, body_crc, queue_offset, log_offset and store_ms, and adds the whole-record CRC.
     * It clears a mark of prepared or rolled back. The topic and queue_id must be those of `queue`. */
    struct record record;
    struct queue *queue;
    int64_t tag_code;    /* java_hash of TAGS. For the schedule topic the store puts the due time instead. */
    bool joins_previous; /* Stored with the one before it, in one file, or not at all. */

    /* The store's notes, made before it takes the lock. */
    bool has_old_seal;
    uint8_t key_count; /* Past the array's length if the keys did not fit. */
    uint32_t key_hashes[4];
};

/* Checks a run of joined appends against maxMessageSize, the properties' limit and the file size: ERR_TOO_LARGE. */
MUST_CHECK bool store_check_size(const struct store *store, const struct append *appends, size_t count,
                                 struct error *err);

/* Appends in order under one lock, and says in `stored` how many, whatever the status. A full disk or an earlier
 * failure is ERR_UNAVAILABLE. */
MUST_CHECK enum store_status store_append(struct store *store, struct append *appends, size_t count,
                                          enum store_wait wait, size_t *stored, struct error *err);

/* After STORE_WOULD_BLOCK: waits until an append of `bytes` could go on without waiting. */
MUST_CHECK bool store_wait_for_room(struct store *store, size_t bytes, struct error *err);

struct log_marks {
    int64_t min, settled, flushed, written; /* Log offsets. */
};

/* Takes no lock. */
struct log_marks store_marks(const struct store *store);

/* Flushes now if need be, and waits until the log is on disk up to `log_offset`. */
MUST_CHECK bool store_flush_to(struct store *store, int64_t log_offset, struct error *err);

/* False, with the reason, while the store refuses writes. After a failed flush it does so for good. */
MUST_CHECK bool store_check_writable(struct store *store, struct error *err);
bool store_has_failed(const struct store *store);

/* Nothing settles beyond `log_offset` until it is raised. It starts at INT64_MAX. */
void store_set_replicated(struct store *store, int64_t log_offset);

struct queue_read {
    int64_t offset;
    size_t count_max, bytes_max; /* The first record goes whatever its size. */
    size_t scan_max;             /* Entries to examine. */
    /* Either filter may be NULL. The first is asked before the log is touched. */
    bool (*accept_tag)(const void *filter, int64_t tag_code);
    bool (*accept_record)(const void *filter, const struct record *record);
    const void *filter;

    /* Results. */
    int64_t next_offset; /* After the last entry examined. */
    size_t count;
    int64_t last_log_offset, last_store_ms; /* Of the last record added. */
};

/* Adds settled records to `out`, from an offset between the queue's minimum and maximum. Passes over damaged and
 * expired ones. STORE_WOULD_BLOCK only if it made no progress at all. */
MUST_CHECK enum store_status queue_read(struct queue *queue, struct queue_read *read, enum store_wait wait,
                                        struct buffer *out, struct error *err);

struct queue_entry {
    int64_t log_offset, tag_code;
    uint32_t size_bytes;
};

/* The functions below may wait for the disk. */

/* Reads up to `*count` settled entries from `offset`, and says how many there were. */
MUST_CHECK bool queue_entries(struct queue *queue, int64_t offset, struct queue_entry *entries, size_t *count,
                              struct error *err);

/* The store time of one message. ERR_NOT_FOUND outside the queue. */
MUST_CHECK bool queue_store_time(struct queue *queue, int64_t offset, int64_t *store_ms, struct error *err);

/* The first offset stored at or after `store_ms`; the maximum if there is none. */
MUST_CHECK bool queue_search_time(struct queue *queue, int64_t store_ms, int64_t *offset, struct error *err);

/* Adds the record at a log offset that a peer named to `out`; `record` borrows from there. ERR_NOT_FOUND unless its
 * queue's entry points at it, so a message body that looks like a record is refused. Unsettled records count. */
MUST_CHECK bool store_read_at(struct store *store, int64_t log_offset, struct buffer *out, struct record *record,
                              struct error *err);

enum key_kind {
    KEY_ANY,
    KEY_WORD,
    KEY_UNIQUE,
    KEY_TAG
};

struct key_query {
    struct slice topic, key;
    enum key_kind kind;
    int64_t begin_ms, end_ms;
    size_t count_max, bytes_max;

    /* Results. */
    size_t count;
    int64_t index_end_ms, index_end_offset;
};

/* Adds the newest settled records that really carry the key to `out`, in log order. Sees every earlier append. */
MUST_CHECK bool store_query(struct store *store, struct key_query *query, struct buffer *out, struct error *err);
