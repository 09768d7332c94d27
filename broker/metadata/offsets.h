/* Consumer offsets: for each topic, group and queue, the next message to consume. Saved in consumerOffset.json a few
 * seconds after a change, so a crash repeats messages and never skips one.
 * Threads: any. Only the functions with an error wait for the disk. */
#pragma once

#include <jansson.h>

#include "broker/broker.h"

enum {
    OFFSET_NONE = -1,
    OFFSET_QUEUES_MAX = 8 * 1000 * 1000 /* In all. */
};

struct offset_key {
    struct slice topic, group; /* Each at most NAME_BYTES_MAX. */
    int32_t queue_id;          /* From 0 to QUEUE_ID_LIMIT. */
};

struct queue_progress {
    int64_t committed, pulled; /* Or OFFSET_NONE. */
    bool is_reset;             /* `committed` was reset, and no pull has told the consumer yet. */
};

struct offsets;

MUST_CHECK bool offsets_open(const char *root_dir, const _Atomic int32_t *save_ms, struct offsets **out,
                             struct error *err);

/* Saves, and frees either way. Accepts NULL. */
MUST_CHECK bool offsets_close(struct offsets *offsets, struct error *err);
MUST_CHECK bool offsets_save(struct offsets *offsets, struct error *err);

struct queue_progress offsets_get(struct offsets *offsets, const struct offset_key *key);

enum commit_result {
    COMMIT_STORED,
    COMMIT_BEATEN_BY_RESET,
    COMMIT_RESERVED, /* The offsets of GROUP_TRANSACTIONS say which transactions are open. */
    COMMIT_TABLE_FULL
};

enum commit_result offsets_commit(struct offsets *offsets, const struct offset_key *key, int64_t offset);
void offsets_note_pull(struct offsets *offsets, const struct offset_key *key, int64_t next_offset);

/* Stores `offset`. With `hold`, commits are ignored until a pull has taken the reset. False: the table is full. */
MUST_CHECK bool offsets_reset(struct offsets *offsets, const struct offset_key *key, int64_t offset, bool hold);
bool offsets_take_reset(struct offsets *offsets, const struct offset_key *key, int64_t *offset);

/* In these two an empty topic or group matches all. `visit` runs with no lock held, once for each pair. */
void offsets_remove(struct offsets *offsets, struct slice topic, struct slice group);
void offsets_each(struct offsets *offsets, struct slice topic, struct slice group,
                  void (*visit)(void *context, struct slice topic, struct slice group), void *context);

/* Lowers every offset that lies past the end of its queue, and saves if there was one. Needed after the log was cut
 * and before it grows, or the messages that take the lost ones' places would be skipped. */
MUST_CHECK bool offsets_clamp(struct offsets *offsets, struct store *store, struct error *err);

/* The file's text, and taking a master's: its values win, unless `keep_higher`. */
void offsets_render(struct offsets *offsets, struct buffer *out);
MUST_CHECK bool offsets_merge(struct offsets *offsets, const json_t *document, bool keep_higher, struct error *err);
