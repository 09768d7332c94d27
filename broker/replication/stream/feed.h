/* The master's end of one stream, as a state machine that is handed its time, its log and its bytes.
 * A report counts as an acknowledgement only if it lies within what this very stream has sent.
 * Threads: one at a time. */
#pragma once

#include "broker/replication/stream/log_io.h"
#include "broker/replication/stream/protocol.h"
#include "broker/replication/stream/quorum.h"

/* Borrowed, and the same for every stream of a master. */
struct feed_options {
    struct log_io io;
    struct slice broker_name, secret;
    const struct terms *terms; /* NULL without failover. With it, Java slaves are refused. */
    int64_t heartbeat_ms, notice_ms, silence_ms;
    size_t java_frame_bytes;
    void *context;
    uint64_t (*catalog_stamp)(void *context);
};

enum feed_state {
    FEED_NEW,
    FEED_CHALLENGED,
    FEED_OFFERED,
    FEED_STREAMING
};

struct feed {
    const struct feed_options *options;
    enum feed_state state;
    struct nonce nonce;
    struct follower follower;
    int64_t sent;
    int64_t heard_ms, beat_due_ms;
    int64_t goal, goal_ms; /* The log's end at that time, until the slave has got there. */
};

void feed_init(struct feed *feed, const struct feed_options *options, struct nonce nonce, int64_t now_ms);

/* Each of these adds what is to be sent to `out`. After a failure, send that and close. */

/* Consumes what is complete in `in`. */
MUST_CHECK bool feed_receive(struct feed *feed, struct buffer *in, int64_t now_ms, struct buffer *out,
                             struct error *err);

/* Adds the next few frames of the log, if there are any. Call it when the earlier ones have left. */
MUST_CHECK enum store_status feed_produce(struct feed *feed, enum store_wait wait, struct buffer *out,
                                          struct error *err);

/* Adds a sign of life when one is due, and fails after too long a silence. Call it by feed_deadline_ms. */
MUST_CHECK bool feed_tick(struct feed *feed, int64_t now_ms, struct buffer *out, struct error *err);
int64_t feed_deadline_ms(const struct feed *feed);

bool feed_is_behind(const struct feed *feed);
