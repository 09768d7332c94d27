/* Whom a master waits for, and how far its log therefore counts as replicated. */
#pragma once

#include "common/base/compiler.h"

enum {
    MEMBERS_MAX = 8, /* Copies of one log, the master's included. */
    FOLLOWERS_MAX = 16,
};

/* A slave that is being streamed to. */
struct follower {
    uint64_t token;       /* Names it across connections; 0 for a Java slave. */
    int64_t id;           /* Its brokerId, or -1. */
    int64_t start, acked; /* Where its stream began, and what it has confirmed since: 0 if nothing. */
    int64_t caught_up_ms; /* It has all that the master had at this time. 0: it has not caught up yet. */
};

/* How far it has got, for showing: one that came back with nothing to fetch has confirmed nothing. */
static inline int64_t follower_offset(const struct follower *follower)
{
    return MAX(follower->acked, follower->start);
}

struct followers {
    size_t count;
    struct follower items[FOLLOWERS_MAX];
};

/* All zeros waits for nobody. */
struct quorum {
    size_t any_count; /* This many slaves, whichever they are; */
    size_t token_count;
    uint64_t tokens[2 * MEMBERS_MAX]; /* and each of these. */
    bool is_short;                    /* Too few: nothing counts as replicated. */

    /* With `tokens`: etcd last named this broker the master then, and such news is good for so long. */
    int64_t confirmed_ms, doubt_ms;
};

const struct follower *followers_find(const struct followers *followers, uint64_t token);

static inline bool quorum_waits(const struct quorum *quorum)
{
    return quorum->any_count || quorum->token_count || quorum->is_short;
}

bool quorum_has(const struct quorum *quorum, uint64_t token);
void quorum_add(struct quorum *quorum, uint64_t token);

/* Until when the master may take itself for the master. Only one of `tokens` can succeed it, so it goes by etcd or by
 * the slowest of those, whichever is later. */
int64_t quorum_mandate_end_ms(const struct quorum *quorum, const struct followers *followers);

/* For store_set_replicated. It falls when a slave leaves. */
int64_t quorum_offset(const struct quorum *quorum, const struct followers *followers);
