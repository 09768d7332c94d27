/* Empty buffers that a selector's connections pass round, so that an idle connection holds none and a busy one does not
 * allocate for each batch. They go back to the system soon after the work ends.
 * Threads: take on any; the rest on the selector. */
#pragma once

#include "common/base/buffer.h"
#include "remoting/net/alarm.h"

struct spares {
    pthread_mutex_t lock;
    struct buffer items[16];
    size_t count, bytes;
    struct alarm expiry;
};

void spares_init(struct spares *spares, struct selector *selector);
void spares_destroy(struct spares *spares);

/* The largest that has at most `capacity_max`, or one with no memory. */
struct buffer spares_take(struct spares *spares, size_t capacity_max);

/* Drops the content, and leaves `buffer` with no memory. */
void spares_give(struct spares *spares, struct buffer *buffer);
