#include "store/recovery/recovery.h"

#include <inttypes.h>
#include <libgen.h>

#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/log.h"
#include "store/log/reader.h"
#include "store/log/seal.h"

enum {
    REPORT_INTERVAL_MS = 2000,
    REWRITE_BYTES = MIB,
};

bool recovery_report_is_due(struct recovery *recovery)
{
    int64_t now_ms = clock_monotonic_ms();
    bool due = recovery->next_report_ms && now_ms >= recovery->next_report_ms;
    if (due || !recovery->next_report_ms)
        recovery->next_report_ms = now_ms + REPORT_INTERVAL_MS;
    return due;
}

bool recovery_begin_rebuild(struct recovery *recovery, struct error *err)
{
    struct store *store = recovery->store;
    if (!store->has_rebuild_mark && !marker_create(store, REBUILD_FILE, err))
        return false;
    store->has_rebuild_mark = true;
    return true;
}

static bool load_state(struct recovery *recovery, struct error *err)
{
    const struct saved_state *state = &recovery->state;
    struct store *store = recovery->store;
    recovery->has_state = state_load(store, &recovery->state, err);
    if (!recovery->has_state) {
        if (err->kind == ERR_DAMAGED)
            log_warn("%s; working the state out from the other files", err->text);
        return err->kind == ERR_DAMAGED || err->kind == ERR_NOT_FOUND;
    }
    recovery->is_last_writer = state->lock_stamp == store->lock_stamp;
    return true;
}

/* Works out what the state still says about the log, and from where on it does not. */
static bool apply_state_to_log(struct recovery *recovery, int64_t *fork, struct error *err)
{
    const struct saved_state *state = &recovery->state;
    struct store *store = recovery->store;
    if (!recovery_find_fork(recovery, fork, err))
        return false;
    recovery->has_forked = *fork != INT64_MAX;
    if (recovery->has_forked) {
        log_warn("the log in %s was replaced, or cut and written on, by another broker; taking it as it is",
                 store->log.dir);
        recovery->is_last_writer = false;
    }
    struct sealed_ranges *sealed = &store->log.sealed;
    bool ends_range = !recovery->is_last_writer && state->sealed_from < state->tip.offset;
    sealed->from = recovery->is_last_writer ? state->sealed_from : INT64_MAX;
    sealed->earlier_from = ends_range ? state->sealed_from : state->earlier_sealed_from;
    sealed->earlier_to = ends_range ? state->tip.offset : state->earlier_sealed_to;
    return true;
}

static bool check_log_file(const struct recovery *recovery, int64_t base, bool is_last, struct error *err)
{
    const struct commit_log *log = &recovery->store->log;
    struct disk_file file;
    struct disk_facts facts;
    if (!disk_inspect(segment_name(log, base, &file), &facts, err))
        return false;
    /* With the length on record, a short file is damage. Otherwise it tells of another setting. */
    bool length_is_known = recovery->has_state && recovery->state.log_file_bytes == log->file_bytes;
    bool fits = facts.size_bytes == log->file_bytes ||
                (facts.size_bytes < log->file_bytes && (length_is_known || (is_last && facts.size_bytes == 0)));
    if (fits && base % log->file_bytes == 0)
        return true;
    return error_set(err, ERR_INVALID,
                     "%s has %" PRId64 " bytes, which does not go with mappedFileSizeCommitLog=%" PRId64
                     "; set that to the length of the log's files",
                     file.path, facts.size_bytes, log->file_bytes);
}

static bool survey_log(struct recovery *recovery, struct error *err)
{
    struct commit_log *log = &recovery->store->log;
    struct disk_numbers bases;
    bool fits = disk_list_numbers(log->dir, LOG_NAME_DIGITS, &bases, err);
    for (size_t i = 0; fits && i < bases.count; i++) {
        fits = check_log_file(recovery, bases.values[i], i + 1 == bases.count, err);
        if (fits && i > 0 && bases.values[i] != bases.values[i - 1] + log->file_bytes)
            log_error("%s lacks the files from offset %" PRId64 " to %" PRId64 "; their messages are passed over",
                      log->dir, bases.values[i - 1] + log->file_bytes, bases.values[i]);
    }
    bool awaits_first_file = recovery->is_last_writer && recovery->state.tip.record_offset < 0;
    log->min = bases.count ? bases.values[0] : awaits_first_file ? segment_base(log, recovery->state.tip.offset) : 0;
    recovery->files_end = bases.count ? bases.values[bases.count - 1] + log->file_bytes : log->min;
    log->written = log->flushed = recovery->files_end;
    free(bases.values);
    return fits;
}

static bool note_folder(void *context, const char *name, struct error *err)
{
    (void)name, (void)err;
    *(bool *)context = true;
    return true;
}

/* An empty log beside queues is more often a disk that is not mounted than a wish to start again. */
static bool check_log_is_there(const struct recovery *recovery, struct error *err)
{
    const struct store *store = recovery->store;
    bool has_queues = false;
    if (recovery->files_end > store->log.min || (recovery->is_last_writer && recovery->state.tip.record_offset < 0))
        return true;
    if (!disk_list(store->queues.dir, note_folder, &has_queues, err))
        return false;
    return !has_queues || error_set(err, ERR_DAMAGED,
                                    "%s has no log file, though there are queues; restore the log or correct "
                                    "storePathCommitLog, or delete %s to start with no messages",
                                    store->log.dir, store->queues.dir);
}

/* A state is of no use beside a log that ends before it, as after a restore from two different backups. */
static bool log_reaches_state(struct recovery *recovery, bool *reaches, struct error *err)
{
    struct commit_log *log = &recovery->store->log;
    const struct log_tip *tip = &recovery->state.tip;
    uint8_t head[RECORD_HEAD_BYTES] = {1};
    if (tip->record_offset >= log->min && !log_peek(log, tip->record_offset, head, sizeof head, err))
        return false;
    *reaches = tip->offset <= recovery->files_end && !bytes_are_zero((struct slice){head, sizeof head});
    if (!*reaches)
        log_error("the log in %s once reached offset %" PRId64 ", and has lost its end; cutting the queues to match",
                  log->dir, tip->offset);
    return true;
}

bool recovery_survey(struct recovery *recovery, struct error *err)
{
    struct store *store = recovery->store;
    bool aborted, reaches = false;
    int64_t fork = INT64_MAX;
    if (!load_state(recovery, err) || !survey_log(recovery, err) || !check_log_is_there(recovery, err) ||
        (recovery->has_state && !apply_state_to_log(recovery, &fork, err)) ||
        !marker_exists(store, ABORT_FILE, &aborted, err) ||
        !marker_exists(store, REBUILD_FILE, &recovery->trusts_nothing, err) ||
        (recovery->is_last_writer && !log_reaches_state(recovery, &reaches, err)))
        return false;
    store->has_rebuild_mark = recovery->trusts_nothing;
    recovery->stopped_cleanly = !aborted;
    recovery->is_adopted = !reaches || recovery->state.log_file_bytes != store->log.file_bytes;
    if (recovery->has_state)
        state_restore(store, &recovery->state, !recovery->is_adopted);
    store_lower_marks(store, fork);
    if (recovery->is_adopted)
        return recovery_survey_foreign(recovery, err);
    int64_t min = store->log.min, mark = flushed_mark_read(store);
    store->tip = recovery->state.tip;
    recovery->listed_to = recovery->replay_from = recovery->keys_from = MAX(store->tip.offset, min);
    recovery->durable_to = MAX(recovery->listed_to, MIN(mark, recovery->files_end));
    return true;
}

/* A mapping must not reach past the end of its file, and Java refuses a short one. */
static bool lengthen_log_files(struct recovery *recovery, struct error *err)
{
    const struct commit_log *log = &recovery->store->log;
    struct disk_numbers bases;
    bool whole = disk_list_numbers(log->dir, LOG_NAME_DIGITS, &bases, err);
    for (size_t i = 0; whole && i < bases.count; i++) {
        struct disk_file file;
        struct disk_facts facts;
        whole = disk_inspect(segment_name(log, bases.values[i], &file), &facts, err) &&
                (facts.size_bytes == log->file_bytes ||
                 (disk_open(&file, O_RDWR, err) && disk_resize(&file, log->file_bytes, err) && disk_sync(&file, err)));
        disk_close(&file);
    }
    free(bases.values);
    return whole;
}

/* Whoever made the folder may have been killed before syncing its name. We may not be allowed to. */
static bool sync_parent(const char *path, struct error *err)
{
    struct disk_file copy;
    disk_name(&copy, "%s", path);
    return disk_sync_folder(dirname(copy.path), err) || !disk_error_is_lost_write(err);
}

static bool prepare_folders(struct recovery *recovery, struct error *err)
{
    struct store *store = recovery->store;
    const struct store_config *config = store->config;
    struct disk_file own, metadata;
    store_path(store, OWN_FOLDER, &own);
    if (!(config->log_dir ? file_make_folders(store->log.dir, err) : disk_make_folder(store->log.dir, err)) ||
        !disk_make_folder(store->queues.dir, err) || !disk_make_folder(store->index.shape.dir, err) ||
        !disk_make_folder(own.path, err) || !disk_make_folder(store_path(store, "config", &metadata), err) ||
        !marker_create(store, ABORT_FILE, err) || !lengthen_log_files(recovery, err))
        return false;
    if (!recovery->has_state &&
        !(sync_parent(config->root_dir, err) && (!config->log_dir || sync_parent(config->log_dir, err))))
        return false;
    /* A process that was killed may have left names that we now rely on and that a power cut would still undo. */
    return recovery->stopped_cleanly || (disk_sync_folder(own.path, err) && disk_sync_folder(store->log.dir, err) &&
                                         disk_sync_folder(store->index.shape.dir, err));
}

/* After a failed sync the kernel calls pages clean that the disk never got. Only writing them again makes sure. */
static bool rewrite_log(struct commit_log *log, int64_t from, int64_t to, struct error *err)
{
    uint8_t *chunk = from < to ? must(malloc(REWRITE_BYTES)) : NULL;
    bool written = true;
    for (int64_t bytes; written && from < to; from += bytes) {
        struct segment *segment;
        bytes = MIN(MIN(to, segment_end(log, from)) - from, REWRITE_BYTES);
        written = segment_acquire(log, from, STORE_WAIT, &segment, err) == STORE_DONE &&
                  disk_read(&segment->file, from - segment->base, chunk, (size_t)bytes, err) &&
                  disk_write(&segment->file, from - segment->base, (struct slice){chunk, (size_t)bytes}, err);
        segment_release(log, segment);
    }
    free(chunk);
    return written || disk_error_is_no_space(err);
}

static bool end_log(struct recovery *recovery, struct error *err)
{
    struct store *store = recovery->store;
    struct commit_log *log = &store->log;
    int64_t end = store->tip.offset, durable_to = MIN(recovery->durable_to, end);
    uint8_t next[RECORD_HEAD_BYTES];
    if (!log_peek(log, end, next, sizeof next, err))
        return false;
    bool untouched = recovery->stopped_cleanly && !recovery->is_adopted && end == recovery->listed_to &&
                     bytes_are_zero((struct slice){next, sizeof next});
    /* The mark comes down first: above it, what a crash leaves of later appends must count as torn. */
    if (flushed_mark_read(store) > end && !flushed_mark_write(store, durable_to, true, err))
        return false;
    if (!untouched && !segments_cut(log, end, err))
        return false;
    if (recovery->is_adopted) {
        if (end > log->min && !disk_sync_file_system(log->dir, err))
            return false;
    } else if (!rewrite_log(log, durable_to, end, err) || !segments_sync(log, durable_to, end, false, err)) {
        return false;
    }
    log->written = log->flushed = store->settled = end;
    return true;
}

/* Offsets that were given out are not given again, even if damage took their records. A state that claims more of them
 * than the log has room for is not believed. */
static void restore_lost_offsets(const struct recovery *recovery)
{
    int64_t records_max = (recovery->store->tip.offset - recovery->store->log.min) / RECORD_BYTES_MIN;
    for (size_t i = 0; i < recovery->rebuilt_count; i++) {
        const struct rebuilt_queue *before = &recovery->rebuilt[i];
        struct queue *queue = before->queue;
        if (queue->last_log_offset > before->last_log_offset || queue->next >= before->next)
            continue;
        if (queue->min == queue->next)
            queue_reset(queue, before->next, before->next, before->last_log_offset);
        if (before->next - queue->next > records_max) {
            log_error("queue %s/%" PRId32 " goes on at offset %" PRId64 ": the log cannot have held the %" PRId64
                      " more that " STATE_FILE " lists",
                      queue->topic->text, queue->id, (int64_t)queue->next, before->next - queue->next);
            continue;
        }
        while (queue->next < before->next)
            queue_push(queue, &(struct queue_entry){before->last_log_offset, 0, ENTRY_SIZE_BLANK});
        queue->settled = queue->next;
    }
}

static bool cut_derived(struct recovery *recovery, struct error *err)
{
    struct store *store = recovery->store;
    int64_t end = store->tip.offset;
    store_lower_marks(store, end);
    if (!recovery->is_adopted)
        return true;
    for (struct queue *queue = NULL; (queue = queue_set_next(&store->queues, queue));) {
        if (!queue_cut(queue, end, err))
            return false;
    }
    return store->index.pending.first || index_cut(&store->index, end, err);
}

static bool save_if_needed(struct recovery *recovery, struct error *err)
{
    struct store *store = recovery->store;
    struct sealed_ranges *sealed = &store->log.sealed;
    int64_t end = store->tip.offset, sealed_from = sealed->from;
    if (!store->config->record_crc && sealed_from < end) {
        sealed->earlier_from = sealed_from;
        sealed->earlier_to = end;
    }
    sealed->from = store->config->record_crc ? MIN(sealed_from, end) : INT64_MAX;
    store->saved_offset = recovery->listed_to;
    store_plan_checkpoint(store, 0);
    if (!recovery->is_adopted && !store->has_rebuild_mark && !store->state_is_stale && sealed->from == sealed_from)
        return true;
    if (store_checkpoint(store, err))
        return true;
    if (!disk_error_is_no_space(err))
        return false;
    store_refuse(store, REFUSAL_UNSAVED, "the disk of %s is full (%s)", store->config->root_dir, err->text);
    return true;
}

void recovery_free(struct recovery *recovery)
{
    buffer_free(&recovery->state.file);
    buffer_free(&recovery->topics_text);
    buffer_free(&recovery->later_topics_text);
    table_free(&recovery->defined_topics);
    free(recovery->rebuilt);
}

static bool recover(struct recovery *recovery, struct error *err)
{
    struct store *store = recovery->store;
    if (!recovery_survey(recovery, err) || !prepare_folders(recovery, err) ||
        (recovery->is_adopted && !recovery_adopt(recovery, err)) || !recovery_check_queues(recovery, err) ||
        !recovery_check_index(recovery, err) || !recovery_replay(recovery, err) || !end_log(recovery, err) ||
        !cut_derived(recovery, err))
        return false;
    restore_lost_offsets(recovery);
    store->counters.appended_records = store->counters.appended_bytes = 0;
    return save_if_needed(recovery, err);
}

bool recovery_run(struct store *store, struct error *err)
{
    struct recovery recovery = {.store = store};
    int64_t started_ms = clock_monotonic_ms();
    store->recovering = true;
    bool recovered = recover(&recovery, err);
    store->recovering = false;
    int64_t replayed_bytes = store->tip.offset - recovery.replay_from;
    if (recovered && (replayed_bytes > 0 || !recovery.stopped_cleanly))
        log_info("recovered the store%s%s in %" PRId64 " ms: replayed %" PRId64 " bytes, rebuilt %" PRId64
                 " queues, the log ends at %" PRId64,
                 recovery.is_last_writer ? "" : " that another broker used last",
                 recovery.stopped_cleanly ? "" : " after an unclean stop", clock_monotonic_ms() - started_ms,
                 MAX(replayed_bytes, 0), store->counters.rebuilt_queues, store->tip.offset);
    recovery_free(&recovery);
    return recovered;
}
