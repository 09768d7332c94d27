/* A row of counters that many threads add to without sharing a cache line. All zeros is a new one; a thread's lane is
 * allocated when it first counts.
 * Threads: any. A sum is exact once the adders are done, and never goes back meanwhile. */
#pragma once

#include <stdatomic.h>

#include "common/base/compiler.h"

enum {
    COUNTER_LANES = 16 /* Further threads share lanes, which is slower but still exact. */
};

typedef _Atomic int64_t counter_cell;

struct counters {
    counter_cell *_Atomic lanes[COUNTER_LANES];
};

void counters_free(struct counters *counters);

extern _Thread_local unsigned counters_thread_lane; /* From 1; 0 until this thread first counts. */
unsigned counters_assign_lane(void);

/* Below COUNTER_LANES, and always the same for one thread. */
static inline unsigned counters_lane_index(void)
{
    return (LIKELY(counters_thread_lane) ? counters_thread_lane : counters_assign_lane()) - 1;
}

counter_cell *counters_make_lane(struct counters *counters, size_t width);

/* This thread's `width` cells. Every call for one `counters` gives the same width. */
static inline counter_cell *counters_lane(struct counters *counters, size_t width)
{
    counter_cell *cells = atomic_load_explicit(&counters->lanes[counters_lane_index()], memory_order_acquire);
    return LIKELY(cells) ? cells : counters_make_lane(counters, width);
}

static inline void counter_add(counter_cell *cell, int64_t amount)
{
    atomic_fetch_add_explicit(cell, amount, memory_order_relaxed);
}

/* Of one cell, over all threads. */
int64_t counters_sum(const struct counters *counters, size_t cell);
