/* What the workload was promised about each message, and the verdict on a store that has just been opened. */
#pragma once

#include "store/parts.h"

enum {
    TOPICS = 3,
    QUEUES_MAX = 16,
    MESSAGES_MAX = 4000
};

enum promise {
    PROMISE_NONE,   /* It may be there or not, and then stays so. */
    PROMISE_STORED, /* It is there unless the power fails. */
    PROMISE_DURABLE,
    PROMISE_ABSENT,
};

struct message {
    enum promise promise;
    int topic, queue_id;
    int64_t queue_offset, log_offset, log_end; /* -1 while unknown. */
    size_t body_bytes;
};

extern struct history {
    struct message messages[MESSAGES_MAX]; /* In the order they were sent. */
    size_t count;
    int queues; /* Of each topic. */
    int64_t may_expire_to;
    int64_t metadata_saved, metadata_attempted;
    bool may_rebuild; /* Something was interrupted or removed that explains it. */
    bool is_verbose;
    char complaint[1200]; /* Empty while all is well. */
} history;

#define METADATA_FILE "/store/config/counter.json"

struct slice topic_name(int topic);

/* Makes message `number` from its description. The slices last until the next few calls. */
struct record message_record(size_t number);

void complain(const char *format, ...) PRINTF_LIKE(1, 2);
void narrate(const char *format, ...) PRINTF_LIKE(1, 2);

/* Checks every promise, then makes new ones: what is there stays, and what is not never comes back. */
void judge(struct store *store);
