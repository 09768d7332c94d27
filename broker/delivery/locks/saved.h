/* Keeps the queue locks through a restart, in config/queueLocks.json. Otherwise the first consumer to reconnect, which
 * takes itself for its group's only member, would get queues that the others are still consuming.
 * The file is written in the background: at once when an owner has changed, and every few seconds for renewals.
 * Threads: any. */
#pragma once

#include <pthread.h>

#include "broker/broker.h"

struct saved_leases {
    struct broker *broker;
    struct task task;
    _Atomic bool is_queued;
    _Atomic int64_t queued_ms;
    _Atomic uint64_t queued_changes;

    pthread_mutex_t lock; /* Held while the file is written. */
    bool is_open;
};

void saved_leases_init(struct saved_leases *saved, struct broker *broker);

/* Opens the table of leases when the broker begins to lead, and closes it. */
void saved_leases_open(struct saved_leases *saved);
void saved_leases_close(struct saved_leases *saved);

/* After each request that may have changed the table. */
void saved_leases_update(struct saved_leases *saved);
