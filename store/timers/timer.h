/* A timer is a record of the wheel topic. Java knows it by its slot, TIMER_OUT_MS; we add its exact due time.
 * A recall is such a record too: it cancels the timers of its slot that have its key. */
#pragma once

#include "common/base/buffer.h"

#define PROPERTY_TIMER_DUE_MS SLICE("TIMER_DUE_MS")
#define TIMER_TIME_LIMIT_MS (INT64_C(1) << 43) /* The year 2248. */

enum {
    TIMER_SLOT_MS_MAX = 10 * 1000
};

struct timer {
    int64_t offset; /* In the wheel topic's only queue. */
    int64_t due_ms; /* For a recall, the start of its slot, so that it comes before what it cancels. */
    bool is_recall;
};

struct timer_options {
    const char *root_dir;
    int32_t slot_ms;
    int32_t java_file_bytes;
};

/* A slot holds the due times after its start, up to and including its end. */
static inline int64_t timer_slot_of(int64_t due_ms, int32_t slot_ms)
{
    return (MAX(due_ms, 1) - 1) / slot_ms * slot_ms;
}

/* When nothing is left for it to do. */
static inline int64_t timer_end_ms(const struct timer *timer, int32_t slot_ms)
{
    return timer->due_ms + (timer->is_recall ? slot_ms : 0);
}

/* A record that names no slot is due at once. */
struct timer timer_of(int64_t offset, struct slice properties, int32_t slot_ms);

void timer_add_properties(struct buffer *properties, int64_t due_ms, int32_t slot_ms);
