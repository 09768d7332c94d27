/* A worker pool with a bounded queue. Threads start when they are first needed, so an unused pool costs none.
 * Threads: any. */
#pragma once

#include "common/base/error.h"
#include "remoting/net/selector.h"

struct pool;

MUST_CHECK bool pool_create(const char *name, size_t threads_max, size_t queue_max, struct pool **out,
                            struct error *err);

/* Fails with ERR_BUSY when the queue is full, and with ERR_UNAVAILABLE after pool_stop. */
MUST_CHECK bool pool_submit(struct pool *pool, struct task *task, struct error *err);

/* Runs what is queued, and joins the threads. Both accept NULL. */
void pool_stop(struct pool *pool);
void pool_free(struct pool *pool);

struct pool_stats {
    size_t queued, queue_max;
    int64_t oldest_wait_ms;
};

struct pool_stats pool_stats(struct pool *pool);
