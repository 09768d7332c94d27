/* The answer to a pull. Its header stands before the records, yet depends on what reading them finds. So it is
 * written first as expected, which a plain read bears out, and replaced if not. The records are copied only once. */
#pragma once

#include "common/base/buffer.h"

struct pull_answer {
    int32_t code;
    const char *remark; /* RocketMQ's word for the outcome. */
    int64_t next_offset, min_offset, max_offset, suggested_broker_id;
    int32_t topic_sys_flag, group_sys_flag;
};

struct pull_writer {
    struct buffer *out;
    int32_t opaque;
    size_t start, body_start;
    struct pull_answer expected;
};

/* Add the records to `out` between the two. */
struct pull_writer pull_answer_begin(struct buffer *out, int32_t opaque, const struct pull_answer *expected);
void pull_answer_end(const struct pull_writer *writer, const struct pull_answer *actual);

static inline void pull_answer_cancel(const struct pull_writer *writer)
{
    writer->out->len = writer->start;
}
