/* Pull mode: the application takes the messages. */
#include <sys/eventfd.h>

#include "client/consumer/feed.h"

static bool would_return(const rmq_consumer *consumer)
{
    return consumer->fault_count || consumer_has_work(consumer);
}

void poll_signal(rmq_consumer *consumer)
{
    if (would_return(consumer) == consumer->is_event_set)
        return;
    consumer->is_event_set = !consumer->is_event_set;
    if (consumer->is_event_set) {
        eventfd_write(consumer->event_fd, 1);
        pthread_cond_broadcast(&consumer->pollable);
    } else {
        eventfd_read(consumer->event_fd, &(eventfd_t){0});
    }
}

static size_t take_messages(rmq_consumer *consumer, rmq_message **messages, size_t capacity)
{
    int64_t now_ms = clock_monotonic_ms();
    size_t count = 0;
    for (struct feed *feed; count < capacity && (feed = backlog_next_feed(consumer, now_ms));) {
        if (feed->poll_serial != consumer->poll_serial)
            feed->polled_from = backlog_position(feed);
        feed->poll_serial = consumer->poll_serial;
        feed->consumed_ms = now_ms;
        size_t taken = backlog_take(feed, messages + count, capacity - count);
        for (size_t i = 0; i < taken; i++)
            backlog_finish(feed, messages[count++]);
        feed->subscription->consumed += (int64_t)taken;
        backlog_update(feed, now_ms);
    }
    return count;
}

static rmq_error *take_fault(rmq_consumer *consumer)
{
    rmq_error *fault = consumer->faults[0];
    memmove(consumer->faults, consumer->faults + 1, --consumer->fault_count * sizeof(rmq_error *));
    return fault;
}

rmq_error *rmq_consumer_poll(rmq_consumer *consumer, int64_t timeout_ms, rmq_message **messages, size_t capacity,
                             size_t *count)
{
    REQUIRE_ARGUMENT(consumer);
    REQUIRE_ARGUMENT(messages);
    REQUIRE_ARGUMENT(count);
    *count = 0;
    if (capacity == 0)
        return failure_format(RMQ_ERR_INVALID, "a poll needs room for a message");
    rmq_error *failure = client_may_block(&consumer->client, __func__);
    if (failure)
        return failure;
    int64_t deadline_ms = timeout_ms ? deadline_after(timeout_ms) : 0;
    pthread_mutex_lock(&consumer->lock);
    if (consumer->mode != MODE_PULL) {
        pthread_mutex_unlock(&consumer->lock);
        return failure_format(RMQ_ERR_STATE, "only a consumer that rmq_consumer_start_pull has started can be polled");
    }
    consumer->poll_serial++;
    while (!would_return(consumer) && thread_wait_until(&consumer->pollable, &consumer->lock, deadline_ms))
        continue;
    if (consumer->fault_count)
        failure = take_fault(consumer);
    else
        *count = take_messages(consumer, messages, capacity);
    poll_signal(consumer);
    pthread_mutex_unlock(&consumer->lock);

    const rmq_config *config = &consumer->client.config;
    client_count(&consumer->client, RMQ_STAT_CONSUMED_MESSAGES, (int64_t)*count);
    for (size_t i = 0; i < *count; i++) {
        if (config->before_consume)
            config->before_consume(config->consume_context, messages[i]);
        if (config->after_consume)
            config->after_consume(config->consume_context, messages[i], true);
    }
    return failure;
}

int rmq_consumer_fd(const rmq_consumer *consumer)
{
    return consumer->event_fd;
}
