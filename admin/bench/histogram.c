#include "admin/bench/histogram.h"

#include <math.h>

/* A bucket is the top eight bits of a duration, plus how far they had to be shifted. */
void histogram_add(struct histogram *histogram, int64_t duration_ns)
{
    uint64_t value = (uint64_t)MAX(duration_ns, 0);
    int shift = 63 - HISTOGRAM_PRECISION_BITS - __builtin_clzll(value | 1U << HISTOGRAM_PRECISION_BITS);
    histogram->buckets[((uint64_t)shift << HISTOGRAM_PRECISION_BITS) + (value >> shift)]++;
    histogram->count++;
    histogram->max_ns = MAX(histogram->max_ns, duration_ns);
}

static int64_t bucket_end_ns(uint64_t bucket)
{
    uint64_t shift = MAX(bucket >> HISTOGRAM_PRECISION_BITS, 1) - 1;
    return (int64_t)(((bucket - (shift << HISTOGRAM_PRECISION_BITS) + 1) << shift) - 1);
}

void histogram_merge(struct histogram *into, const struct histogram *from)
{
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++)
        into->buckets[i] += from->buckets[i];
    into->count += from->count;
    into->max_ns = MAX(into->max_ns, from->max_ns);
}

int64_t histogram_quantile_ns(const struct histogram *histogram, double share)
{
    int64_t left = (int64_t)ceil(share * (double)histogram->count);
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++)
        if ((left -= histogram->buckets[i]) <= 0)
            return MIN(bucket_end_ns(i), histogram->max_ns);
    return histogram->max_ns;
}
