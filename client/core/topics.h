/* The route cache: the queues and brokers of each topic in use. A route outlives the name servers, and the topic's
 * removal from them, until a newer one arrives.
 * Ownership: counted. A topic that nobody has held for some minutes is forgotten.
 * Threads:   the selector, but for the first two functions. */
#pragma once

#include "client/core/peers.h"
#include "client/core/queues.h"

struct frame route_request(const char *topic, struct fields *fields);
MUST_CHECK bool route_read_answer(const struct frame *answer, struct route *out, struct error *err);

struct topic {
    rmq_client *client;
    size_t references;
    rmq_queue_list *queues; /* Writable for a producer, else readable. NULL until there is a route. */
    struct peer **peers;    /* By broker and id. */
    size_t peer_count;
    uint64_t lookups; /* Finished ones, with any result. */
    uint64_t version; /* Rises when `queues` changes. */
    int64_t asked_ms, due_ms, used_ms, retry_ms;
    size_t usual_peer_count;
    size_t next_queue; /* The producer's round robin. */
    bool is_asking;
    bool is_borrowing; /* The look-up in flight is for the template. */
    bool is_real;      /* The route is the topic's own. */
    bool is_failing;
    struct error failure; /* Of the last look-up, if is_failing. */
    char name[];          /* With its namespace. */
};

/* Finds or adds one, retained. NULL: no memory. */
struct topic *topic_get(rmq_client *client, const char *name);
void topic_release(struct topic *topic); /* Accepts NULL. */

/* Asks again as soon as `gap_ms` have passed since the last look-up. */
void topic_refresh(struct topic *topic, int64_t gap_ms);

/* Both return NULL if there is none. The second prefers `id`, then the lowest id, among those that are not down. */
struct peer *topic_master(const struct topic *topic, const char *broker);
struct peer *topic_reader(const struct topic *topic, const char *broker, int64_t id, int64_t now_ms);

/* Sets client->topics_due_ms. */
void topics_tick(rmq_client *client, int64_t now_ms);
void topics_free(rmq_client *client);
