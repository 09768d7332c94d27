/* Bringing a store directory to a state that can be served, whoever wrote it and however they stopped.
 *
 * A store that we wrote last has a saved state: its queue and index files are checked against that, and the log after
 * the checkpoint is replayed. Any other store is adopted: the same facts are worked out from the files. Whatever is
 * missing moves the start of the replay back.
 *
 * Threads: one, before the store's jobs start. */
#pragma once

#include "store/recovery/state.h"

/* A queue that is being rebuilt, and how far it reached before. */
struct rebuilt_queue {
    struct queue *queue;
    int64_t next, last_log_offset;
};

struct recovery {
    struct store *store;
    struct saved_state state;
    bool has_state, is_last_writer, is_adopted, stopped_cleanly;
    bool has_forked;     /* The log is not the one that the state describes. */
    bool trusts_nothing; /* A rebuild was interrupted, or asked for. */

    /* Log offsets. */
    int64_t files_end;
    int64_t listed_to;  /* Before it, a record whose queue is unknown belongs to none. */
    int64_t durable_to; /* Before it, a bad record is damage and not a torn end. */
    int64_t replay_from, keys_from;

    struct java_checkpoint java;
    struct table defined_topics; /* When adopting: those of topics.json, which `topics_text` holds. */
    struct buffer topics_text, later_topics_text;

    struct rebuilt_queue *rebuilt;
    size_t rebuilt_count, rebuilt_capacity;
    int64_t next_report_ms;
};

MUST_CHECK bool recovery_run(struct store *store, struct error *err);

/* Learns who wrote the store and what its log files and checksums are. Changes no file. */
MUST_CHECK bool recovery_survey(struct recovery *recovery, struct error *err);
void recovery_free(struct recovery *recovery);

/* Sets the rebuild mark. It precedes any change that the saved state would not notice after a crash. */
MUST_CHECK bool recovery_begin_rebuild(struct recovery *recovery, struct error *err);

/* True every few seconds. */
bool recovery_report_is_due(struct recovery *recovery);

/* kinds.c */

/* Fails with ERR_UNSUPPORTED for a store with files or topics of a kind that we cannot serve. Changes nothing. */
MUST_CHECK bool recovery_refuse_other_kinds(const struct store *store, struct error *err);

#define TOPICS_FILE "config/topics.json"

/* The table of topics in that file, which `text` then holds. Empty if there is none. */
struct slice recovery_read_topics(const struct store *store, const char *name, struct buffer *text);

/* adopt.c */

/* The part of the survey for a store that is to be adopted. */
MUST_CHECK bool recovery_survey_foreign(struct recovery *recovery, struct error *err);

MUST_CHECK bool recovery_adopt(struct recovery *recovery, struct error *err);

/* fork.c */

/* A log offset up to which the state's checksums and deletions still hold; INT64_MAX if no record contradicts it. Call
 * it while the log requires no seals. */
MUST_CHECK bool recovery_find_fork(const struct recovery *recovery, int64_t *fork, struct error *err);

/* deleted.c */

/* Without this call, no topic counts as deleted. */
void recovery_read_defined_topics(struct recovery *recovery);

/* For a topic with no queues: whether the other broker deleted it. If so, marks all its records as deleted. */
bool recovery_drop_if_deleted(const struct recovery *recovery, struct slice name);

/* derived.c */

/* Sets back each queue and the index to where their files are whole. */
MUST_CHECK bool recovery_check_queues(struct recovery *recovery, struct error *err);
MUST_CHECK bool recovery_check_index(struct recovery *recovery, struct error *err);

/* Has the replay make the queue's entries again from `offset` on. */
MUST_CHECK bool recovery_rewind_queue(struct recovery *recovery, struct queue *queue, int64_t offset, const char *why,
                                      struct error *err);

/* replay.c */

/* The queue that should have an entry for the record, if any. */
struct queue *recovery_find_queue(const struct recovery *recovery, const struct record *record);

/* Makes the entries that are missing, and leaves the end of the log in the store's tip. */
MUST_CHECK bool recovery_replay(struct recovery *recovery, struct error *err);
