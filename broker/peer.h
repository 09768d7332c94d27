/* What the broker keeps for each connection. Each member belongs to the part that its comment names. */
#pragma once

#include <sys/queue.h>

#include "remoting/net/connection.h"

enum listener_tag {
    LISTENER_MAIN,
    LISTENER_VIP
};

struct peer {
    LIST_HEAD(, member) memberships;                 /* clients/members.c, under its lock. */
    LIST_HEAD(, parked_pull) parked_pulls;           /* pull/parked.c, on the selector. */
    struct deferred *first_deferred, *last_deferred; /* send/send.c, on the selector. */
    _Atomic(const char *) user;                      /* access/authorize.c: who sent its last heartbeat. */
};

static inline struct peer *peer_of(struct connection *connection)
{
    return connection_state(connection);
}

static inline size_t selector_index_of(const struct connection *connection)
{
    return selector_index(connection_selector(connection));
}
