/* What the files behind routes.h share.
 * A thread that holds `turn` may read everything. To change what a route shows it also takes `visible` for writing,
 * one entry at a time: so a registration of 70,000 topics holds up no route query, and an unchanged one never locks. */
#pragma once

#include <pthread.h>

#include "common/base/table.h"
#include "namesrv/routes/routes.h"

enum {
    BROKER_SETS_MAX = 4096,
    SET_MEMBERS_MAX = 32,
    PLACEMENTS_MAX = 8 * 1000 * 1000, /* Pairs of a topic and a broker set. */
};

struct member {
    int64_t id;
    struct master_addresses at;
    struct data_version version;
    int64_t silence_ms_max, deadline_ms;
    struct connection *connection; /* Retained. That of the latest registration, so an older one's close is no event. */
};

/* A master and its slaves: all that share a broker name. */
struct broker_set {
    char *name, *cluster;
    struct member *members; /* By id, and never none. */
    size_t member_count, member_capacity;
    size_t topic_count;

    /* Its parts of a route, rendered when it changes. */
    struct buffer broker_data[2]; /* By enum json_form. */
    struct buffer queue_data_start;
};

struct placement {
    struct broker_set *set;
    int32_t read_queues, write_queues, perm, sys_flag;
    uint64_t report_number; /* Of the latest registration that listed it. */
};

struct topic_route {
    struct placement *placements; /* By broker name, and never none. */
    size_t count;
    struct slice name; /* Follows the struct. */
};

struct routes {
    pthread_mutex_t turn;
    pthread_rwlock_t visible;
    struct table sets, topics;
    size_t placement_count;
    uint64_t report_number;
};

/* The caller of each has the turn. */

/* Takes the report's topics for `set`. Without `overwrite`, only those that are new to it. */
MUST_CHECK bool route_topics_take(struct routes *routes, struct broker_set *set, const struct broker_report *report,
                                  bool overwrite, struct error *err);
void route_topics_remove_all(struct routes *routes, struct broker_set *set);

void broker_set_render(struct routes *routes, struct broker_set *set);
