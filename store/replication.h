/* The log as plain bytes: what a master sends and a slave stores.
 * Threads: any thread may read and watch. One at a time may copy, cut or restart, and store_append must not run
 * meanwhile. Those three wait for the disk at times, so they are not for a selector. */
#pragma once

#include "store/store.h"

/* `on_growth` runs after each append, on its thread, with no lock of the store held. NULL ends the calls, though one
 * may still be running. */
void store_watch_growth(struct store *store, void (*on_growth)(void *context), void *context);

/* Adds up to `bytes_max` of the log from `log_offset` to `out`: none at its end, and never across a file's end.
 * Unsettled bytes count. Fails with ERR_NOT_FOUND outside the log. */
MUST_CHECK enum store_status store_read_log(struct store *store, int64_t log_offset, size_t bytes_max,
                                            enum store_wait wait, struct buffer *out, struct error *err);

/* Checks and stores the whole records in a master's `bytes`, which belong at the end of the log, and gives them their
 * entries. They settle as local ones do. `*taken` says how far the log grew, whatever the result. A blank counts with
 * all the rest of its file, so that may be more than was offered. A bad record is ERR_DAMAGED. */
MUST_CHECK bool store_append_copy(struct store *store, struct slice bytes, size_t *taken, struct error *err);

/* The same, but stores bad bytes as they are, for readers to pass over. For when they arrived twice, so that it is the
 * master's own log that is damaged. */
MUST_CHECK bool store_append_damaged_copy(struct store *store, struct slice bytes, size_t *taken, struct error *err);

/* Where the last sound record before `log_offset` starts, or -1. Quick at the end of the log. */
MUST_CHECK bool store_last_record(struct store *store, int64_t log_offset, int64_t *record_offset, struct error *err);

/* Durably drops the log from `log_offset` on, where a record or a file starts (else ERR_INVALID), with its entries.
 * Afterwards lower every consumer offset that is above its queue's maximum, before anything is appended. */
MUST_CHECK bool store_cut(struct store *store, int64_t log_offset, struct error *err);

/* Durably drops everything. The empty log then starts at `log_offset`, the start of a file, and each queue at 0. */
MUST_CHECK bool store_restart_at(struct store *store, int64_t log_offset, struct error *err);

/* Like store_delete_topic, but does nothing if the topic has a record at or after `log_offset`. */
MUST_CHECK bool store_delete_topic_before(struct store *store, struct slice name, int64_t log_offset,
                                          struct error *err);
