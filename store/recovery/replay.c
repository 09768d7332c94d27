/* The replay: reads the log, makes the entries that queues and index lack, and finds where the log ends. */
#include <inttypes.h>

#include "common/daemon/daemon.h"
#include "common/system/log.h"
#include "store/log/reader.h"
#include "store/log/seal.h"
#include "store/recovery/walk.h"

enum {
    FILE_AT_WEIGHT = 16 * MIB,
    WITNESS_SEARCH_BYTES = 64 * MIB,
};

struct replay {
    struct recovery *recovery;
    struct log_walk walk;
    int64_t damage_end; /* Of the last damage that was crossed, or -1. */
    bool must_start_over;
};

struct queue *recovery_find_queue(const struct recovery *recovery, const struct record *record)
{
    struct store *store = recovery->store;
    struct store_topic *topic = store_topic_find(store, record->topic);
    struct queue *queue = topic ? store_queue_find(topic, record->queue_id) : NULL;
    if ((topic && record->log_offset < topic->deleted_below) || !record_is_queued(record))
        return NULL;
    if (queue || record->log_offset < recovery->listed_to)
        return queue;
    if (!(topic && topic->array) && recovery_drop_if_deleted(recovery, record->topic))
        return NULL;
    return store_queue(topic ? topic : store_topic(store, record->topic), record->queue_id);
}

/* The queue offset of the next record of the same queue; -1 if there is none nearby. */
static bool find_witness(const struct replay *replay, const struct append *append, int64_t *offset, struct error *err)
{
    const struct log_scan *walked = &replay->walk.scan;
    struct log_scan scan = {.log = walked->log,
                            .offset = walked->offset,
                            .limit = MIN(walked->limit, walked->offset + WITNESS_SEARCH_BYTES)};
    struct record record;
    enum scan_result result = SCAN_RECORD;
    *offset = -1;
    for (bool sealed; *offset < 0 && (result = scan_next(&scan, &record, &sealed, err)) == SCAN_RECORD;) {
        if (record_is_queued(&record) && entry_names_record(append->queue, record.queue_offset, &record))
            *offset = record.queue_offset;
    }
    scan_close(&scan);
    return result != SCAN_FAILED;
}

/* No checksum covers the queue and offset in a record of Java's. If its queue goes on as though it were not there, it
 * is damaged, and to believe it would cost the records whose offsets it skips or takes back. */
static bool check_jump(const struct replay *replay, const struct append *append, struct error *err)
{
    const struct queue *queue = append->queue;
    int64_t claimed = append->record.queue_offset, next = queue->next, witness;
    bool is_explained = (next == 0 && replay->recovery->store->log.min > 0) ||
                        (claimed > next && queue->last_log_offset < replay->damage_end);
    if (is_explained)
        return true;
    if (!find_witness(replay, append, &witness, err))
        return false;
    return witness == claimed + 1 || (witness != next && witness != next + 1) ||
           error_set(err, ERR_DAMAGED,
                     "it claims offset %" PRId64 " of queue %s/%" PRId32 ", which goes on at %" PRId64, claimed,
                     queue->topic->text, queue->id, witness);
}

static bool replay_record(struct replay *replay, const struct record *record, bool sealed, struct error *err)
{
    struct recovery *recovery = replay->recovery;
    struct store *store = recovery->store;
    struct append append = {.record = *record, .queue = recovery_find_queue(recovery, record)};
    if (!append.queue)
        return true;
    bool needs_entry = record->log_offset > append.queue->last_log_offset;
    if (needs_entry && record->queue_offset > append.queue->next && store->has_rebuild_mark &&
        recovery->replay_from > store->log.min) {
        replay->must_start_over = true; /* The queue's earlier records may lie before the part that was read. */
        return true;
    }
    if (needs_entry && record->queue_offset != append.queue->next &&
        !((sealed || check_jump(replay, &append, err)) && append_make_way(store, &append, sealed, err))) {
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

static bool report_damage(void *context, const struct damage *damage, struct error *err)
{
    (void)err;
    struct replay *replay = context;
    replay->damage_end = damage->to;
    store_report_damage(replay->recovery->store, damage->from,
                        "the log is damaged at offset %" PRId64 " (%s): passing over %" PRId64 " bytes", damage->from,
                        damage->cause, damage->to - damage->from);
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
    int64_t offset = replay->walk.scan.offset, total = MAX(recovery->durable_to, offset) - recovery->replay_from;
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
    for (size_t count = 1;; count++) {
        struct record record;
        bool sealed;
        enum scan_result result = log_walk_next(&replay->walk, &record, &sealed, err);
        if (result == SCAN_FAILED)
            return false;
        if (result == SCAN_END)
            break;
        if (record.log_offset > tip.record_offset)
            tip = (struct log_tip){.record_offset = record.log_offset, .store_ms = record.store_ms};
        if (!replay_record(replay, &record, sealed, err) || (count % 1024 == 0 && !keep_up(replay, err)))
            return false;
        if (replay->must_start_over) {
            replay->walk.scan.offset = recovery->replay_from = recovery->store->log.min;
            replay->must_start_over = false;
        }
    }
    tip.offset = replay->walk.scan.offset;
    recovery->store->tip = tip;
    return report_torn_end(recovery->store, tip.offset, err);
}

bool recovery_replay(struct recovery *recovery, struct error *err)
{
    struct replay replay = {.recovery = recovery,
                            .damage_end = -1,
                            .walk = log_walk_start(recovery, recovery->replay_from, report_damage, &replay)};
    bool replayed = replay_log(&replay, err);
    scan_close(&replay.walk.scan);
    return replayed;
}
