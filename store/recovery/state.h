/* The small files that tell recovery where it stands: ours in rmq/, and RocketMQ's `abort` and `checkpoint`.
 * docs/store-format.md has the layouts. Threads: the maintenance lock; the flush lock for the flushed mark. */
#pragma once

#include "store/parts.h"

#define OWN_FOLDER "rmq"
#define STATE_FILE OWN_FOLDER "/state"
#define FLUSHED_FILE OWN_FOLDER "/flushed"
/* While this exists, no queue or index file is to be trusted. The next saved state removes it. */
#define REBUILD_FILE OWN_FOLDER "/rebuild"
#define ABORT_FILE "abort"

struct saved_state {
    struct buffer file;
    int64_t lock_stamp;
    uint32_t log_file_bytes, queue_file_entries, index_slots, index_entries;
    struct log_tip tip;
    int64_t sealed_from, earlier_sealed_from, earlier_sealed_to;
    struct slice index_files, topics; /* Checked, and still encoded. */
};

/* Lists every queue as far as it is filed, which must be up to `tip`. With `final`, `checkpoint` is synced as well. */
MUST_CHECK bool state_save(struct store *store, const struct log_tip *tip, bool final, struct error *err);

/* Fails with ERR_NOT_FOUND, ERR_DAMAGED, or ERR_UNSUPPORTED for a later version. Free `file` whatever the result. */
MUST_CHECK bool state_load(const struct store *store, struct saved_state *out, struct error *err);
MUST_CHECK bool state_parse(struct slice bytes, struct saved_state *out, struct error *err);

/* Gives the store the deletions of topics; with `all`, the queues and index files too. */
void state_restore(struct store *store, const struct saved_state *state, bool all);

/* How far the log is known to be on disk. Reading gives 0 if the file is missing or damaged. */
bool flushed_mark_write(struct store *store, int64_t log_offset, bool sync, struct error *err);
int64_t flushed_mark_read(const struct store *store);

struct java_checkpoint {
    int64_t log_ms, queues_ms, index_ms; /* Zeros if the file is missing. */
};

MUST_CHECK bool java_checkpoint_read(const struct store *store, struct java_checkpoint *out, struct error *err);

/* Files whose existence is the message. Changes are durable. */
MUST_CHECK bool marker_exists(const struct store *store, const char *name, bool *exists, struct error *err);
MUST_CHECK bool marker_create(struct store *store, const char *name, struct error *err);
MUST_CHECK bool marker_remove(struct store *store, const char *name, struct error *err);
