/* What the store is made of, for its own sources, its tests and the offline tools.
 *
 * Four jobs run in the background, each on a thread that sleeps while there is nothing to do: flushing the log,
 * preparing its end, checkpoints and retention. A caller that must wait for one of them runs it itself. The
 * store_run_ functions are those jobs; their context is the store.
 *
 * Locks, in the order they are taken: retention, heal, maintenance, flush, writer.prepare_lock, writer.lock (the append
 * lock), index.lock, queues.lock, index.pending.lock, status. */
#pragma once

#include "common/system/thread.h"
#include "store/delay_levels.h"
#include "store/index/index.h"
#include "store/log/writer.h"
#include "store/queue/files.h"

/* Why writes are refused, the gravest first. */
enum refusal {
    REFUSAL_FAILED,
    REFUSAL_UNSAVED, /* The state on disk would misjudge new records. */
    REFUSAL_NO_ROOM,
    REFUSAL_LIMIT,
    REFUSAL_KINDS
};

/* A place in the log up to which every record has its entries. */
struct log_tip {
    int64_t offset;
    int64_t record_offset, store_ms; /* Of the last record before it; -1 and 0 if there is none. */
};

struct store_counters {
    _Atomic int64_t appended_records, appended_bytes;
    _Atomic int64_t damaged_records, repaired_entries, rebuilt_queues, torn_ends;
    _Atomic int64_t expired_files, forced_files, forced_bytes;
    _Atomic int64_t flushes, last_flush_us, flush_started_ms;
};

struct store {
    const struct store_config *config;
    const struct store_listener *listener;
    struct delay_levels delay_levels;
    struct disk_file lock_file;
    int64_t lock_stamp; /* Java writes to `lock` at each start, and we never do. */
    bool recovering;

    struct commit_log log;
    struct log_writer writer;
    struct queue_set queues;
    struct key_index index;
    struct store_counters counters;

    /* Under the append lock. Entries and keys that wait in memory are weighed in bytes. */
    struct log_tip tip;
    int64_t checkpoint_at, checkpoint_at_weight;
    _Atomic int64_t weight, filed_weight;

    _Atomic int64_t settled, replicated;
    _Atomic bool flush_scheduled, checkpoint_scheduled;
    void (*_Atomic on_growth)(void *context);
    void *_Atomic growth_context;

    pthread_mutex_t flush_lock;
    struct disk_file flushed_file;

    pthread_mutex_t maintenance_lock;
    _Atomic int64_t saved_offset; /* Of the last checkpoint. */
    bool state_is_stale, has_unsynced_queues, has_rebuild_mark;
    bool checkpoints_fail; /* The checkpoint job's own. */

    pthread_mutex_t heal_lock;

    pthread_mutex_t retention_lock;
    _Atomic int64_t next_expiry_ms;
    bool retention_stopped;

    pthread_mutex_t status_lock;
    _Atomic unsigned refusals; /* A bit for each kind. */
    char *refusal_texts[REFUSAL_KINDS];
    int64_t recent_damage[256];
    size_t damage_count;

    struct chore flusher, back_writer, preparer, checkpointer, cleaner;
};

static inline struct store *store_of_queue(const struct queue *queue)
{
    return CONTAINER_OF(queue->topic->set, struct store, queues);
}

/* store.c */

/* Touches no file. store_free undoes it. */
MUST_CHECK bool store_create(const struct store_config *config, const struct store_listener *listener,
                             struct store **out, struct error *err);
void store_free(struct store *store);

/* Refuses a store of a kind that we cannot serve, then takes its lock: a shared one if log.read_only is set. */
MUST_CHECK bool store_lock(struct store *store, struct error *err);

/* store_open with no thread: the jobs run only when they are called. */
MUST_CHECK bool store_open_unattended(const struct store_config *config, const struct store_listener *listener,
                                      struct store **out, struct error *err);

/* Names a file under the root. */
const char *store_path(const struct store *store, const char *name, struct disk_file *file);

/* status.c */

/* Each logs when it changes something. */
void store_refuse(struct store *store, enum refusal kind, const char *format, ...) PRINTF_LIKE(3, 4);
void store_accept(struct store *store, enum refusal kind);

/* Refuses writes for good. */
void store_fail(struct store *store, const struct error *cause);

/* Logs and counts, unless that place was reported lately. */
void store_report_damage(struct store *store, int64_t log_offset, const char *format, ...) PRINTF_LIKE(3, 4);

/* append.c */

/* Fills in the notes and the tag code of a record that is in the log already. */
void append_describe(const struct store *store, struct append *append);

/* Gives records that are in the log their entries and keys, and moves the end to `end`. Needs the append lock. Keys of
 * records before `keys_from` are left out. */
void append_publish(struct store *store, struct append *appends, size_t count, int64_t end, int64_t keys_from);
void append_publish_keys(struct store *store, const struct append *appends, size_t count);

/* Releases the append lock, and wakes whoever has to do with what was published. */
void append_finish(struct store *store, const struct append *appends, size_t count);

/* Makes a record from elsewhere the next of its queue, by passing over lost offsets or by starting the queue anew.
 * Fails with ERR_DAMAGED if its queue offset is not to be believed. Takes the locks. */
MUST_CHECK bool append_make_way(struct store *store, const struct append *append, bool sealed, struct error *err);

bool append_must_wait_for_checkpoint(const struct store *store);

/* Turns a failed write to the log into the answer for a sender. */
void append_explain_failure(struct store *store, struct error *err);

int64_t store_tag_code(const struct queue *queue, const struct record *record);

/* flush.c */

int64_t store_run_flush(void *context);
int64_t store_run_write_back(void *context);
int64_t store_run_prepare(void *context);
void store_notify_watchers(struct store *store, struct queue *queue);

/* checkpoint.c */

int64_t store_run_checkpoint(void *context);

/* Sets how many more appends bring on the next checkpoint. Needs the append lock. */
void store_plan_checkpoint(struct store *store, size_t busy_queues);

/* Flushes the log, files what waits in memory, and saves the state. The _locked forms need the maintenance lock. */
MUST_CHECK bool store_checkpoint(struct store *store, struct error *err);
MUST_CHECK bool store_checkpoint_locked(struct store *store, struct error *err);

/* Only files what waits in memory: for a long recovery, under the rebuild mark. */
MUST_CHECK bool store_file_pending(struct store *store, struct error *err);

/* retention.c */

int64_t store_run_retention(void *context);

/* Starts or ends the refusals that depend on free space. */
void store_watch_disk(struct store *store);

/* truncate.c */

/* Once the log has been cut at `end`, lowers what the state says about offsets beyond it, which new records will take.
 * If that leaves the state stale, it must be saved before they do. */
void store_lower_marks(struct store *store, int64_t end);

/* heal.c */

bool entry_names_record(const struct queue *queue, int64_t offset, const struct record *record);

/* An entry and its record disagree. Rewrites the entry, and its neighbours, from the log if they are at fault, and sets
 * `*retry`. Otherwise reports the record as damaged. */
MUST_CHECK bool queue_heal(struct queue *queue, int64_t offset, bool *retry, struct error *err);

/* Whether the entry leads to its own sound record. */
MUST_CHECK bool queue_entry_is_sound(struct queue *queue, int64_t offset, const struct queue_entry *entry, bool *sound,
                                     struct error *err);
