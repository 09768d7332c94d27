/* Checkpoints. Each picks a place in the log and then, in this order, flushes the log up to it, files the queue and
 * index entries before it, syncs them, and saves the state. So nothing on disk ever points at what a crash can lose,
 * and recovery replays only the log after that place. */
#include <malloc.h>

#include "common/system/clock.h"
#include "common/system/log.h"
#include "store/parts.h"
#include "store/recovery/state.h"

enum {
    /* The tail that a crash makes us replay. Each queue that it touches costs a write, so it grows with their number.
     */
    TAIL_BYTES = 256 * MIB,
    TAIL_BYTES_PER_QUEUE = 64 * KIB,
    TAIL_BYTES_MAX = 512 * MIB,
    TAIL_FILES_MAX = 4, /* Java replays no more than ten. */
    TAIL_WEIGHT = 24 * MIB,

    SEPARATE_SYNCS_MAX = 32, /* With more queues, one sync of the file system is cheaper. */
    QUEUES_PER_MS = 2,       /* The state lists every queue, so a large one is saved less often. */
    RETRY_MS = 1000,
};

struct snapshot {
    struct log_tip tip;
    int64_t weight;
    const struct key_block *last_keys;
    struct queue *queues;
    size_t queue_count;
};

void store_plan_checkpoint(struct store *store, size_t busy_queues)
{
    int64_t tail_bytes = MIN(TAIL_BYTES + (int64_t)busy_queues * TAIL_BYTES_PER_QUEUE, TAIL_BYTES_MAX);
    store->checkpoint_at = store->tip.offset + MIN(tail_bytes, TAIL_FILES_MAX * store->log.file_bytes);
    store->checkpoint_at_weight = store->weight + TAIL_WEIGHT;
}

static struct snapshot take_snapshot(struct store *store)
{
    pthread_mutex_lock(&store->writer.lock);
    struct snapshot snapshot = {
        .tip = store->tip, .weight = store->weight, .last_keys = index_close_pending(&store->index)};
    pthread_mutex_lock(&store->queues.lock);
    snapshot.queues = store->queues.dirty;
    snapshot.queue_count = store->queues.dirty_count;
    store->queues.dirty = NULL;
    store->queues.dirty_count = 0;
    pthread_mutex_unlock(&store->queues.lock);
    store_plan_checkpoint(store, snapshot.queue_count);
    pthread_mutex_unlock(&store->writer.lock);
    return snapshot;
}

static void give_back_queues(struct store *store, struct queue *queues)
{
    for (struct queue *queue = queues, *next; queue; queue = next) {
        pthread_mutex_lock(&store->queues.lock);
        next = queue->next_dirty;
        queue->dirty = false;
        if (queue->next > queue->filed)
            queue_mark_dirty(queue);
        pthread_mutex_unlock(&store->queues.lock);
    }
}

static bool file_queues(struct store *store, const struct snapshot *snapshot, struct error *err)
{
    store->has_unsynced_queues |= snapshot->queue_count > SEPARATE_SYNCS_MAX;
    for (struct queue *queue = snapshot->queues; queue; queue = queue->next_dirty) {
        if (!queue_file_pending(queue, snapshot->tip.offset, !store->has_unsynced_queues, err))
            return false;
    }
    if (store->has_unsynced_queues && !disk_sync_file_system(store->queues.dir, err))
        return false;
    store->has_unsynced_queues = false;
    return true;
}

static bool file_snapshot(struct store *store, const struct snapshot *snapshot, struct error *err)
{
    bool filed =
        (store->recovering || store_flush_to(store, snapshot->tip.offset, err)) && file_queues(store, snapshot, err);
    give_back_queues(store, snapshot->queues);
    if (!filed || !index_file_pending(&store->index, snapshot->last_keys, err))
        return false;
    store->filed_weight = snapshot->weight;
    return true;
}

bool store_file_pending(struct store *store, struct error *err)
{
    struct snapshot snapshot = take_snapshot(store);
    return file_snapshot(store, &snapshot, err) && index_save_slots(&store->index, false, err);
}

bool store_checkpoint_locked(struct store *store, struct error *err)
{
    if (store_has_failed(store))
        return store_check_writable(store, err);
    struct snapshot snapshot = take_snapshot(store);
    store->state_is_stale = true;
    if (file_snapshot(store, &snapshot, err) && state_save(store, &snapshot.tip, false, err)) {
        store_accept(store, REFUSAL_UNSAVED);
        if (index_save_slots(&store->index, false, err))
            return true;
    }
    if (disk_error_is_lost_write(err))
        store_fail(store, err);
    return false;
}

bool store_checkpoint(struct store *store, struct error *err)
{
    pthread_mutex_lock(&store->maintenance_lock);
    bool saved = store_checkpoint_locked(store, err);
    pthread_mutex_unlock(&store->maintenance_lock);
    return saved;
}

static bool rest(struct store *store, struct error *err)
{
    writer_rest(&store->writer);
    queue_set_rest(&store->queues);
    index_rest(&store->index);
    bool saved = index_save_slots(&store->index, true, err);
    if (!saved && disk_error_is_lost_write(err))
        store_fail(store, err);
    if (store->counters.appended_bytes)
        malloc_trim(0);
    return saved;
}

int64_t store_run_checkpoint(void *context)
{
    struct store *store = context;
    struct error err;
    if (store_has_failed(store))
        return DEADLINE_NEVER;
    pthread_mutex_lock(&store->maintenance_lock);
    store->checkpoint_scheduled = false;
    bool is_due = store->state_is_stale || store->log.written != store->saved_offset;
    if (is_due)
        store->checkpoint_scheduled = true;
    bool done = is_due ? store_checkpoint_locked(store, &err) : rest(store, &err);
    pthread_mutex_unlock(&store->maintenance_lock);
    if (!done && !store->checkpoints_fail)
        log_warn("checkpoints fail, so the next start may take longer: %s", err.text);
    if (done && store->checkpoints_fail)
        log_info("checkpoints work again");
    store->checkpoints_fail = !done;
    if (!done)
        return clock_monotonic_ms() + RETRY_MS;
    if (!is_due)
        return DEADLINE_NEVER;
    chore_wake_by(&store->cleaner, 0);
    int64_t interval_ms = store->config->checkpoint_interval_ms, queues = (int64_t)store->queues.queue_count;
    return clock_monotonic_ms() + MAX(interval_ms, queues / QUEUES_PER_MS);
}
