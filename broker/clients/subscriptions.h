/* The subscriptions of one consumer group, by topic, each with its compiled filter; all zeros is none.
 * Threads: the caller locks. */
#pragma once

#include "broker/clients/heartbeat.h"
#include "broker/filter/filter.h"
#include "common/base/table.h"

struct subscriptions {
    struct table by_topic;
    size_t bytes;
};

void subscriptions_free(struct subscriptions *set);

/* What `data` would add to `bytes` at most. */
size_t subscriptions_bytes_of(const struct consumer_data *data);

/* Equal for members that subscribe alike, whatever their order, their versions and their client's spelling. */
uint64_t subscriptions_digest(const struct consumer_data *data);

/* Takes a member's topics and drops the others. An expression replaces ours if its version is higher or if all members
 * agree: clients count versions in different units. Returns whether a topic came or went. */
bool subscriptions_update(struct subscriptions *set, const struct consumer_data *data, bool all_agree,
                          struct filter_cache *filters);

/* Retains `*filter` for the caller. Fails as members_subscription does. */
MUST_CHECK bool subscriptions_find(const struct subscriptions *set, struct slice topic, struct filter **filter,
                                   int64_t *version, struct error *err);

/* An array of by_topic.count, for free(), that borrows from the set. */
struct subscription *subscriptions_list(const struct subscriptions *set);
