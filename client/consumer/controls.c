/* The application's hold on single queues: which it has, where each stands, seeking and pausing. */
#include "client/consumer/feed.h"

struct feed *feed_enter(rmq_consumer *consumer, const rmq_queue *queue, rmq_error **failure)
{
    struct error err;
    if (consumer ? queue_check(queue, &err) : error_set(&err, ERR_INVALID, "the consumer is NULL")) {
        pthread_mutex_lock(&consumer->lock);
        struct feed *feed = feed_find(consumer, queue);
        if (feed)
            return feed;
        pthread_mutex_unlock(&consumer->lock);
        error_format(&err, ERR_NOT_FOUND, 0, "this consumer does not read %s:%s:%d", QUEUE_ARGS(queue));
    }
    *failure = failure_of(&err);
    return NULL;
}

rmq_error *rmq_consumer_assignment(rmq_consumer *consumer, rmq_queue_list **list)
{
    REQUIRE_ARGUMENT(consumer);
    REQUIRE_ARGUMENT(list);
    struct buffer queues = {0};
    pthread_mutex_lock(&consumer->lock);
    struct subscription *subscription;
    TAILQ_FOREACH(subscription, &consumer->subscriptions, link) {
        struct feed *feed;
        TAILQ_FOREACH(feed, &subscription->feeds, link) {
            if (feed->stage == FEED_READING)
                buffer_add(&queues, (struct slice){(const uint8_t *)&feed->queue, sizeof feed->queue});
        }
    }
    rmq_queue_list *made = queues.failed ? NULL : queue_list_copy((void *)queues.data, queues.len / sizeof(rmq_queue));
    pthread_mutex_unlock(&consumer->lock);
    buffer_free(&queues);
    if (!made)
        return failure_no_memory(false);
    queue_list_sort(made);
    *list = made;
    return NULL;
}

rmq_error *rmq_consumer_position(rmq_consumer *consumer, const rmq_queue *queue, int64_t *offset)
{
    REQUIRE_ARGUMENT(offset);
    rmq_error *failure;
    struct feed *feed = feed_enter(consumer, queue, &failure);
    if (!feed)
        return failure;
    *offset = backlog_position(feed);
    pthread_mutex_unlock(&consumer->lock);
    return NULL;
}

rmq_error *rmq_consumer_seek(rmq_consumer *consumer, const rmq_queue *queue, int64_t offset)
{
    if (offset < 0)
        return failure_format(RMQ_ERR_INVALID, "an offset cannot be negative");
    rmq_error *failure;
    struct feed *feed = feed_enter(consumer, queue, &failure);
    if (!feed)
        return failure;
    feed_seek(feed, offset);
    pthread_mutex_unlock(&consumer->lock);
    return NULL;
}

static rmq_error *set_paused(rmq_consumer *consumer, const rmq_queue *queue, bool is_paused)
{
    REQUIRE_ARGUMENT(consumer);
    if (queue) {
        rmq_error *failure;
        struct feed *feed = feed_enter(consumer, queue, &failure);
        if (!feed)
            return failure;
        feed->is_paused = is_paused;
        backlog_update(feed, clock_monotonic_ms());
        feed_stir(feed);
    } else {
        pthread_mutex_lock(&consumer->lock);
        consumer->is_paused = is_paused;
    }
    consumer_signal(consumer);
    pthread_mutex_unlock(&consumer->lock);
    return NULL;
}

rmq_error *rmq_consumer_pause(rmq_consumer *consumer, const rmq_queue *queue)
{
    return set_paused(consumer, queue, true);
}

rmq_error *rmq_consumer_resume(rmq_consumer *consumer, const rmq_queue *queue)
{
    return set_paused(consumer, queue, false);
}
