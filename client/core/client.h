/* What every handle has: an endpoint with one selector, the name servers, routes and heartbeats.
 *
 * All background work is driven by one tick on the selector. A tick looks at the state, starts what is due and says
 * when to look again. Whoever changes the state calls client_wake. So a step that fails, even for want of memory, is
 * only left due, and no thread ever waits for a server on another's behalf.
 *
 * Ownership: a producer or consumer embeds its client, and is its role.
 * Threads:   `topics` and `peers` belong to the selector. The rest is constant after client_start, or atomic. */
#pragma once

#include <stdatomic.h>
#include <sys/queue.h>

#include "client/core/config.h"
#include "client/core/errors.h"
#include "client/core/latch.h"
#include "client/core/namespace.h"
#include "common/base/table.h"
#include "common/json/json.h"
#include "common/system/clock.h"
#include "common/system/thread.h"
#include "remoting/access/signature.h"
#include "remoting/net/alarm.h"
#include "remoting/net/dispatcher.h"
#include "remoting/net/name_servers.h"
#include "remoting/protocol/route.h"
#include "remoting/tls/context.h"
#include "remoting/wire/header.h"

enum {
    STATISTIC_COUNT = RMQ_STAT_ASSIGNED_QUEUES + 1,
    RETRY_DELAY_MS = 1000, /* After a failed step of background work. */
    POOL_CALLBACKS = 1,    /* For requests that run the application's code. */
};

/* Its functions run on the selector. */
struct client_role {
    bool is_producer;
    const struct request_type *requests;
    size_t request_count;

    int64_t (*tick)(rmq_client *client, int64_t now_ms);

    /* Adds the role to a heartbeat's body. False: no memory. */
    bool (*describe)(rmq_client *client, json_t *heartbeat);

    /* May be NULL. A lasting refusal of a heartbeat or route. */
    void (*on_fault)(rmq_client *client, const struct error *err);

    /* May be NULL. Any thread. Gives the statistics that are not counters. */
    bool (*gauge)(rmq_client *client, rmq_statistic statistic, int64_t *value);
};

struct rmq_client {
    rmq_config config;
    const struct client_role *role; /* NULL for a client that stands alone. */
    char id[NAME_BYTES_MAX + 1];
    struct name group; /* With its namespace. */

    struct credentials credentials;
    struct tls_context *tls;
    struct endpoint *endpoint;
    struct selector *selector;
    struct name_servers *name_servers;
    struct discovery *discovery;
    struct dispatcher *dispatcher;
    struct pool *callbacks;

    struct task tick_task;
    struct alarm alarm;
    atomic_bool is_tick_posted;
    atomic_bool is_member; /* Whether to send heartbeats. */
    atomic_bool is_leaving;
    bool has_left;
    struct latch left;

    struct table topics;
    LIST_HEAD(, peer) peers;
    int64_t topics_due_ms, peers_due_ms;
    uint64_t news; /* Counts finished look-ups and heartbeats, so that a role sees when to look again. */

    _Atomic int64_t counters[STATISTIC_COUNT];
};

/* `client` is zeroed. Whatever the result, end with client_stop and then client_clear. */
MUST_CHECK bool client_start(rmq_client *client, const rmq_config *config, const struct client_role *role,
                             struct error *err);

/* Unregisters from the brokers, fails the calls that are left and joins the threads. */
void client_stop(rmq_client *client);
void client_clear(rmq_client *client);

/* Any thread: tick soon. */
void client_wake(rmq_client *client);

/* Fails on the selector. */
rmq_error *client_may_block(const rmq_client *client, const char *function);

void client_log(const rmq_client *client, rmq_log_level level, const char *format, ...) PRINTF_LIKE(3, 4);

static inline void client_count(rmq_client *client, rmq_statistic statistic, int64_t amount)
{
    atomic_fetch_add_explicit(&client->counters[statistic], amount, memory_order_relaxed);
}

/* A request with a typed header, a body, both or neither. */
struct outgoing {
    int32_t code;
    const struct header_type *header_type;
    const void *header;
    struct slice body;
    int64_t timeout_ms; /* 0 is requestTimeout. */
};

/* As call_async, or without `done` as call_one_way. */
MUST_CHECK bool client_call(rmq_client *client, const char *address, const struct outgoing *call, call_done *done,
                            void *context, struct error *err);

/* Blocks, and fails unless the answer is a success. If `offset` is not NULL, it gets the field of that name. */
MUST_CHECK bool client_ask(rmq_client *client, const char *address, const struct outgoing *call, int64_t *offset,
                           struct error *err);

/* Folds what a call_done was given into one result: true for an answer that is a success. */
MUST_CHECK bool call_succeeded(const struct frame *answer, const struct error *failure, struct error *err);

/* A field that must be a number from 0. Fails with ERR_DAMAGED. */
MUST_CHECK bool answer_number(const struct frame *answer, struct slice key, int64_t *out, struct error *err);

/* Appends the text of `value`, and releases it. NULL stands for a value that could not be built. */
MUST_CHECK bool body_from_json(json_t *value, struct buffer *out, struct error *err);

/* Blocks. Asks a name server, past the cache. `topic` has its namespace. */
MUST_CHECK bool client_find_master(rmq_client *client, const char *topic, const char *broker,
                                   char address[static ADDRESS_BYTES_MAX], struct error *err);

/* A monotonic deadline from one of the application's timeouts. */
static inline int64_t deadline_after(int64_t timeout_ms)
{
    return timeout_ms < 0 || timeout_ms > DEADLINE_NEVER / 2 ? DEADLINE_NEVER : clock_monotonic_ms() + timeout_ms;
}
