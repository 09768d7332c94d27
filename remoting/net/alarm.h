/* A timer on a selector that is set by deadline and never rings early, which a bare libevent timer may.
 * Ownership: lives inside its owner. Clear it before it is freed and before endpoint_free.
 * Threads:   its selector alone while the endpoint runs; alarm_init on any. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>

#include "common/system/thread.h"
#include "remoting/net/selector.h"

struct alarm {
    struct event event;
    void (*ring)(struct alarm *alarm);
    int64_t deadline_ms; /* Monotonic; DEADLINE_NEVER when it is not set, as it is while it rings. */
};

void alarm_init(struct alarm *alarm, struct selector *selector, void (*ring)(struct alarm *alarm));
void alarm_set(struct alarm *alarm, int64_t deadline_ms);
void alarm_clear(struct alarm *alarm);

/* Only ever brings the alarm forward. A deadline that keeps receding thus costs nothing until it rings. */
static inline void alarm_set_by(struct alarm *alarm, int64_t deadline_ms)
{
    if (deadline_ms < alarm->deadline_ms)
        alarm_set(alarm, deadline_ms);
}
