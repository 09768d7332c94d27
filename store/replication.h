/* The log as plain bytes: what a master sends and a slave stores.
 * Threads: any thread may read and watch. One at a time may receive or truncate, and store_append must not run
 * meanwhile. Receiving and truncating wait for the disk at times, so they are not for a selector. */
#pragma once

#include "store/store.h"

/* Adds up to `bytes_max` of the log from `log_offset` to `out`: none at its end, and never across a file's end.
 * Unsettled bytes count. Fails with ERR_NOT_FOUND outside the log. */
MUST_CHECK enum store_status store_read_log(struct store *store, int64_t log_offset, size_t bytes_max,
                                            enum store_wait wait, struct buffer *out, struct error *err);

/* `grew` runs on the appending thread; it must not block or call the store. Once NULL is set, it is not running. */
void store_set_log_watcher(struct store *store, void (*grew)(void *context), void *context);

/* Asks for one call of `grew`. Read store_marks afterwards: what that misses, the call reports. */
void store_watch_log(struct store *store);

enum damage_policy {
    DAMAGE_REFUSE,
    DAMAGE_KEEP /* For bytes that arrived damaged twice, so that the master's own log is damaged there. */
};

/* Stores a master's bytes, which may begin and end anywhere in a record, and gives whole records their entries. They
 * settle as local ones do. `log_offset` is store_received_offset, or else ERR_INVALID; but a store whose log is empty
 * starts at any multiple of the file length. A bad record is ERR_DAMAGED. After any failure, the records before it are
 * stored and the rest is dropped as by store_drop_partial. */
MUST_CHECK bool store_receive(struct store *store, int64_t log_offset, struct slice bytes, enum damage_policy policy,
                              struct error *err);

/* Where the next bytes belong. It is past store_marks' `written` inside a record, and short of it inside the unused
 * end of a file. */
int64_t store_received_offset(struct store *store);

/* Forgets the start of a record that was not completed, so that the next bytes belong at `written`. */
void store_drop_partial(struct store *store);

/* Durably drops the log from `log_offset` on, where a record or a file starts (else ERR_INVALID), with its entries.
 * At or below the log's minimum, such as 0, drops everything: the log is then empty at 0, and so is every queue.
 * Afterwards lower every consumer offset that is above its queue's maximum, before anything is appended. */
MUST_CHECK bool store_truncate(struct store *store, int64_t log_offset, struct error *err);
