/* What a subscription asks for.
 * Ownership: counted, so that a pull in flight keeps the filter that it was sent with.
 * Threads:   never changed, but for the count, which the consumer's lock guards. */
#pragma once

#include "client/rmq.h"
#include "common/json/json.h"

struct filter {
    size_t references, tag_count; /* No tags: the broker decides alone. */
    int64_t version;
    bool is_sql;
    const char *expression;
    struct slice tags[];
};

MUST_CHECK bool filter_make(rmq_filter kind, const char *expression, struct filter **out, struct error *err);
struct filter *filter_retain(struct filter *filter);
void filter_release(struct filter *filter); /* Accepts NULL. */

/* Brokers compare only the hash of a tag. */
bool filter_accepts(const struct filter *filter, struct slice properties);

const char *filter_type_name(const struct filter *filter);

/* RocketMQ's SubscriptionData. NULL: no memory. */
json_t *filter_describe(const struct filter *filter, const char *topic);
