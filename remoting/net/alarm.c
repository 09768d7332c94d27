#include "remoting/net/alarm.h"

#include "common/system/clock.h"

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct alarm *alarm = argument;
    if (clock_monotonic_ms() < alarm->deadline_ms) { /* libevent's clock is coarse. */
        alarm_set(alarm, alarm->deadline_ms);
        return;
    }
    alarm->deadline_ms = DEADLINE_NEVER;
    alarm->ring(alarm);
}

void alarm_init(struct alarm *alarm, struct selector *selector, void (*ring)(struct alarm *alarm))
{
    alarm->ring = ring;
    alarm->deadline_ms = DEADLINE_NEVER;
    evtimer_assign(&alarm->event, selector_base(selector), on_timer, alarm);
}

void alarm_set(struct alarm *alarm, int64_t deadline_ms)
{
    if (deadline_ms == DEADLINE_NEVER) {
        alarm_clear(alarm);
        return;
    }
    int64_t now_ms = clock_monotonic_ms(), wait_ms = deadline_ms > now_ms ? MIN(deadline_ms - now_ms, INT32_MAX) : 0;
    struct timeval wait = {.tv_sec = wait_ms / 1000, .tv_usec = wait_ms % 1000 * 1000};
    alarm->deadline_ms = evtimer_add(&alarm->event, &wait) == 0 ? deadline_ms : DEADLINE_NEVER;
}

void alarm_clear(struct alarm *alarm)
{
    if (alarm->deadline_ms != DEADLINE_NEVER)
        evtimer_del(&alarm->event);
    alarm->deadline_ms = DEADLINE_NEVER;
}
