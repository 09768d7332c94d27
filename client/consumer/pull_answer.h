/* Reads a broker's answer to a pull. Threads: any; it touches no consumer. */
#pragma once

#include "client/consumer/filter.h"
#include "client/message/message.h"
#include "remoting/wire/frame.h"

/* What was asked. */
struct pull_question {
    const rmq_config *config;
    const struct consumer_filter *filter;
    const char *topic, *broker, *retry_topic;
    int32_t queue_id;
    int64_t offset;
};

struct pull_answer {
    struct message_list messages; /* Linked by held_link, and the caller's. */
    int64_t next_offset, max_offset, advised_id;
    bool has_moved; /* The offset was out of range, or has been reset. */
    bool is_reset;
};

/* Fills `out` also when it fails: with the messages before the first that cannot be read, and a next_offset that does
 * not pass that one. It stops early, without an error, once the messages fill heldBytesMax. */
MUST_CHECK bool pull_answer_read(const struct pull_question *question, const struct frame *answer,
                                 struct pull_answer *out, struct error *err);

void pull_answer_free(struct pull_answer *answer);
