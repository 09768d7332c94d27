/* Where a group stands in one queue: the figures behind consumerProgress and the lag metrics.
 * Threads: any but a selector, since a store time may wait for the disk. */
#pragma once

#include "broker/metadata/offsets.h"

struct backlog {
    struct queue *queue; /* NULL if it was never written. */
    int64_t min, max;
    int64_t committed, pulled; /* No commit counts as 0, and `pulled` is never below `committed`. */
};

/* With an empty group, only the queue's bounds. */
struct backlog backlog_of(struct broker *broker, const struct offset_key *key);

/* The store time of a message, or 0 if the queue does not have it. */
int64_t backlog_store_ms(const struct backlog *backlog, int64_t offset);
