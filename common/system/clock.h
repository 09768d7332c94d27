/* The two clocks. Deadlines and leases use the monotonic one; only what is stored or sent uses the wall clock. */
#pragma once

#include <stdint.h>
#include <time.h>

static inline int64_t clock_read_us(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static inline int64_t clock_monotonic_us(void)
{
    return clock_read_us(CLOCK_MONOTONIC);
}

static inline int64_t clock_monotonic_ms(void)
{
    return clock_monotonic_us() / 1000;
}

static inline int64_t clock_wall_ms(void)
{
    return clock_read_us(CLOCK_REALTIME) / 1000;
}

/* What the wall clock showed at that moment. 0, which stands for never, stays 0. */
static inline int64_t clock_wall_ms_at(int64_t monotonic_ms)
{
    return monotonic_ms ? clock_wall_ms() - (clock_monotonic_ms() - monotonic_ms) : 0;
}
