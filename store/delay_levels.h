/* messageDelayLevel, parsed. Level n is queue n - 1 of the schedule topic, whose tag codes are due times. */
#pragma once

#include "common/base/error.h"
#include "common/base/slice.h"

enum {
    DELAY_LEVELS_MAX = 256
};

struct delay_levels {
    int32_t count; /* At least 1. */
    int64_t delays_ms[DELAY_LEVELS_MAX];
};

/* `text` is like "1s 5s 10m 2h 1d". Fails with ERR_INVALID. */
MUST_CHECK bool delay_levels_parse(struct slice text, struct delay_levels *out, struct error *err);

/* Levels count from 1. One outside the table counts as the nearest. */
static inline int64_t delay_levels_ms(const struct delay_levels *levels, int64_t level)
{
    return levels->delays_ms[MAX(1, MIN(level, levels->count)) - 1];
}
