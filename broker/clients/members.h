/* Who is online: the members of consumer and producer groups, and the consumer groups' subscriptions.
 * A member leaves when it says so, when its connection closes, and when its heartbeats stop. Every change of a
 * consumer group is announced to its members, which then divide the queues anew.
 * Threads: any. One lock, never held across a wait. */
#pragma once

#include "broker/broker.h"
#include "broker/clients/heartbeat.h"
#include "broker/filter/filter.h"

enum {
    MEMBERSHIPS_MAX = 1000 * 1000,
    SUBSCRIPTION_BYTES_MAX = 256 * MIB
}; /* In all. */

enum member_kind {
    MEMBER_CONSUMER,
    MEMBER_PRODUCER
};

struct client {
    struct connection *connection;
    struct slice id;
    enum language language;
    int32_t version;
    int64_t heartbeat_ms; /* Monotonic. */
};

struct members;

struct members_options {
    struct endpoint *endpoint;
    struct filter_cache *filters;
    int64_t expiry_ms;
};

MUST_CHECK bool members_start(const struct members_options *options, struct members **out, struct error *err);
void members_free(struct members *members);

/* Sets `*needs_subscriptions` if the heartbeat left them out and we do not hold the same. */
MUST_CHECK bool members_join_consumer(struct members *members, const struct client *client,
                                      const struct heartbeat *heartbeat, const struct consumer_data *data,
                                      bool announces, bool *needs_subscriptions, struct error *err);
MUST_CHECK bool members_join_producer(struct members *members, const struct client *client, struct slice group,
                                      struct error *err);

void members_leave(struct members *members, struct connection *connection, enum member_kind kind, struct slice group);
void members_leave_all(struct members *members, struct connection *connection);

struct group_subscription {
    struct filter *filter; /* Retained for the caller. */
    int64_t version;
    enum message_model model;
};

/* Fails with RESP_SUBSCRIPTION_NOT_EXIST, or RESP_SUBSCRIPTION_PARSE_FAILED if its expression did not compile. */
MUST_CHECK bool members_subscription(struct members *members, struct slice group, struct slice topic,
                                     struct group_subscription *out, struct error *err);

/* These return a retained connection, or NULL. members_next_producer takes the group's members in turn. */
struct connection *members_next_producer(struct members *members, struct slice group);
struct connection *members_find(struct members *members, enum member_kind kind, struct slice group_or_empty,
                                struct slice client_id);

/* A live group. Producers have only a name and clients. */
struct group_view {
    struct consumer_data data;
    const struct client *clients;
    size_t client_count;
};

/* Visits the group, or with an empty name every group, and returns how many. `visit` runs under the lock: it may
 * write to connections, but not wait, nor call back into this file. */
size_t members_visit(struct members *members, enum member_kind kind, struct slice name,
                     void (*visit)(void *context, const struct group_view *group), void *context);
