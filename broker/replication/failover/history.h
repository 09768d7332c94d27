/* What a store remembers for failover, in ROOT/rmq/failover.json: its token, its log's terms, and what it takes to tell
 * at the next start whether the log is still whole, that is, has all that it ever acknowledged.
 * It is whole after a clean stop, under SYNC_FLUSH, and while the machine has not booted again: a killed process
 * leaves its writes in the page cache. A store whose folder was made anew, as in a copy or a restore, gets a new token,
 * and so is in no set.
 * Threads: any; changes wait for the disk. */
#pragma once

#include <limits.h>
#include <pthread.h>

#include "broker/replication/stream/terms.h"
#include "store/store.h"

enum {
    BOOT_ID_BYTES = 40
};

struct history {
    struct store *store;
    bool always_flushes;
    char path[PATH_MAX], boot_id[BOOT_ID_BYTES];
    int64_t folder_inode, folder_born_us;
    uint64_t token;

    pthread_mutex_t lock;
    struct terms terms; /* Only the one who may change them reads them without the lock. */
    _Atomic uint64_t group;
    _Atomic int64_t last_term;
    _Atomic bool is_whole;
};

MUST_CHECK bool history_open(struct history *history, struct store *store, const struct store_config *config,
                             struct error *err);

/* For a clean stop, once nothing is appended any more. */
MUST_CHECK bool history_close(struct history *history, struct error *err);

/* Durably, each. A log that begins a term is whole by definition. */
MUST_CHECK bool history_begin_term(struct history *history, uint64_t group, int64_t term, struct error *err);
MUST_CHECK bool history_adopt(struct history *history, const struct terms *terms, struct error *err);
MUST_CHECK bool history_mark_whole(struct history *history, struct error *err);

/* For a start without failover: whether the store has been a member of a group. */
bool history_exists(const struct store_config *config, char path[static PATH_MAX]);
