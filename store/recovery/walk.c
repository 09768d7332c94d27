#include "store/recovery/walk.h"

#include "store/log/reader.h"
#include "store/log/seal.h"

enum {
    /* How far past a bad record to look for one that Java's checkpoint vouches for. */
    SEARCH_BYTES = 16 * MIB
};

/* With no seal, lost sectors in the properties show only as zeros where they end. */
static enum scan_result next_record(struct log_walk *walk, struct record *record, bool *sealed, struct error *err)
{
    enum scan_result result = scan_next(&walk->scan, record, sealed, err);
    if (result != SCAN_RECORD || *sealed || record->log_offset < walk->recovery->durable_to ||
        record->properties.len == 0 || record->properties.data[record->properties.len - 1] != 0)
        return result;
    walk->scan.offset = record->log_offset;
    error_format(err, ERR_DAMAGED, 0, "its properties are cut short");
    return SCAN_BROKEN;
}

/* Java leaves old records behind the end of its log, in that file alone. They are older than the last true one. */
static bool continues_log(const struct log_walk *walk, int64_t broken_at, const struct record *record)
{
    const struct recovery *recovery = walk->recovery;
    if (recovery->is_last_writer && record->log_offset <= recovery->durable_to)
        return true;
    if (!recovery->is_adopted)
        return false;
    bool may_be_stale = !recovery->is_last_writer && record->store_ms < walk->last_store_ms &&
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
static bool cross_damage(struct log_walk *walk, bool *is_end, struct error *err)
{
    const struct recovery *recovery = walk->recovery;
    struct log_scan *scan = &walk->scan;
    struct error cause = *err;
    int64_t broken_at = scan->offset, limit;
    if (!search_limit(recovery, broken_at, &limit, err))
        return false;
    struct record record;
    enum scan_result result = SCAN_BROKEN;
    for (bool sealed; result == SCAN_BROKEN && scan->offset < limit;)
        result = scan_skip_damage(scan, limit, err) ? next_record(walk, &record, &sealed, err) : SCAN_FAILED;
    if (result == SCAN_FAILED)
        return false;
    bool goes_on = result == SCAN_RECORD && continues_log(walk, broken_at, &record);
    scan->offset = goes_on ? record.log_offset : MAX(broken_at, recovery->listed_to);
    *is_end = scan->offset == broken_at;
    if (*is_end && (broken_at >= recovery->durable_to || recovery->is_adopted))
        return true;
    struct damage damage = {broken_at, *is_end ? recovery->durable_to : scan->offset, *is_end, cause.text,
                            walk->last_store_ms};
    return walk->on_damage(walk->context, &damage, err);
}

enum scan_result log_walk_next(struct log_walk *walk, struct record *record, bool *sealed, struct error *err)
{
    for (bool is_end = false; !is_end;) {
        enum scan_result result = next_record(walk, record, sealed, err);
        if (result == SCAN_RECORD)
            walk->last_store_ms = record->store_ms;
        if (result != SCAN_BROKEN)
            return result;
        if (!cross_damage(walk, &is_end, err))
            return SCAN_FAILED;
    }
    return SCAN_END;
}

struct log_walk log_walk_start(const struct recovery *recovery, int64_t offset, damage_visitor *on_damage,
                               void *context)
{
    return (struct log_walk){.recovery = recovery,
                             .scan = {.log = &recovery->store->log, .offset = offset, .limit = recovery->files_end},
                             .on_damage = on_damage,
                             .context = context};
}
