/* Walks the log record by record, and finds its way again after damage.
 * Threads: one for each scan. It waits for the disk. */
#pragma once

#include "common/base/buffer.h"
#include "store/log/segments.h"

/* Starts as {.log, .offset, .limit}. */
struct log_scan {
    struct commit_log *log;
    int64_t offset; /* Of the next item. The caller may move it to any record. */
    int64_t limit;  /* Nothing that starts here or later is read. */
    struct buffer chunk;
    int64_t chunk_offset;
    size_t chunk_bytes; /* Grows, so that a short scan reads little. */
};

enum scan_result {
    SCAN_RECORD,
    SCAN_END,    /* At the limit. */
    SCAN_BROKEN, /* No sound record is at `offset`, which stays there. The error says why. */
    SCAN_FAILED
};

/* `record` borrows from the scan until its next call. Its topic is a legal name and its queue id is in range. */
MUST_CHECK enum scan_result scan_next(struct log_scan *scan, struct record *record, bool *sealed, struct error *err);

/* After SCAN_BROKEN: moves to the next thing before `limit` that claims to be a record or a blank, else to `limit`. */
MUST_CHECK bool scan_skip_damage(struct log_scan *scan, int64_t limit, struct error *err);

void scan_close(struct log_scan *scan);

/* Whether a queue could hold the record. Fails with ERR_DAMAGED. */
MUST_CHECK bool record_check_address(const struct record *record, struct error *err);

/* RocketMQ gives no queue entry to a record that is marked prepared or rolled back. */
static inline bool record_is_queued(const struct record *record)
{
    return !(record->sys_flag & SYS_TRANSACTION_PREPARED);
}
