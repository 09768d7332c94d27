/* Cutting a running store back, for a replica whose log has diverged. The rebuild mark is set throughout, so a crash
 * half way costs a slow start and nothing else. */
#include <inttypes.h>

#include "common/system/log.h"
#include "store/log/reader.h"
#include "store/log/seal.h"
#include "store/parts.h"
#include "store/recovery/state.h"
#include "store/replication.h"

void store_lower_marks(struct store *store, int64_t end)
{
    for (struct store_topic *topic = store->queues.newest_topic; topic; topic = topic->older) {
        store->state_is_stale |= topic->deleted_below > end;
        topic->deleted_below = MIN(topic->deleted_below, end);
    }
    store->state_is_stale |= store->log.sealed.earlier_to > end;
    store->log.sealed.earlier_to = MIN(store->log.sealed.earlier_to, end);
}

/* With `empty`, no entry stays. Works out the tip as well. */
static bool cut_queues(struct store *store, bool empty, struct log_tip *tip, struct error *err)
{
    for (struct queue *queue = NULL; (queue = queue_set_next(&store->queues, queue));) {
        if (empty ? queue->next > 0 && !queue_restart(queue, 0, err) : !queue_cut(queue, tip->offset, err))
            return false;
        tip->record_offset = MAX(tip->record_offset, queue->last_log_offset);
    }
    struct buffer scratch = {0};
    struct record last;
    if (log_read_record(&store->log, tip->record_offset, &scratch, &last, err))
        tip->store_ms = last.store_ms;
    else
        tip->record_offset = -1;
    buffer_free(&scratch);
    return true;
}

static void move_end(struct store *store, const struct log_tip *tip, bool empty)
{
    struct commit_log *log = &store->log;
    int64_t end = tip->offset;
    pthread_mutex_lock(&store->writer.lock);
    pthread_mutex_lock(&store->queues.lock);
    writer_reset(&store->writer);
    queue_set_cut_unsettled(&store->queues, empty ? 0 : end);
    store->tip = *tip;
    store_plan_checkpoint(store, 0);
    store->settled = empty ? end : MIN(store->settled, end);
    log->min = empty ? end : log->min;
    log->flushed = log->written = end;
    if (log->sealed.from != INT64_MAX)
        log->sealed.from = MIN(log->sealed.from, end);
    pthread_mutex_unlock(&store->queues.lock);
    pthread_mutex_unlock(&store->writer.lock);
}

/* The state comes down before the log does, so that it never lists what the log lacks. */
static bool cut_files(struct store *store, int64_t end, bool empty, struct error *err)
{
    struct log_tip tip = {.offset = end, .record_offset = -1};
    store->has_rebuild_mark = true;
    if (!marker_create(store, REBUILD_FILE, err) || !flushed_mark_write(store, end, true, err) ||
        !cut_queues(store, empty, &tip, err) || !index_cut(&store->index, end, err))
        return false;
    move_end(store, &tip, empty);
    if (!state_save(store, &tip, true, err) || !segments_cut(&store->log, end, err))
        return false;
    store_lower_marks(store, end);
    return !store->state_is_stale || state_save(store, &tip, true, err);
}

/* Only with every file gone may the end move forwards. */
static bool move_empty_log(struct store *store, int64_t start, struct error *err)
{
    struct log_tip tip = {.offset = start, .record_offset = -1};
    move_end(store, &tip, true);
    return state_save(store, &tip, true, err);
}

static bool cut(struct store *store, int64_t end, bool empty, struct error *err)
{
    pthread_mutex_lock(&store->maintenance_lock);
    bool done = store_checkpoint_locked(store, err);
    if (done) {
        pthread_mutex_lock(&store->flush_lock);
        pthread_mutex_lock(&store->writer.prepare_lock);
        done = empty ? cut_files(store, 0, true, err) && (end == 0 || move_empty_log(store, end, err))
                     : cut_files(store, end, false, err);
        if (!done)
            store_fail(store, err);
        pthread_mutex_unlock(&store->writer.prepare_lock);
        pthread_mutex_unlock(&store->flush_lock);
    }
    pthread_mutex_unlock(&store->maintenance_lock);
    return done;
}

bool store_restart_at(struct store *store, int64_t log_offset, struct error *err)
{
    struct log_marks marks = store_marks(store);
    if (log_offset < 0 || log_offset > INT64_MAX / 128 || log_offset % store->log.file_bytes != 0)
        return error_set(err, ERR_INVALID,
                         "no log file starts at offset %" PRId64 " with mappedFileSizeCommitLog=%" PRId64, log_offset,
                         store->log.file_bytes);
    if (!cut(store, log_offset, true, err))
        return error_wrap(err, "start the log at offset %" PRId64, log_offset);
    if (marks.written > marks.min)
        log_warn("dropped the log from offset %" PRId64 " to %" PRId64, marks.min, marks.written);
    return true;
}

bool store_cut(struct store *store, int64_t log_offset, struct error *err)
{
    struct commit_log *log = &store->log;
    int64_t written = log->written;
    uint8_t head[RECORD_HEAD_BYTES];
    if (log_offset == written)
        return true;
    if (!log_peek(log, log_offset, head, sizeof head, err))
        return false;
    if (log_offset < log->min || log_offset > written ||
        (log_offset % log->file_bytes != 0 &&
         log_item_classify((struct slice){head, sizeof head}, log_offset, segment_end(log, log_offset) - log_offset) ==
             ITEM_UNKNOWN))
        return error_set(err, ERR_INVALID, "cannot cut the log at offset %" PRId64 ": no record starts there",
                         log_offset);
    if (!cut(store, log_offset, false, err))
        return error_wrap(err, "cut the log at offset %" PRId64, log_offset);
    log_warn("cut the log from offset %" PRId64 " back to %" PRId64, written, log_offset);
    return true;
}
