/* Who leads a group, and who is in sync: a state machine that is handed its time and its I/O.
 *
 * No clock and no lease is needed for safety, only these rules:
 *  1. A master acknowledges a write only when every member of the in-sync set has it.
 *  2. It waits for a newcomer from before it proposes it, and for a leaver until it has seen it gone. A proposal whose
 *     fate is unknown counts until the record has another revision.
 *  3. Only an in-sync member whose log is whole may claim the next term. It then follows nobody, so the old master,
 *     which can neither hear from it nor swap it out, acknowledges nothing more.
 *  4. If no member of the set is whole, as after a power cut of all, each states its log's end and the longest claims.
 * The lease only says when to claim.
 * Threads: one at a time. */
#pragma once

#include "broker/replication/failover/group.h"

/* What this broker knows of itself. */
struct standing {
    uint64_t group;    /* That its log belongs to, or 0. */
    int64_t last_term; /* In its log's history. */
    int64_t log_end;
    bool is_whole; /* The log has all that this store has ever acknowledged. */
    bool is_fit;   /* The store has not failed, and the broker is not stopping. */
    bool hears_master;
};

struct election_io {
    void *context;
    /* One at a time. Its end is reported to election_take_view or election_take_failure, but not from inside. */
    void (*submit)(void *context, const struct group_request *request);
    struct standing (*standing)(void *context);
    bool (*flush)(void *context, struct error *err);

    /* With NULL it follows nobody, and the log stands still once it has returned. */
    void (*follow)(void *context, const struct group *group);

    /* Makes the log whole and the new term durable, and opens the stream. `giver` has handed over, or is NULL. */
    bool (*begin_term)(void *context, const struct group *group, const struct member *giver, struct error *err);
    void (*end_term)(void *context);
    void (*followers)(void *context, struct followers *out);
    void (*await)(void *context, const struct quorum *quorum);

    /* Within a term: start and stop serving clients. With `drains`, writes under way may finish first. */
    bool (*serve)(void *context, struct error *err);
    void (*suspend)(void *context, bool drains);
};

struct election_options {
    struct election_io io;
    struct member self;    /* Its token and addresses. */
    uint64_t new_identity; /* In case it founds the group. */
    int64_t timeout_ms;
    size_t in_sync_min;
};

/* What only a master has. */
struct reign {
    bool is_serving;
    int64_t confirmed_ms; /* etcd still named it master at this time. */
    int64_t serve_from_ms;
    struct quorum proposed; /* In swaps of the present revision. */
    struct quorum awaited;
    uint64_t joiner; /* Awaited, and to be proposed once it has got to `join_offset`. */
    int64_t join_offset;
    uint64_t heir;
    int64_t hand_over_by_ms;
};

struct election {
    struct election_options options;
    bool is_busy, has_view, is_reachable;
    bool has_unfit_record; /* It is missing, another group's, or older than this log. */
    int64_t submitted_ms;
    struct group_view view;
    struct error trouble; /* Why there is no failover now; an empty text if there is. */

    bool is_leading;
    struct reign reign;

    int64_t vacant_since_ms, claim_from_ms, enlist_from_ms;
    int64_t claimed_term;
    struct member giver;
    bool has_taken_part; /* Has followed or led since the process started. */
    int64_t forced_until_ms;
};

void election_init(struct election *election, const struct election_options *options);

/* Returns when to call again. Call it also after each of the functions below, and when a stream comes or goes. */
int64_t election_tick(struct election *election, int64_t now_ms);

void election_take_view(struct election *election, const struct group_view *view, int64_t now_ms);
void election_take_failure(struct election *election, const struct error *err);

/* On a master: begins to hand over to the in-sync member `id`, or with 0 to any. */
MUST_CHECK bool election_hand_over(struct election *election, int64_t id, int64_t now_ms, struct error *err);

/* Where there is no master: claims the next term whatever this log lacks. */
MUST_CHECK bool election_force(struct election *election, int64_t now_ms, struct error *err);

/* Ends a term, and submits the giving up of its lease. Not while a request is under way. */
void election_stop(struct election *election);
