/* Takes each request to its handler, by a table with one row for each code. An unknown code is answered 3.
 * Threads: set up on one thread before requests arrive; read-only afterwards. */
#pragma once

#include "remoting/net/pool.h"
#include "remoting/net/request.h"

/* On success the handler has answered, or has kept the request to answer later. On failure the dispatcher answers. */
typedef bool request_handler(void *context, struct request *request, struct error *err);

enum {
    POOL_INLINE = 0,
    POOLS_MAX = 16,
    REQUEST_TYPES_MAX = 256
};

struct request_type {
    int32_t code;
    const char *name; /* In logs and metrics: RocketMQ's name for the code, in lower case. */
    request_handler *handle;
    int pool;       /* POOL_INLINE runs it on the selector. */
    int permission; /* The daemon's own enum, for its `before` hook. */
};

struct dispatcher_hooks {
    void *context;
    /* On the selector. A failure is the request's answer. */
    bool (*before)(void *context, struct request *request, struct error *err);
    /* Once for each request that has a type, on the thread that answers. */
    void (*after)(void *context, const struct request *request, int32_t response_code);
};

struct dispatcher;

/* NULL: no memory. A request that has waited in a pool for `wait_ms_max` is answered "busy" without being run. */
struct dispatcher *dispatcher_create(const struct dispatcher_hooks *hooks, int64_t wait_ms_max);
void dispatcher_free(struct dispatcher *dispatcher);

/* Both borrow. `context` goes to these rows' handlers. */
void dispatcher_set_pool(struct dispatcher *dispatcher, int index, struct pool *pool);
void dispatcher_add(struct dispatcher *dispatcher, const struct request_type *types, size_t count, void *context);

/* Every row in the order added, then NULL. */
const struct request_type *dispatcher_type_at(const struct dispatcher *dispatcher, size_t index);

/* For an endpoint's on_request. */
void dispatcher_run(const struct dispatcher *dispatcher, struct request *request);

/* For an inline handler that finds that it would block: runs `handle` in a pool, on a copy of the request. */
MUST_CHECK bool request_continue_in(const struct request *request, int pool, request_handler *handle, void *context,
                                    struct error *err);

/* For a handler that wrote its answer to the connection itself: runs the `after` hook. */
void request_was_answered(const struct request *request, int32_t response_code);
