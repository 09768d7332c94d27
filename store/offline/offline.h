/* Work on the files of a store that no broker is using, ours or Java's. Each fails with ERR_BUSY if one is.
 * Threads: one. */
#pragma once

#include "store/store.h"

struct offline_observer {
    void *context;
    void (*on_fault)(void *context, const char *place, const char *what);
    void (*on_progress)(void *context, int64_t done_bytes, int64_t total_bytes);
    /* May be NULL. Sees each sound record in log order; false ends the work early. */
    bool (*on_record)(void *context, const struct record *record);
};

struct offline_summary {
    int64_t log_min, log_end, records, queues, faults;
    bool stopped_cleanly;
};

/* Sets the lengths of the files in `config` to those that the store has, as far as it tells them. */
void offline_infer_sizes(struct store_config *config);

/* Reads the log from the first record at or after `log_offset`. Changes nothing. */
MUST_CHECK bool offline_dump(const struct store_config *config, int64_t log_offset,
                             const struct offline_observer *observer, struct offline_summary *out, struct error *err);

/* Checks every record, every queue and index entry, and the metadata files. Changes nothing. */
MUST_CHECK bool offline_verify(const struct store_config *config, const struct offline_observer *observer,
                               struct offline_summary *out, struct error *err);

/* Moves damaged parts of the log to rmq/damaged/, puts in their place records that belong to no queue, rebuilds every
 * queue and the index, and leaves the store stopped cleanly. */
MUST_CHECK bool offline_repair(const struct store_config *config, const struct offline_observer *observer,
                               struct offline_summary *out, struct error *err);
