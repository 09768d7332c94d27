/* Measures a cluster for top. Rates come from the differences between samples, so they are as fresh as the interval.
 * A counter that is missing from one of two samples adds nothing, so a broker that leaves or returns makes no spike. */
#pragma once

#include "admin/cluster/catalog.h"

enum {
    HISTORY_SAMPLES = 24,
    SAMPLED_TOPICS_MAX = 2000, /* Of each broker: each costs a request. */
};

/* All zeros before the first sample. */
struct sampler {
    json_t *counters, *histories;
    int64_t sampled_us;
};

/* A new object with `time`, `errors`, and the sorted rows `brokers`, `topics` and `groups`, each with a `history`.
 * `prefix` picks topics, and may be NULL. */
json_t *sampler_take(struct sampler *sampler, struct run *run, const char *prefix);
void sampler_free(struct sampler *sampler);
