/* A client's heartbeat: the groups that it produces and consumes for.
 * Ownership: the slices borrow from the heartbeat's own JSON document. */
#pragma once

#include <jansson.h>

#include "common/base/error.h"
#include "common/base/slice.h"

enum {
    CLIENT_ID_BYTES_MAX = 512,
    HEARTBEAT_GROUPS_MAX = 10000,
    GROUP_SUBSCRIPTIONS_MAX = 10000
};

/* In the order of Java's enums, since the C++ client sends positions. Each list of names ends in NULL. */
enum consume_type {
    CONSUME_ACTIVELY,
    CONSUME_PASSIVELY,
    CONSUME_POP
};
enum message_model {
    MODEL_BROADCASTING,
    MODEL_CLUSTERING
};
extern const char *const consume_type_names[], *const message_model_names[], *const start_point_names[];

struct subscription {
    struct slice topic, type, expression;
    int64_t version;
};

struct consumer_data {
    struct slice group;
    enum consume_type consume_type;
    enum message_model model;
    int start_point;
    struct subscription *subscriptions;
    size_t subscription_count;
};

struct heartbeat {
    struct slice client_id;
    int64_t fingerprint;        /* Not 0 in version 2. */
    bool without_subscriptions; /* Version 2: they are as they were. */
    struct consumer_data *consumers;
    struct slice *producer_groups;
    size_t consumer_count, producer_count;
    json_t *document;
};

MUST_CHECK bool heartbeat_decode(struct slice body, struct heartbeat *out, struct error *err);
void heartbeat_free(struct heartbeat *heartbeat);

/* One `subscriptionData` object. */
MUST_CHECK bool subscription_decode(const json_t *object, struct subscription *out, struct error *err);
