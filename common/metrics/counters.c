#include "common/metrics/counters.h"

#include "common/base/memory.h"

_Thread_local unsigned counters_thread_lane;

unsigned counters_assign_lane(void)
{
    static _Atomic unsigned threads_seen;
    counters_thread_lane = 1 + threads_seen++ % COUNTER_LANES;
    return counters_thread_lane;
}

counter_cell *counters_make_lane(struct counters *counters, size_t width)
{
    counter_cell *_Atomic *lane = &counters->lanes[counters_lane_index()], *existing = NULL;
    size_t bytes = (width * sizeof(counter_cell) + CACHE_LINE_BYTES - 1) / CACHE_LINE_BYTES * CACHE_LINE_BYTES;
    void *cells = memset(must(aligned_alloc(CACHE_LINE_BYTES, bytes)), 0, bytes);
    if (atomic_compare_exchange_strong(lane, &existing, cells))
        return cells;
    free(cells);
    return existing;
}

int64_t counters_sum(const struct counters *counters, size_t cell)
{
    int64_t sum = 0;
    for (size_t i = 0; i < COUNTER_LANES; i++) {
        const counter_cell *cells = counters->lanes[i];
        sum += cells ? atomic_load_explicit(&cells[cell], memory_order_relaxed) : 0;
    }
    return sum;
}

void counters_free(struct counters *counters)
{
    for (size_t i = 0; i < COUNTER_LANES; i++)
        free((void *)atomic_exchange(&counters->lanes[i], NULL));
}
