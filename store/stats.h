/* Figures about the store, for runtime information and metrics.
 * Threads: any. Both functions visit every queue and may wait for the disk, so they are not for a selector. */
#pragma once

#include "store/store.h"

struct store_stats {
    struct log_marks marks;
    /* Queue entries are made with the append, so nothing waits to be dispatched. A crash replays the log after this. */
    int64_t checkpoint_offset;
    int64_t earliest_store_ms, latest_store_ms; /* 0 in an empty log. */

    int64_t store_bytes, queue_count;
    int64_t log_disk_used_bytes, log_disk_free_bytes, root_disk_used_bytes, root_disk_free_bytes;
    const char *log_dir; /* Lives as long as the store. */

    int64_t last_flush_us;
    int64_t flushing_for_ms; /* How long the flush in progress has taken so far, or 0. */

    /* Since the start. */
    int64_t appended_records, appended_bytes, flushes;
    int64_t damaged_records, repaired_entries, rebuilt_queues, torn_ends;
    int64_t expired_files, forced_files, forced_bytes; /* Forced: deleted before they expired. */
};

struct store_stats store_stats(struct store *store);

/* Of log, queues and index: what maxStoreBytes limits. */
int64_t store_bytes(struct store *store);
