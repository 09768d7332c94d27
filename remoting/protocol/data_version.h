/* The version that RocketMQ gives a table of topics, groups or offsets, in files and in bodies. */
#pragma once

#include "common/json/json.h"

struct data_version {
    int64_t counter, state_version, timestamp_ms;
};

void data_version_render(const struct data_version *version, struct buffer *out);

/* `object` may be NULL. What is absent is 0. */
struct data_version data_version_of(const json_t *object);

/* The same from text, which may be empty. */
MUST_CHECK bool data_version_parse(struct slice text, struct data_version *out, struct error *err);

static inline bool data_version_equal(const struct data_version *a, const struct data_version *b)
{
    return a->counter == b->counter && a->state_version == b->state_version && a->timestamp_ms == b->timestamp_ms;
}
