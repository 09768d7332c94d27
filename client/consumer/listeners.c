/* The threads that run a push consumer's listener. A quick listener is fastest on one thread, as a second only adds
 * contention. So more are roused only while calls are slow, or when no thread has come back for work for a while. */
#include <stdlib.h>

#include "client/consumer/feed.h"
#include "client/consumer/outcome.h"

enum {
    SLOW_CALL_US = 20,
    CALL_US_COUNTED = 100, /* One call that lost the CPU must not make a listener look slow. */
    STALL_MS = 5,
};

struct listener {
    pthread_t thread;
    rmq_consumer *consumer;
    rmq_message **messages;
};

size_t listeners_call(rmq_consumer *consumer, rmq_message *const *messages, size_t count)
{
    const rmq_config *config = &consumer->client.config;
    for (size_t i = 0; config->before_consume && i < count; i++)
        config->before_consume(config->consume_context, messages[i]);
    size_t consumed = consumer->listeners.listen(consumer->listeners.context, messages, count);
    consumed = MIN(consumed, count);
    for (size_t i = 0; config->after_consume && i < count; i++)
        config->after_consume(config->consume_context, messages[i], i < consumed);
    return consumed;
}

static void rest(rmq_consumer *consumer)
{
    struct listeners *listeners = &consumer->listeners;
    listeners->idle++;
    while (listeners->wakeups == 0 && !consumer->is_closing)
        pthread_cond_wait(&listeners->roused, &consumer->lock);
    listeners->idle--;
    listeners->wakeups -= listeners->wakeups > 0;
}

/* Lets go of the lock while the listener runs. Returns the time at its end. */
static int64_t serve(struct listener *listener, struct feed *feed, int64_t now_us)
{
    rmq_consumer *consumer = listener->consumer;
    struct listeners *listeners = &consumer->listeners;
    struct outcome outcome = {.feed = feed, .epoch = feed->epoch, .messages = listener->messages};
    outcome.count = backlog_take(feed, outcome.messages, (size_t)consumer->client.config.listener_batch);
    feed->hands++;
    listeners->takes++;
    backlog_update(feed, now_us / 1000);
    listeners_offer(consumer);

    pthread_mutex_unlock(&consumer->lock);
    int64_t start_us = clock_monotonic_us();
    outcome.consumed = listeners_call(consumer, outcome.messages, outcome.count);
    int64_t end_us = clock_monotonic_us();
    pthread_mutex_lock(&consumer->lock);

    listeners->usual_us += (MIN(end_us - start_us, CALL_US_COUNTED) - listeners->usual_us) / 8;
    feed->subscription->listener_us += end_us - start_us;
    feed->consumed_ms = end_us / 1000;
    outcome_settle(&outcome);
    feed->hands--;
    if (outcome.consumed < outcome.count || feed->stage != FEED_READING)
        feed_stir(feed);
    now_us = outcome.consumed < outcome.count ? clock_monotonic_us() : end_us;
    backlog_update(feed, now_us / 1000);
    return now_us;
}

static void *run(void *argument)
{
    struct listener *listener = argument;
    rmq_consumer *consumer = listener->consumer;
    pthread_mutex_lock(&consumer->lock);
    for (int64_t now_us = clock_monotonic_us(); !consumer->is_closing;) {
        struct feed *feed = backlog_next_feed(consumer, now_us / 1000);
        if (feed) {
            now_us = serve(listener, feed, now_us);
        } else {
            rest(consumer);
            now_us = clock_monotonic_us();
        }
    }
    pthread_mutex_unlock(&consumer->lock);
    return NULL;
}

static bool add_thread(rmq_consumer *consumer, struct error *err)
{
    struct listeners *listeners = &consumer->listeners;
    struct listener *listener = &listeners->threads[listeners->started];
    listener->consumer = consumer;
    if (!(listener->messages = calloc((size_t)consumer->client.config.listener_batch, sizeof(rmq_message *))))
        return error_no_memory(err);
    if (!thread_start(&listener->thread, "rmq-listener", run, listener, err)) {
        free(listener->messages);
        return false;
    }
    listeners->started++;
    return true;
}

static size_t awake_count(const struct listeners *listeners)
{
    return listeners->started - listeners->idle + listeners->wakeups;
}

static bool could_use_help(const rmq_consumer *consumer)
{
    return consumer_has_work(consumer) && !consumer->is_closing &&
           awake_count(&consumer->listeners) < (size_t)consumer->client.config.listeners_max;
}

/* If no thread can be had, those that exist do the work. */
static bool rouse(rmq_consumer *consumer)
{
    struct listeners *listeners = &consumer->listeners;
    struct error err;
    if (listeners->idle == listeners->wakeups)
        return add_thread(consumer, &err);
    listeners->wakeups++;
    pthread_cond_signal(&listeners->roused);
    return true;
}

void listeners_offer(rmq_consumer *consumer)
{
    struct listeners *listeners = &consumer->listeners;
    if (!could_use_help(consumer))
        return;
    /* A thread that is roused offers in its turn, once it has taken its share. */
    if ((awake_count(listeners) == 0 || listeners->usual_us >= SLOW_CALL_US) && (listeners->wakeups || rouse(consumer)))
        return;
    if (listeners->watch_due_ms == DEADLINE_NEVER) {
        listeners->watch_due_ms = clock_monotonic_ms() + STALL_MS;
        listeners->takes_seen = listeners->takes;
        client_wake(&consumer->client);
    }
}

int64_t listeners_tick(rmq_consumer *consumer, int64_t now_ms)
{
    struct listeners *listeners = &consumer->listeners;
    if (now_ms < listeners->watch_due_ms)
        return listeners->watch_due_ms;
    listeners->watch_due_ms = DEADLINE_NEVER;
    if (could_use_help(consumer)) {
        if (listeners->takes == listeners->takes_seen && listeners->wakeups == 0)
            rouse(consumer);
        listeners->takes_seen = listeners->takes;
        listeners->watch_due_ms = now_ms + STALL_MS;
    }
    return listeners->watch_due_ms;
}

bool listeners_start(rmq_consumer *consumer, rmq_listener_fn *listen, void *context, struct error *err)
{
    struct listeners *listeners = &consumer->listeners;
    listeners->listen = listen;
    listeners->context = context;
    if (!listeners->threads)
        listeners->threads = calloc((size_t)consumer->client.config.listeners_max, sizeof *listeners->threads);
    return listeners->threads ? add_thread(consumer, err) : error_no_memory(err);
}

bool listeners_include_this_thread(const rmq_consumer *consumer)
{
    const struct listeners *listeners = &consumer->listeners;
    for (size_t i = 0; i < listeners->started; i++) {
        if (pthread_equal(listeners->threads[i].thread, pthread_self()))
            return true;
    }
    return listeners->is_direct && pthread_equal(listeners->direct, pthread_self());
}

void listeners_join(rmq_consumer *consumer)
{
    struct listeners *listeners = &consumer->listeners;
    pthread_cond_broadcast(&listeners->roused);
    for (size_t i = 0; i < listeners->started; i++) {
        pthread_join(listeners->threads[i].thread, NULL);
        free(listeners->threads[i].messages);
    }
}
