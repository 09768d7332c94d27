/* Whether the log is still the one that the saved state describes. Java may have cut it and written on, and an operator
 * may have put another in its place. Held to our checksum, those records would all look damaged or torn. */
#include "store/log/reader.h"
#include "store/log/scan.h"
#include "store/log/seal.h"
#include "store/recovery/recovery.h"

/* A wrong seal may be damage, and zeros in its place a lost sector. Only its plain absence tells of another writer. */
static bool lacks_our_seal(const struct saved_state *state, const struct record *record, bool sealed)
{
    struct sealed_ranges ours = {state->sealed_from, state->earlier_sealed_from, state->earlier_sealed_to};
    return !sealed && seal_is_required(&ours, record->log_offset) && !record_keys_find(record->properties).has_seal &&
           !memchr(record->properties.data, 0, record->properties.len);
}

static bool displaces_last_record(const struct log_tip *tip, const struct record *record, bool sealed)
{
    if (record->log_offset != tip->record_offset)
        return record->log_offset + record->size_bytes > tip->record_offset;
    return record->store_ms != tip->store_ms && (sealed || !record_keys_find(record->properties).has_seal);
}

/* Sets `*has_records` if the scan met any, and `*fork` if one was not ours. */
static bool search_file(const struct saved_state *state, struct log_scan *scan, bool *has_records, int64_t *fork,
                        struct error *err)
{
    for (int64_t own_end = 0; *fork == INT64_MAX;) {
        struct record record;
        bool sealed;
        enum scan_result result = scan_next(scan, &record, &sealed, err);
        if (result == SCAN_FAILED || (result == SCAN_BROKEN && !scan_skip_damage(scan, scan->limit, err)))
            return false;
        if (result == SCAN_END)
            break;
        if (result == SCAN_BROKEN || !record_is_queued(&record)) /* A repair leaves those in the place of damage. */
            continue;
        *has_records = true;
        if (lacks_our_seal(state, &record, sealed))
            *fork = own_end;
        else if (displaces_last_record(&state->tip, &record, sealed))
            *fork = 0;
        own_end = sealed ? scan->offset : own_end;
    }
    return true;
}

/* Java deletes the files after a cut, so the last file that has records shows any. */
static bool search_before_tip(const struct recovery *recovery, int64_t *fork, struct error *err)
{
    struct commit_log *log = &recovery->store->log;
    bool searched = true, has_records = false;
    int64_t limit = MIN(recovery->state.tip.record_offset + 1, recovery->files_end);
    while (searched && !has_records && limit > log->min) {
        struct log_scan scan = {.log = log, .offset = segment_base(log, limit - 1), .limit = limit};
        limit = scan.offset;
        searched = search_file(&recovery->state, &scan, &has_records, fork, err);
        scan_close(&scan);
    }
    return searched;
}

static bool last_record_is_there(const struct recovery *recovery)
{
    const struct log_tip *tip = &recovery->state.tip;
    struct buffer scratch = {0};
    struct record record;
    struct error ignored; /* The search that follows meets the same fault. */
    bool is_there = log_read_record(&recovery->store->log, tip->record_offset, &scratch, &record, &ignored) &&
                    record.store_ms == tip->store_ms;
    buffer_free(&scratch);
    return is_there;
}

static bool search_after_tip(const struct recovery *recovery, int64_t *fork, struct error *err)
{
    struct commit_log *log = &recovery->store->log;
    int64_t end = recovery->state.tip.offset, min = log->min;
    struct log_scan scan = {.log = log, .offset = MAX(end, min), .limit = recovery->files_end};
    struct record record;
    bool sealed;
    enum scan_result result = scan_next(&scan, &record, &sealed, err);
    if (result == SCAN_RECORD && record_is_queued(&record) && lacks_our_seal(&recovery->state, &record, sealed))
        *fork = end;
    scan_close(&scan);
    return result != SCAN_FAILED;
}

bool recovery_find_fork(const struct recovery *recovery, int64_t *fork, struct error *err)
{
    *fork = INT64_MAX;
    /* Java does not erase what it cuts, so after Java our last record proves nothing. */
    if (!(recovery->is_last_writer && last_record_is_there(recovery)) && !search_before_tip(recovery, fork, err))
        return false;
    return *fork != INT64_MAX || !recovery->is_last_writer || search_after_tip(recovery, fork, err);
}
