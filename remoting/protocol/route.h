/* What a name server says of brokers, parsed: a topic's route (request 105) and the cluster info (106).
 * Ownership: a route owns all that it points to. A failed allocation is an error. */
#pragma once

#include "common/base/error.h"
#include "common/base/slice.h"

enum {
    MASTER_ID = 0,
    ADDRESS_BYTES_MAX = 272,    /* With its NUL. */
    ROUTE_QUEUES_MAX = 1 << 18, /* Readable or writable, over all brokers. */
};

struct route_member {
    int64_t id;
    char *address;
};

/* A master and its slaves. */
struct route_broker {
    char *name, *cluster;
    struct route_member *members; /* By id. May be none. */
    size_t member_count;

    /* The topic's queues there; all 0 in cluster info. */
    int32_t read_queue_count, write_queue_count, perm, topic_sys_flag;

    /* The name server's orderTopicConf gives this broker so many queues, in this place of its list. */
    int32_t ordered_queue_count, ordered_rank;
};

struct route {
    struct route_broker *brokers; /* By name. */
    size_t broker_count;
    bool is_ordered; /* It has an orderTopicConf. */
    bool is_static;  /* It has a queue mapping. */
};

/* Both fail with ERR_DAMAGED or ERR_NO_MEMORY. */
MUST_CHECK bool route_parse(struct slice body, struct route *out, struct error *err);
MUST_CHECK bool cluster_info_parse(struct slice body, struct route *out, struct error *err);

/* Leaves it all zeros, which is an empty route. */
void route_free(struct route *route);

/* Each returns NULL if there is none, and the last two accept a NULL broker. */
const struct route_broker *route_find(const struct route *route, const char *broker_name);
const char *route_address(const struct route_broker *broker, int64_t id);
const char *route_master_or_slave(const struct route_broker *broker);
