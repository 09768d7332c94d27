/* How fast a stream moves, for haStatus. All zeros is a new one. */
#pragma once

#include "common/base/compiler.h"

enum {
    RATE_SPAN_MS = 1000
};

struct rate {
    int64_t since_ms, since_offset, per_second;
};

static inline void rate_note(struct rate *rate, int64_t offset, int64_t now_ms)
{
    int64_t span_ms = now_ms - rate->since_ms;
    if (rate->since_ms == 0)
        *rate = (struct rate){now_ms, offset, 0};
    else if (span_ms >= RATE_SPAN_MS)
        *rate = (struct rate){now_ms, offset, MAX(offset - rate->since_offset, 0) * 1000 / span_ms};
}

static inline int64_t rate_per_second(const struct rate *rate, int64_t now_ms)
{
    return now_ms - rate->since_ms < 2 * (int64_t)RATE_SPAN_MS ? rate->per_second : 0;
}
