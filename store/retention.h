/* Retention runs by itself, on its own thread: expiry, the disk's ratios and the cap on the store's size. Queues and
 * index are trimmed to match. These are the ways to steer it.
 * Threads: any. All but store_retention_wake may wait for the disk and for the listener's before_expiry. */
#pragma once

#include "store/store.h"

/* Deletes every expired log file now, whatever the hour. */
MUST_CHECK bool store_delete_expired(struct store *store, struct error *err);

/* Deletes the queue and index files that name only deleted records. A queue keeps its next offset. */
MUST_CHECK bool store_clean_queues(struct store *store, struct error *err);

/* Makes a change of the settings count at once. */
void store_retention_wake(struct store *store);

/* After it, before_expiry is not running and is never called again. */
void store_retention_stop(struct store *store);
