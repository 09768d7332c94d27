#include "store/replication.h"

#include <inttypes.h>

#include "common/base/memory.h"
#include "store/log/reader.h"
#include "store/log/scan.h"
#include "store/log/seal.h"
#include "store/parts.h"
#include "store/recovery/state.h"

enum {
    RUN_RECORDS_MAX = 128
};

enum store_status store_read_log(struct store *store, int64_t log_offset, size_t bytes_max, enum store_wait wait,
                                 struct buffer *out, struct error *err)
{
    struct log_marks marks = store_marks(store);
    if (log_offset < marks.min || log_offset > marks.written) {
        error_format(err, ERR_NOT_FOUND, 0, "offset %" PRId64 " is outside the log, %" PRId64 " to %" PRId64,
                     log_offset, marks.min, marks.written);
        return STORE_FAILED;
    }
    size_t bytes = MIN(bytes_max, (size_t)(MIN(marks.written, segment_end(&store->log, log_offset)) - log_offset));
    if (bytes == 0)
        return STORE_DONE;
    uint8_t *room = must(buffer_reserve(out, bytes));
    struct log_reader reader = {
        .log = &store->log, .planned_end = log_offset + (int64_t)bytes + 1, .planned_bytes = (int64_t)bytes};
    enum store_status status = log_read(&reader, log_offset, bytes, wait, room, err);
    log_reader_close(&reader);
    if (status == STORE_DONE)
        buffer_commit(out, room + bytes);
    return status;
}

void store_watch_growth(struct store *store, void (*on_growth)(void *context), void *context)
{
    if (on_growth)
        store->growth_context = context;
    store->on_growth = on_growth;
}

static bool last_record_in_file(struct log_scan *scan, int64_t *record_offset, struct error *err)
{
    for (enum scan_result result = SCAN_RECORD; result != SCAN_END;) {
        struct record record;
        bool sealed;
        result = scan_next(scan, &record, &sealed, err);
        if (result == SCAN_FAILED || (result == SCAN_BROKEN && !scan_skip_damage(scan, scan->limit, err)))
            return false;
        if (result == SCAN_RECORD)
            *record_offset = record.log_offset;
    }
    return true;
}

bool store_last_record(struct store *store, int64_t log_offset, int64_t *record_offset, struct error *err)
{
    struct commit_log *log = &store->log;
    pthread_mutex_lock(&store->writer.lock);
    struct log_tip tip = store->tip;
    pthread_mutex_unlock(&store->writer.lock);
    *record_offset = tip.record_offset < log_offset && tip.record_offset >= log->min ? tip.record_offset : -1;
    for (int64_t limit = MIN(log_offset, tip.offset); *record_offset < 0 && limit > log->min;) {
        struct log_scan scan = {.log = log, .offset = segment_base(log, limit - 1), .limit = limit};
        limit = scan.offset;
        bool scanned = last_record_in_file(&scan, record_offset, err);
        scan_close(&scan);
        if (!scanned)
            return false;
    }
    return true;
}

/* Whole items at the start of some bytes, which can be stored in one go, and what ended them. */
struct run {
    struct append appends[RUN_RECORDS_MAX + 1];
    size_t count, bytes;
    bool sealed; /* Of appends[count], where that ended the run. */
    enum {
        RUN_FULL,
        RUN_NEEDS_BYTES,
        RUN_AT_BLANK,
        RUN_AT_DAMAGE,
        RUN_AT_UNSEALED,
        RUN_AT_JUMP
    } end;
};

/* Adds the record at the start of `rest` to the run, or else says why not. */
static bool extend_run(struct store *store, struct run *run, struct slice rest, struct error *err)
{
    int64_t offset = store->log.written + (int64_t)run->bytes, room = segment_end(&store->log, offset) - offset;
    enum log_item item = log_item_classify(rest, offset, room);
    bool is_short =
        item == ITEM_RECORD ? rest.len < load_be32(rest.data) : (int64_t)rest.len < MIN(room, RECORD_HEAD_BYTES);
    run->end = item == ITEM_BLANK ? RUN_AT_BLANK : is_short ? RUN_NEEDS_BYTES : RUN_AT_DAMAGE;
    if (run->end != RUN_AT_DAMAGE)
        return false;
    if (item == ITEM_UNKNOWN && rest.len >= BLANK_BYTES && load_be32(rest.data + 4) == BLANK_MAGIC)
        return error_set(err, ERR_DAMAGED, "a log file ends there: mappedFileSizeCommitLog differs from the master's");
    if (item == ITEM_UNKNOWN)
        return error_set(err, ERR_DAMAGED, "it is malformed, or mappedFileSizeCommitLog differs from the master's");
    struct append *append = &run->appends[run->count];
    const struct record *record = &append->record;
    rest.len = load_be32(rest.data);
    if (!seal_check(rest, offset, false, &append->record, &run->sealed, err) || !record_check_address(record, err))
        return false;
    run->end = RUN_AT_UNSEALED;
    if (!run->sealed && store->log.sealed.from != INT64_MAX)
        return false;
    if (record_is_queued(record)) {
        const struct queue *previous = run->count ? append[-1].queue : NULL;
        bool same_topic = previous && slice_equal(previous->topic->name, record->topic);
        append->queue = store_queue(same_topic ? previous->topic : store_topic(store, record->topic), record->queue_id);
        run->end = RUN_AT_JUMP;
        if (record->queue_offset != append->queue->next + append->queue->staged)
            return false;
        append->queue->staged++;
        append_describe(store, append);
        run->count++;
    }
    run->bytes += rest.len;
    run->end = RUN_FULL;
    return run->count < RUN_RECORDS_MAX;
}

/* Needs the append lock, and releases it. */
static enum store_status write_run(struct store *store, struct run *run, struct slice bytes, struct error *err)
{
    enum store_status status = STORE_DONE;
    if (append_must_wait_for_checkpoint(store) || writer_room(&store->writer) < (int64_t)bytes.len)
        status = STORE_WOULD_BLOCK;
    else if (!writer_copy(&store->writer, bytes, err))
        status = STORE_FAILED;
    if (status == STORE_DONE)
        append_publish(store, run->appends, run->count, store->log.written + (int64_t)bytes.len, 0);
    for (size_t i = 0; status != STORE_DONE && i < run->count; i++)
        run->appends[i].queue->staged = 0;
    append_finish(store, run->appends, status == STORE_DONE ? run->count : 0);
    return status;
}

static bool make_room(struct store *store, enum store_status status, size_t bytes, struct error *err)
{
    if (status == STORE_FAILED)
        append_explain_failure(store, err);
    return status == STORE_DONE || (status == STORE_WOULD_BLOCK && store_wait_for_room(store, bytes, err));
}

static bool roll(struct store *store, struct error *err)
{
    for (enum store_status status = STORE_WOULD_BLOCK; status != STORE_DONE;) {
        pthread_mutex_lock(&store->writer.lock);
        int64_t file_end = segment_end(&store->log, store->log.written), left = file_end - store->log.written;
        status = writer_roll(&store->writer, 0, err);
        if (status == STORE_DONE)
            append_publish(store, NULL, 0, file_end, 0);
        append_finish(store, NULL, 0);
        if (status == STORE_WOULD_BLOCK)
            status = writer_prepare(&store->writer, (size_t)left, false, err) ? status : STORE_FAILED;
        if (status == STORE_FAILED)
            return make_room(store, status, 0, err);
    }
    return true;
}

/* Recovery must learn first that records may now lack a seal, or it would cut them as torn. */
static bool stop_requiring_seals(struct store *store, struct error *err)
{
    struct sealed_ranges *sealed = &store->log.sealed;
    pthread_mutex_lock(&store->maintenance_lock);
    int64_t from = sealed->from;
    if (from < store->log.written) {
        sealed->earlier_from = from;
        sealed->earlier_to = store->log.written;
    }
    sealed->from = INT64_MAX;
    bool saved = store_checkpoint_locked(store, err);
    if (!saved)
        sealed->from = from;
    pthread_mutex_unlock(&store->maintenance_lock);
    return saved;
}

/* How many bytes at the start of `rest` are damage: up to the next item, or as far as can be told yet. */
static size_t measure_damage(const struct store *store, struct slice rest)
{
    int64_t offset = store->log.written, room = segment_end(&store->log, offset) - offset;
    struct slice whole = rest;
    struct record record;
    struct error err;
    if (log_item_classify(rest, offset, room) == ITEM_RECORD && record_decode(&whole, &record, &err))
        return record.size_bytes;
    int64_t bytes = 1;
    while (bytes + RECORD_HEAD_BYTES <= (int64_t)rest.len && bytes + BLANK_BYTES < room &&
           log_item_classify(slice_skip(rest, (size_t)bytes), offset + bytes, room - bytes) == ITEM_UNKNOWN)
        bytes++;
    return (size_t)bytes;
}

static bool keep_damage(struct store *store, struct slice rest, struct error *err)
{
    int64_t offset = store->log.written;
    if (writer_must_roll(&store->writer, 1)) /* The file's blank is what was damaged. */
        return roll(store, err);
    store_report_damage(store, offset, "the master's log is damaged at offset %" PRId64 " (%s)", offset, err->text);
    rest.len = measure_damage(store, rest);
    for (enum store_status status = STORE_WOULD_BLOCK; status != STORE_DONE;) {
        struct run nothing;
        nothing.count = 0;
        pthread_mutex_lock(&store->writer.lock);
        status = write_run(store, &nothing, rest, err);
        if (!make_room(store, status, rest.len, err))
            return false;
    }
    return true;
}

/* Stores what it can of `rest`, which starts at `written`. Sets `*needs_bytes` when that is all for now. */
static bool receive_some(struct store *store, struct slice rest, bool keeps_damage, bool *needs_bytes,
                         struct error *err)
{
    struct run run;
    run.count = run.bytes = 0;
    pthread_mutex_lock(&store->writer.lock);
    while (extend_run(store, &run, slice_skip(rest, run.bytes), err))
        continue;
    if (run.bytes)
        return make_room(store, write_run(store, &run, (struct slice){rest.data, run.bytes}, err), run.bytes, err);
    pthread_mutex_unlock(&store->writer.lock);
    *needs_bytes = run.end == RUN_NEEDS_BYTES;
    if (run.end == RUN_AT_BLANK)
        return roll(store, err);
    if (run.end == RUN_AT_UNSEALED)
        return stop_requiring_seals(store, err);
    if (*needs_bytes || (run.end == RUN_AT_JUMP && append_make_way(store, &run.appends[0], run.sealed, err)))
        return true;
    if (err->kind == ERR_DAMAGED && keeps_damage)
        return keep_damage(store, rest, err);
    return error_wrap(err, "the record at log offset %" PRId64, store->log.written);
}

static bool receive(struct store *store, struct slice bytes, bool keeps_damage, size_t *taken, struct error *err)
{
    int64_t start = store->log.written;
    bool received = store_check_writable(store, err), needs_bytes = false;
    for (*taken = 0; received && !needs_bytes && *taken < bytes.len; *taken = (size_t)(store->log.written - start))
        received = receive_some(store, slice_skip(bytes, *taken), keeps_damage, &needs_bytes, err);
    return received;
}

bool store_append_copy(struct store *store, struct slice bytes, size_t *taken, struct error *err)
{
    return receive(store, bytes, false, taken, err);
}

bool store_append_damaged_copy(struct store *store, struct slice bytes, size_t *taken, struct error *err)
{
    return receive(store, bytes, true, taken, err);
}
