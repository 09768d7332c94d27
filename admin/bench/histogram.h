/* Counts durations in buckets that are under 1% wide, whatever their size; all zeros is an empty one. */
#pragma once

#include "common/base/compiler.h"

enum {
    HISTOGRAM_PRECISION_BITS = 7,
    HISTOGRAM_BUCKETS = (64 - HISTOGRAM_PRECISION_BITS) << HISTOGRAM_PRECISION_BITS,
};

struct histogram {
    int64_t count, max_ns;
    int64_t buckets[HISTOGRAM_BUCKETS];
};

/* A negative duration counts as 0. */
void histogram_add(struct histogram *histogram, int64_t duration_ns);
void histogram_merge(struct histogram *into, const struct histogram *from);

/* The duration that `share` (0 to 1) of the samples do not pass, rounded up to its bucket's end. */
int64_t histogram_quantile_ns(const struct histogram *histogram, double share);
