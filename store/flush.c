/* Flushing the log, and settling records. One sync covers all that was written when it began: that is group commit. */
#include "common/system/clock.h"
#include "common/system/log.h"
#include "store/parts.h"
#include "store/recovery/state.h"

enum {
    SLOW_FLUSH_US = 2 * 1000 * 1000
};

void store_notify_watchers(struct store *store, struct queue *queue)
{
    uint64_t watchers = atomic_exchange(&queue->watchers, 0);
    if (watchers && store->listener->on_queue_ready)
        store->listener->on_queue_ready(store->listener->context, queue, watchers);
}

static void settle(struct store *store)
{
    struct queue *watched[64];
    bool moved = false;
    for (size_t count = ARRAY_LEN(watched); count == ARRAY_LEN(watched);) {
        pthread_mutex_lock(&store->queues.lock);
        int64_t stored = store->config->flush_mode == FLUSH_SYNC ? store->log.flushed : store->log.written;
        int64_t replicated = store->replicated, limit = MIN(stored, replicated);
        count = queue_set_settle(&store->queues, limit, watched, ARRAY_LEN(watched));
        /* Last, so that a sender who is answered finds its message in the queue. */
        if (count < ARRAY_LEN(watched) && limit > store->settled) {
            store->settled = limit;
            moved = true;
        }
        pthread_mutex_unlock(&store->queues.lock);
        for (size_t i = 0; i < count; i++)
            store_notify_watchers(store, watched[i]);
    }
    if (moved && store->listener->on_settled)
        store->listener->on_settled(store->listener->context);
}

void store_set_replicated(struct store *store, int64_t log_offset)
{
    store->replicated = log_offset;
    settle(store);
}

struct log_marks store_marks(const struct store *store)
{
    /* In this order, so that none is ahead of one that it trails. */
    struct log_marks marks = {.min = store->log.min};
    marks.settled = store->settled;
    marks.flushed = store->log.flushed;
    marks.written = store->log.written;
    return marks;
}

static bool sync_log(struct store *store, struct error *err)
{
    int64_t written = store->log.written, started_us = clock_monotonic_us();
    if (written == store->log.flushed)
        return true;
    store->counters.flush_started_ms = started_us / 1000;
    bool synced = writer_sync(&store->writer, written, err);
    int64_t elapsed_us = clock_monotonic_us() - started_us;
    store->counters.flush_started_ms = 0;
    if (!synced)
        return false;
    store->log.flushed = written;
    store->counters.flushes++;
    store->counters.last_flush_us = elapsed_us;
    if (elapsed_us > SLOW_FLUSH_US)
        log_warn("a flush of the log took %.1f s: the disk of %s is slow", (double)elapsed_us / 1e6, store->log.dir);
    /* Any version of the mark that reaches the disk is true, so it needs neither a sync nor success. */
    struct error ignored;
    flushed_mark_write(store, written, false, &ignored);
    return true;
}

bool store_flush_to(struct store *store, int64_t log_offset, struct error *err)
{
    if (store->log.flushed >= log_offset)
        return true;
    pthread_mutex_lock(&store->flush_lock);
    bool flushed = store->log.flushed >= log_offset ||
                   (store_has_failed(store) ? store_check_writable(store, err) : sync_log(store, err));
    /* Before the lock is free: a second try would succeed, with the pages lost. */
    if (!flushed && err->kind != ERR_SYSTEM)
        store_fail(store, err);
    pthread_mutex_unlock(&store->flush_lock);
    if (flushed)
        settle(store);
    else if (store_has_failed(store))
        return store_check_writable(store, err);
    return flushed;
}

int64_t store_run_flush(void *context)
{
    struct store *store = context;
    struct error err;
    store->flush_scheduled = false;
    if (store_flush_to(store, store->log.written, &err) || store_has_failed(store))
        return DEADLINE_NEVER;
    log_error("cannot flush the log, trying again: %s", err.text);
    return clock_monotonic_ms() + 100;
}

/* Left to the flush, half a second of a fast stream reaches the disk in one burst. Spreading it takes a quarter off the
 * p99.9 of sends. */
int64_t store_run_write_back(void *context)
{
    struct store *store = context;
    writer_write_back(&store->writer);
    return DEADLINE_NEVER;
}

int64_t store_run_prepare(void *context)
{
    struct store *store = context;
    struct error err;
    if (store->counters.appended_bytes == 0 || store_has_failed(store))
        return DEADLINE_NEVER;
    /* Lack of space is reported by the first append that it stops. */
    if (!writer_prepare(&store->writer, 0, true, &err) && disk_error_is_lost_write(&err))
        store_fail(store, &err);
    if (store->config->flush_mode == FLUSH_ASYNC)
        chore_wake_by(&store->back_writer, 0);
    chore_wake_by(&store->cleaner, clock_monotonic_ms() + 100);
    return DEADLINE_NEVER;
}
