/* The slave's end of one stream, as a state machine that is handed its time, its log and its bytes.
 * It asks for the log from its own last record on, and compares that record. So it never appends to a log that is not
 * the master's, and never acknowledges one. Only under failover does it cut what differs.
 * Threads: one at a time. It waits for the disk. */
#pragma once

#include "broker/replication/stream/log_io.h"
#include "broker/replication/stream/protocol.h"

struct intake_options {
    struct log_io io;
    struct slice broker_name, secret;
    uint64_t token;
    int64_t id;
    int64_t heartbeat_ms, silence_ms;
    bool flushes;             /* Before it reports. */
    int64_t tolerated_offset; /* A bad record here is stored as it is. -1: none. */

    /* Under failover: the term and the group to follow, and our log's history. Else 0, 0 and NULL. */
    int64_t term;
    uint64_t group;
    const struct terms *terms;

    void *context;
    /* Durably makes the master's history ours. The log has been cut to fit it. */
    bool (*adopt_terms)(void *context, const struct terms *terms, struct error *err);
    /* Asks a Java master, by other means, which offsets its log holds. */
    bool (*ask_range)(void *context, int64_t *min, int64_t *end, struct error *err);
};

enum intake_state {
    INTAKE_PROBING,
    INTAKE_GREETED,
    INTAKE_STREAMING
};

struct intake {
    const struct intake_options *options;
    enum intake_state state;
    bool is_java, has_frame, has_bad_record;
    struct nonce nonce, master_nonce;
    int64_t opened_ms, heard_ms, reported_ms;
    int64_t served_ms; /* When the master last showed that it can serve `position`. */

    int64_t position;       /* The log offset of the next byte to arrive. */
    size_t frame_left;      /* Log bytes of the present frame that are still to come. */
    struct buffer expected; /* Our own bytes at `position`, still to be compared. */
    struct buffer pending;  /* Bytes for the log's end that make no whole record yet. */
    int64_t reported;

    int64_t opening_end;   /* The master's end when the stream began. */
    struct notice notice;  /* The latest. From a Java master only `end`, which may be too low. */
    int64_t dropped_bytes; /* What the opening removed from our log. */
};

/* Each of these adds what is to be sent to `out`. After a failure, close. ERR_DAMAGED and ERR_REFUSED say that trying
 * again will not help before an operator acts. */

void intake_open(struct intake *intake, const struct intake_options *options, struct nonce nonce, int64_t now_ms,
                 struct buffer *out);
void intake_free(struct intake *intake);

/* Consumes what it can of `in`. */
MUST_CHECK bool intake_receive(struct intake *intake, struct buffer *in, int64_t now_ms, struct buffer *out,
                               struct error *err);

/* Call it by intake_deadline_ms. */
MUST_CHECK bool intake_tick(struct intake *intake, int64_t now_ms, struct buffer *out, struct error *err);
int64_t intake_deadline_ms(const struct intake *intake);

/* Whether a master has spoken, and our log is known to be the start of its log. */
static inline bool intake_is_following(const struct intake *intake)
{
    return intake->state == INTAKE_STREAMING && intake->has_frame && intake->expected.len == 0;
}

/* Whether it also holds all that the master had when the stream began. */
static inline bool intake_has_caught_up(const struct intake *intake)
{
    return intake_is_following(intake) && intake->reported >= intake->opening_end;
}
