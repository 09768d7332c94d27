/* The replay: reads the log, makes the entries that queues and index lack, and finds where the log ends. */
#include <inttypes.h>

#include "common/system/daemon.h"
#include "common/system/log.h"
#include "store/log/reader.h"
#include "store/log/scan.h"
#include "store/log/seal.h"
#include "store/recovery/recovery.h"

enum {
    FILE_AT_WEIGHT = 16 * MIB,
    /* How far past a bad record to look for one that Java's checkpoint vouches for. */
    SEARCH_BYTES = 16 * MIB,
};

struct replay {
    struct recovery *recovery;
    struct log_scan scan;
    int64_t last_store_ms;
    bool must_start_over;
};

static struct queue *find_queue(const struct recovery *recovery, const struct record *record)
{
    struct store *store = recovery->store;
    struct store_topic *topic = store_topic_find(store, record->topic);
    struct queue *queue = topic ? store_queue_find(topic, record->queue_id) : NULL;
    if ((topic && record->log_offset < topic->deleted_below) || !record_is_queued(record))
        return NULL;
    if (queue || record->log_offset < recovery->listed_to)
        return queue;
    if (!(topic && topic->array) && recovery_topic_is_gone(recovery, record->topic))
        return NULL;
    return store_queue(topic ? topic : store_topic(store, record->topic), record->queue_id);
}

static bool replay_record(struct replay *replay, const struct record *record, bool sealed, struct error *err)
{
    struct recovery *recovery = replay->recovery;
    struct store *store = recovery->store;
    struct append append = {.record = *record, .queue = find_queue(recovery, record)};
    if (!append.queue)
        return true;
    bool needs_entry = record->log_offset > append.queue->last_log_offset;
    if (needs_entry && record->queue_offset > append.queue->next && store->has_rebuild_mark &&
        recovery->replay_from > store->log.min) {
        replay->must_start_over = true; /* The queue's earlier records may lie before the part that was read. */
        return true;
    }
    if (needs_entry && record->queue_offset != append.queue->next && !append_make_way(store, &append, sealed, err)) {
        if (err->kind != ERR_DAMAGED)
            return false;
        store_report_damage(store, record->log_offset, "passing over the damaged record at log offset %" PRId64 ": %s",
                            record->log_offset, err->text);
        return true;
    }
    bool needs_keys = record->log_offset >= recovery->keys_from;
    if (needs_entry || needs_keys)
        append_describe(store, &append);
    if (needs_entry)
        append_publish(store, &append, 1, record->log_offset + record->size_bytes, recovery->keys_from);
    else if (needs_keys)
        append_publish_keys(store, &append, 1);
    recovery->keys_from = MAX(recovery->keys_from, record->log_offset + 1);
    return true;
}

/* With no seal, lost sectors in the properties show only as zeros where they end. */
static enum scan_result next_record(struct replay *replay, struct record *record, bool *sealed, struct error *err)
{
    enum scan_result result = scan_next(&replay->scan, record, sealed, err);
    if (result != SCAN_RECORD || *sealed || record->log_offset < replay->recovery->durable_to ||
        record->properties.len == 0 || record->properties.data[record->properties.len - 1] != 0)
        return result;
    replay->scan.offset = record->log_offset;
    error_format(err, ERR_DAMAGED, 0, "its properties are cut short");
    return SCAN_BROKEN;
}

/* Java leaves old records behind the end of its log, in that file alone. They are older than the last true one. */
static bool continues_log(const struct replay *replay, int64_t broken_at, const struct record *record)
{
    const struct recovery *recovery = replay->recovery;
    if (!recovery->is_adopted)
        return record->log_offset <= recovery->durable_to;
    bool may_be_stale = !recovery->is_last_writer && record->store_ms < replay->last_store_ms &&
                        record->log_offset < segment_end(&recovery->store->log, broken_at);
    return !may_be_stale && (record->log_offset < recovery->durable_to || record->store_ms <= recovery->java.log_ms);
}

static bool search_limit(const struct recovery *recovery, int64_t broken_at, int64_t *limit, struct error *err)
{
    struct commit_log *log = &recovery->store->log;
    *limit = recovery->durable_to;
    if (!recovery->is_adopted || broken_at < recovery->durable_to)
        return true;
    *limit = MIN(broken_at + SEARCH_BYTES, recovery->files_end);
    /* With the queues lost as well, a later file that was written to is the best evidence that the log goes on. */
    uint8_t head[BLANK_BYTES];
    int64_t later = segment_end(log, broken_at);
    for (; later < recovery->files_end; later += log->file_bytes) {
        if (!log_peek(log, later, head, sizeof head, err))
            return false;
        if (!bytes_are_zero((struct slice){head, sizeof head}))
            break;
    }
    *limit = later < recovery->files_end ? MAX(*limit, later) : *limit;
    return true;
}

/* Moves the scan to the record with which the log goes on, or leaves it where it is and sets `*is_end`. */
static bool cross_damage(struct replay *replay, bool *is_end, struct error *err)
{
    struct recovery *recovery = replay->recovery;
    struct log_scan *scan = &replay->scan;
    struct error cause = *err;
    int64_t broken_at = scan->offset, limit;
    if (!search_limit(recovery, broken_at, &limit, err))
        return false;
    struct record record;
    enum scan_result result = SCAN_BROKEN;
    for (bool sealed; result == SCAN_BROKEN && scan->offset < limit;)
        result = scan_skip_damage(scan, limit, err) ? next_record(replay, &record, &sealed, err) : SCAN_FAILED;
    if (result == SCAN_FAILED)
        return false;
    bool goes_on = result == SCAN_RECORD && continues_log(replay, broken_at, &record);
    scan->offset = goes_on ? record.log_offset : MAX(broken_at, recovery->listed_to);
    *is_end = scan->offset == broken_at;
    if (!*is_end || (broken_at < recovery->durable_to && !recovery->is_adopted))
        store_report_damage(recovery->store, broken_at,
                            "the log is damaged at offset %" PRId64 " (%s): passing over %" PRId64 " bytes", broken_at,
                            cause.text, (*is_end ? recovery->durable_to : scan->offset) - broken_at);
    return true;
}

static bool report_torn_end(struct store *store, int64_t end, struct error *err)
{
    uint8_t head[RECORD_HEAD_BYTES];
    if (!log_peek(&store->log, end, head, sizeof head, err))
        return false;
    if (!bytes_are_zero((struct slice){head, sizeof head})) {
        store->counters.torn_ends++;
        log_warn("cutting the log at offset %" PRId64 ": the record there was not completely written", end);
    }
    return true;
}

static bool keep_up(struct replay *replay, struct error *err)
{
    struct recovery *recovery = replay->recovery;
    struct store *store = recovery->store;
    int64_t offset = replay->scan.offset, total = MAX(recovery->durable_to, offset) - recovery->replay_from;
    if (recovery_report_is_due(recovery))
        daemon_progress("recovering the store: %" PRId64 " of about %" PRId64 " MiB of the log replayed",
                        (offset - recovery->replay_from) / MIB, total / MIB);
    if (!store->has_rebuild_mark || store->weight - store->filed_weight < FILE_AT_WEIGHT)
        return true;
    store->tip.offset = offset;
    return store_file_pending(store, err);
}

static bool replay_log(struct replay *replay, struct error *err)
{
    struct recovery *recovery = replay->recovery;
    struct log_tip tip = recovery->store->tip;
    bool is_end = false;
    for (size_t count = 1; !is_end; count++) {
        struct record record;
        bool sealed;
        enum scan_result result = next_record(replay, &record, &sealed, err);
        is_end = result == SCAN_END;
        if (result == SCAN_FAILED || (result == SCAN_BROKEN && !cross_damage(replay, &is_end, err)))
            return false;
        if (result != SCAN_RECORD)
            continue;
        replay->last_store_ms = record.store_ms;
        if (record.log_offset > tip.record_offset)
            tip = (struct log_tip){.record_offset = record.log_offset, .store_ms = record.store_ms};
        if (!replay_record(replay, &record, sealed, err) || (count % 1024 == 0 && !keep_up(replay, err)))
            return false;
        if (replay->must_start_over) {
            replay->scan.offset = recovery->replay_from = recovery->store->log.min;
            replay->must_start_over = false;
        }
    }
    tip.offset = replay->scan.offset;
    recovery->store->tip = tip;
    return report_torn_end(recovery->store, tip.offset, err);
}

bool recovery_replay(struct recovery *recovery, struct error *err)
{
    struct replay replay = {
        .recovery = recovery,
        .scan = {.log = &recovery->store->log, .offset = recovery->replay_from, .limit = recovery->files_end}};
    bool replayed = replay_log(&replay, err);
    scan_close(&replay.scan);
    return replayed;
}
