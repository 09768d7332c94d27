/* A message, to be sent or received.
 * Ownership: it starts as one allocation; a part that is changed later gets one of its own.
 * Threads:   one writer or many readers. */
#pragma once

#include <sys/queue.h>

#include "client/core/config.h"
#include "common/message/properties.h"
#include "common/message/record.h"

struct rmq_message {
    char *topic;
    struct slice body;
    struct slice properties; /* As on the wire, and followed by a copy in which each part ends with a NUL. */
    int32_t flag;

    int32_t target_id;
    char *target_broker;
    rmq_select_fn *select;
    void *select_context;

    /* Of a received message; `queue.topic` is NULL in any other. */
    rmq_queue queue;
    const char *offset_id; /* Only if it has no UNIQ_KEY. */
    struct record stored;  /* Its slices are empty. */
    int32_t retry_level;
    bool has_spent_delay; /* Its delay properties tell of the past, and must not delay it again. */

    /* For the consumer that holds it. */
    TAILQ_ENTRY(rmq_message) held_link, turn_link;
    int64_t due_ms;

    size_t room_bytes;
    char room[];
};

TAILQ_HEAD(message_list, rmq_message);

#define DELAY_PROPERTIES \
    PROPERTY_DELAY_LEVEL, PROPERTY_TIMER_DELAY_SEC, PROPERTY_TIMER_DELAY_MS, PROPERTY_TIMER_DELIVER_MS

/* What a message is made from. The last three are empty unless it was received. */
struct message_parts {
    struct slice topic, body, properties, queue_topic, broker, offset_id;
};

/* NULL: no memory. */
rmq_message *message_make(const struct message_parts *parts);

static inline size_t message_bytes(const rmq_message *message)
{
    return sizeof *message + message->room_bytes;
}

/* Replaces all of them. False: no memory. */
MUST_CHECK bool message_replace_properties(rmq_message *message, struct slice properties);

/* Checks the body, inflates it and takes the namespace off the topics. A record from `retry_topic` (which may be NULL)
 * gets its first topic back. */
MUST_CHECK bool message_of_record(const struct record *record, const char *broker, const char *retry_topic,
                                  const rmq_config *config, rmq_message **out, struct error *err);
