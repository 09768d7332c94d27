/* Timers in the order of firing: by due time, then by offset. It costs 16 bytes a timer, less than half of what
 * common/base/heap.h would, and needs no node to be allocated. All zeros is an empty one.
 * Threads: the caller's. */
#pragma once

#include "store/timers/timer.h"

struct schedule {
    struct scheduled *items;
    size_t count, capacity;
};

void schedule_free(struct schedule *schedule);
void schedule_add(struct schedule *schedule, const struct timer *timer);

/* INT64_MAX if there is none. */
int64_t schedule_next_due_ms(const struct schedule *schedule);

/* The schedule is not empty. */
struct timer schedule_take(struct schedule *schedule);

/* Drops the timers whose offset is below `offset`. */
void schedule_drop_below(struct schedule *schedule, int64_t offset);
