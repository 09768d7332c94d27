/* The typed headers of sending, pulling, membership and offsets, for both the broker and the client. */
#pragma once

#include "remoting/wire/header.h"

struct send_header {
    struct slice producer_group, topic, template_topic, properties, broker_name;
    int64_t born_ms;
    int32_t template_queue_count, queue_id, sys_flag, flag, reconsume_times, reconsume_times_max;
    bool unit_mode, is_batch;
};

/* Codes 10 and 324 use long names; 310, 320 and 325 use letters. */
extern const struct header_type send_header_type, send_short_header_type;

enum pull_flag {
    PULL_COMMITS = 1,
    PULL_MAY_PARK = 2,
    PULL_HAS_SUBSCRIPTION = 4,
    PULL_CLASS_FILTER = 8
};

struct pull_header {
    struct slice group, topic, subscription, expression_type, broker_name;
    int64_t queue_offset, commit_offset, park_ms, subscription_version;
    int32_t queue_id, count_max, sys_flag;
};

extern const struct header_type pull_header_type;

struct queue_header {
    struct slice topic;
    int32_t queue_id;
};

extern const struct header_type queue_header_type;

struct get_offset_header {
    struct slice group, topic;
    int32_t queue_id;
    bool zero_if_young; /* True when absent. */
};

extern const struct header_type get_offset_header_type;

struct set_offset_header {
    struct slice group, topic;
    int64_t offset;
    int32_t queue_id;
};

extern const struct header_type set_offset_header_type;

/* Requests 38, 40 and 203. */
struct group_header {
    struct slice group;
};

extern const struct header_type group_header_type;

struct unregister_header {
    struct slice client_id, producer_group, consumer_group;
};

extern const struct header_type unregister_header_type;
