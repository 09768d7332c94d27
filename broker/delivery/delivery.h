/* The delivery module: retries and dead letters, delay levels, timers, transactions and queue locks.
 * This header is all that other modules need of it.
 * Threads: any, between the module's `start` and `stop`. */
#pragma once

#include "broker/module.h"

extern const struct broker_module delivery_module;

/* Counts run from the start of the process. What is pending is 0 on a slave. */
struct held_stats {
    int64_t pending, delivered;
    int64_t lag_ms; /* How overdue the earliest one is. */
};

struct delivery_stats {
    struct held_stats delays, timers; /* Retries wait as delays. */
    int64_t recalls;
    int64_t open_transactions, commits, rollbacks, checks, abandoned_transactions;
    int64_t waiting_verdicts, waiting_verdicts_max;
    int64_t retries;
    int64_t dead_letters; /* All that the present dead-letter topics have ever got. */
    int64_t queue_locks;
};

/* Its cost grows with the number of topics. */
struct delivery_stats delivery_stats(struct broker *broker);

/* The next offset to deliver of a delay level, which counts from 1. */
int64_t delivery_delay_offset(struct broker *broker, int32_t level);

/* For a slave: these store the body of a master's answer to request 45 and to request 60, ours or Java's, for when this
 * broker leads. They wait for the disk, and fail on a master. Call them regularly, and after every cut of the log:
 * until both have succeeded, retention keeps each file with a held message. Transactions' progress is in the
 * consumer offsets. */
MUST_CHECK bool delivery_take_delay_progress(struct broker *broker, struct slice body, struct error *err);
MUST_CHECK bool delivery_take_timer_progress(struct broker *broker, struct slice body, struct error *err);
