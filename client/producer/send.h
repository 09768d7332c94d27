/* One send, from the application's call to its outcome.
 * Ownership: the calling thread makes it and hands it to the selector, which ends it exactly once and frees it. */
#pragma once

#include "client/core/topics.h"
#include "client/message/message.h"

enum send_kind {
    SEND_PLAIN,
    SEND_ONE_WAY,
    SEND_BATCH,
    SEND_HALF,    /* Of a transaction. */
    SEND_REQUEST, /* Waits until the brokers know this client, or they could not pass the reply on. */
    SEND_NOTHING, /* Only waits for that. */
};

struct send {
    STAILQ_ENTRY(send) link;
    rmq_producer *producer;
    enum send_kind kind;
    rmq_sent_fn *sent;
    void *context;

    /* These point behind the struct, into the same allocation. */
    const char *topic_name, *id;
    const char *target_broker; /* Or NULL. */
    struct slice body, properties;

    int64_t born_ms, deadline_ms;
    int32_t flag, sys_flag, queue_id, sharding_hash;
    bool has_sharding_key, is_reply;
    size_t message_count, body_bytes, held_bytes;
    rmq_message **copies; /* For hooks and selectors, or NULL. */

    /* The selector's. */
    struct topic *topic;
    struct peer *peer; /* Of the latest attempt. */
    struct lane *lane;
    uint64_t lookups_at_arrival;
    int32_t attempts;
    bool may_be_stored;
};

STAILQ_HEAD(send_list, send);

/* Checks, stamps, compresses and copies the messages, and runs the hook before sending. */
MUST_CHECK bool send_make(rmq_producer *producer, enum send_kind kind, const rmq_message *const *messages, size_t count,
                          struct send **out, struct error *err);

/* Runs the hook after sending and the callback, and frees. */
void send_end(struct send *send, const rmq_receipt *receipt, const rmq_error *failure);

/* Gives a copy of a message the properties that a send would, its id among them, which the send then keeps.
 * False: no memory. */
MUST_CHECK bool send_stamp(rmq_producer *producer, rmq_message *copy);
