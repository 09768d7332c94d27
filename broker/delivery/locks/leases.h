/* Queue locks for ordered consumers: within a group, a queue has at most one owner, for as long as it renews.
 * Times are monotonic, and come from the caller.
 * Threads: any. */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "common/base/table.h"

enum {
    LEASES_MAX = 1000 * 1000
};

struct lease_key {
    struct slice group, topic; /* Each at most NAME_BYTES_MAX. */
    int32_t queue_id;
};

struct leases {
    pthread_mutex_t lock;
    struct table queues, groups;
    TAILQ_HEAD(, lease) by_age;
    int64_t lease_ms, closed_until_ms;
    _Atomic uint64_t changes; /* Of owners. */
};

/* It starts closed. */
void leases_init(struct leases *leases);

/* Forgets all, and grants nothing before `open_at_ms`, which is INT64_MAX for never. */
void leases_reset(struct leases *leases, int64_t lease_ms, int64_t open_at_ms);

/* Takes or renews. False if another client has it, or the table is closed or full. */
bool leases_take(struct leases *leases, const struct lease_key *key, struct slice client_id, int64_t now_ms);

/* Does nothing unless the client is the owner. */
void leases_give_up(struct leases *leases, const struct lease_key *key, struct slice client_id);

/* From the oldest renewal on, under the lock. */
void leases_each(struct leases *leases,
                 void (*visit)(void *context, const struct lease_key *key, struct slice owner, int64_t end_ms),
                 void *context);

bool leases_group_has_any(struct leases *leases, struct slice group, int64_t now_ms);
size_t leases_count(struct leases *leases, int64_t now_ms);
