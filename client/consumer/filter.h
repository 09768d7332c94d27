/* What a subscription asks for.
 * Ownership: counted, so that a pull in flight keeps the filter that it was sent with.
 * Threads:   never changed, but for the count, which the consumer's lock guards. */
#pragma once

#include "client/rmq.h"
#include "common/json/json.h"

struct consumer_filter {
    size_t references, tag_count; /* No tags: the broker decides alone. */
    int64_t version;
    bool is_sql;
    const char *expression;
    struct slice tags[];
};

MUST_CHECK bool consumer_filter_make(rmq_filter kind, const char *expression, struct consumer_filter **out,
                                     struct error *err);
struct consumer_filter *consumer_filter_retain(struct consumer_filter *filter);
void consumer_filter_release(struct consumer_filter *filter); /* Accepts NULL. */

/* Brokers compare only the hash of a tag. */
bool consumer_filter_accepts(const struct consumer_filter *filter, struct slice properties);

const char *consumer_filter_type_name(const struct consumer_filter *filter);

/* RocketMQ's SubscriptionData. NULL: no memory. */
json_t *consumer_filter_describe(const struct consumer_filter *filter, const char *topic);
