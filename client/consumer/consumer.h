/* A consumer, in either mode. A subscription divides a topic's queues; each queue that falls to this member gets a
 * feed, which fetches its messages and holds them until listeners or polls have taken them.
 * Threads: `lock` guards the consumer, its subscriptions and their feeds, and every function in this folder that takes
 *          one of those expects it held, unless it says otherwise. Only the selector frees them or makes calls for
 * them. No callback but the log and the allocator runs under the lock. */
#pragma once

#include "client/consumer/filter.h"
#include "client/core/topics.h"
#include "client/message/message.h"

enum {
    FAULTS_MAX = 16,
    DEFAULT_RETRIES = 16,
};

enum consumer_mode {
    MODE_NEW,
    MODE_PUSH,
    MODE_PULL
};

TAILQ_HEAD(feed_list, feed);

struct subscription {
    TAILQ_ENTRY(subscription) link;
    rmq_consumer *consumer;
    struct name topic, shown_topic; /* With and without the namespace. */
    struct consumer_filter *filter;
    struct feed_list feeds;
    size_t leaving_count; /* Feeds that have yet to commit or unlock. */
    bool is_removed, is_calling, is_failing;
    bool is_checked; /* A Java broker lets a malformed SQL92 filter match everything, so it is checked first. */

    struct topic *route;
    uint64_t route_version;
    int64_t due_ms;
    struct consumer_filter *asked_filter; /* Being checked. */
    size_t turn;                          /* Which broker to ask. */

    int64_t pulled, consumed, failed, listener_us;
};

struct listeners {
    rmq_listener_fn *listen;
    void *context;
    struct listener *threads;
    size_t started, idle, wakeups;
    pthread_cond_t roused;
    uint64_t takes, takes_seen;
    int64_t watch_due_ms, usual_us;
    bool is_direct;
    pthread_t direct; /* Runs the listener for a tool just now, if is_direct. */
};

struct rmq_consumer {
    rmq_client client;
    struct name retry_topic;
    struct offsets_file *file;

    pthread_mutex_t lock;
    enum consumer_mode mode;
    int64_t started_ms;
    bool is_assigned, is_paused, must_announce;
    bool is_closing, is_draining;
    struct latch drained;
    rmq_error *close_failure;

    TAILQ_HEAD(, subscription) subscriptions;
    struct feed_list ready;   /* Those with messages to deliver, in turn. */
    struct feed_list stirred; /* Those that the selector should look at. */
    int64_t due_ms;           /* When to look at everything. */
    uint64_t news_seen;
    size_t registered_count, held_bytes;

    rmq_error *faults[FAULTS_MAX]; /* For the next polls, or the error handler. */
    size_t fault_count;

    struct listeners listeners;

    pthread_cond_t pollable;
    uint64_t poll_serial;
    int event_fd;
    bool is_event_set;
};

static inline rmq_consumer *consumer_of(rmq_client *client)
{
    return CONTAINER_OF(client, rmq_consumer, client);
}

static inline bool consumer_has_work(const rmq_consumer *consumer)
{
    return !consumer->is_paused && !TAILQ_EMPTY(&consumer->ready);
}

static inline const char *consumer_type_name(const rmq_consumer *consumer)
{
    return consumer->mode == MODE_PUSH ? "CONSUME_PASSIVELY" : "CONSUME_ACTIVELY";
}

/* ---- consumer.c ---- */

/* Has the selector look at everything. */
void consumer_stir(rmq_consumer *consumer);

/* After `ready`, `faults` or `is_paused` has changed: wakes those who deliver. */
void consumer_signal(rmq_consumer *consumer);

/* Logs a failure of background work, if `*is_failing` does not say that it is known, and passes a lasting one on to
 * the application. `queue` may be NULL. */
void consumer_report(rmq_consumer *consumer, bool *is_failing, const struct error *err, const rmq_queue *queue,
                     int64_t offset);

/* ---- subscription.c ---- */

/* Adds a subscription or replaces its filter, which it retains. */
MUST_CHECK bool subscription_set(rmq_consumer *consumer, const char *topic, struct consumer_filter *filter,
                                 struct subscription **out, struct error *err);

/* Gives it feeds for exactly the `queues` (sorted) that are marked in `mine`, which it changes. False: no memory. */
MUST_CHECK bool subscription_take(struct subscription *subscription, const rmq_queue *queues, size_t count, bool *mine);
void subscription_free(struct subscription *subscription);

/* An array of them all, as heartbeats carry it. NULL: no memory. */
json_t *subscriptions_describe(const rmq_consumer *consumer);

/* ---- rebalance.c ---- */

/* Selector. Returns when to call again. */
int64_t rebalance_step(struct subscription *subscription, int64_t now_ms);

/* ---- listeners.c ---- */

MUST_CHECK bool listeners_start(rmq_consumer *consumer, rmq_listener_fn *listen, void *context, struct error *err);
void listeners_offer(rmq_consumer *consumer);
int64_t listeners_tick(rmq_consumer *consumer, int64_t now_ms);
bool listeners_include_this_thread(const rmq_consumer *consumer);

/* Without the lock, once is_closing is set. */
void listeners_join(rmq_consumer *consumer);

/* Without the lock. Runs the listener between its hooks, and returns how many it consumed. */
size_t listeners_call(rmq_consumer *consumer, rmq_message *const *messages, size_t count);

/* ---- poll.c ---- */

void poll_signal(rmq_consumer *consumer);

/* ---- inspect.c: requests from brokers. The context is the client, and the lock is not held. ---- */

request_handler handle_members_changed, handle_reset_offsets, handle_client_offsets, handle_running_info,
    handle_consume_directly;
