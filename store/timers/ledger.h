/* The ledger says which records of the wheel topic are still pending, since the topic keeps fired ones too.
 * Its file, timers/pending, has one bit for each record up to some offset; later records are pending. A missing or
 * damaged file therefore repeats timers and loses none.
 * Threads: the caller's. ledger_save, ledger_read_progress and ledger_take_progress need no open ledger. */
#pragma once

#include "store/store.h"
#include "store/timers/due_cache.h"
#include "store/timers/offset_set.h"

/* A summary that is small enough to give to a slave. Done are all records below `first_offset`, and those below
 * `end_offset` that end by `done_ms`. */
struct timer_progress {
    int64_t first_offset, end_offset, done_ms;
};

struct ledger {
    struct timer_options options;
    struct store *store;
    struct queue *queue;
    struct offset_set pending;
    struct timer_progress progress;
    uint32_t java_stamp; /* Of the state of Java's files that this ledger includes. */
    int64_t scanned;     /* ledger_scan has reported every pending timer below this offset. */
    int64_t opened_end;  /* The queue's next offset at ledger_open. */
    struct due_cache cache;
};

/* Call it before the queue grows, since it forgets records that the log has lost. Close it also after a failure. */
MUST_CHECK bool ledger_open(struct ledger *ledger, struct store *store, const struct timer_options *options,
                            struct error *err);
void ledger_close(struct ledger *ledger);

/* Reports the next few pending timers, at most DUE_CACHE_RUN_MAX, in the order of their offsets. */
MUST_CHECK bool ledger_scan(struct ledger *ledger, struct buffer *scratch, struct timer *timers, size_t *count,
                            struct error *err);

/* Whether ledger_scan has seen every settled record. */
bool ledger_is_scanned(const struct ledger *ledger);

/* The content of the file. Save it only once the deliveries that it counts as done are on disk. */
void ledger_encode(struct ledger *ledger, struct buffer *out);
MUST_CHECK bool ledger_save(const char *root_dir, struct slice content, struct error *err);

/* As last saved; all zeros if nothing was. */
MUST_CHECK bool ledger_read_progress(const char *root_dir, struct timer_progress *out, struct error *err);

/* Replaces the file by a master's summary. */
MUST_CHECK bool ledger_take_progress(const char *root_dir, const struct timer_progress *progress, uint32_t java_stamp,
                                     struct error *err);
