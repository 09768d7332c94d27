/* What a consumer reads: subscribing to topics, or being assigned queues. */
#include <stdlib.h>

#include "client/consumer/feed.h"

static struct subscription *find(rmq_consumer *consumer, const char *topic)
{
    struct subscription *subscription;
    TAILQ_FOREACH(subscription, &consumer->subscriptions, link) {
        if (strcmp(subscription->topic.text, topic) == 0)
            return subscription;
    }
    return NULL;
}

static void set_filter(struct subscription *subscription, struct consumer_filter *filter)
{
    struct consumer_filter *old = subscription->filter;
    if (old && old->is_sql == filter->is_sql && strcmp(old->expression, filter->expression) == 0)
        return;
    subscription->filter = consumer_filter_retain(filter);
    subscription->is_checked = !filter->is_sql;
    consumer_filter_release(old);
    struct feed *feed;
    TAILQ_FOREACH(feed, &subscription->feeds, link) {
        if (feed->stage == FEED_READING)
            feed_refetch(feed);
    }
}

bool subscription_set(rmq_consumer *consumer, const char *topic, struct consumer_filter *filter,
                      struct subscription **out, struct error *err)
{
    const char *name_space = consumer->client.config.name_space;
    struct name name;
    if (!namespace_topic(name_space, topic, &name, err))
        return false;
    struct subscription *subscription = find(consumer, name.text);
    if (!subscription) {
        if (!(subscription = calloc(1, sizeof *subscription)))
            return error_no_memory(err);
        subscription->consumer = consumer;
        subscription->topic = name;
        namespace_strip(name_space, slice_of(name.text), &subscription->shown_topic);
        TAILQ_INIT(&subscription->feeds);
        TAILQ_INSERT_TAIL(&consumer->subscriptions, subscription, link);
    }
    set_filter(subscription, filter);
    subscription->is_removed = false;
    subscription->due_ms = 0;
    consumer->must_announce = true;
    consumer_stir(consumer);
    *out = subscription;
    return true;
}

static int compare_in_topic(const void *key, const void *item)
{
    const rmq_queue *left = key, *right = item;
    return queue_compare(&(rmq_queue){right->topic, left->broker, left->id}, right);
}

bool subscription_take(struct subscription *subscription, const rmq_queue *queues, size_t count, bool *mine)
{
    size_t kept = 0, dropped = 0, added = 0;
    struct feed *feed;
    TAILQ_FOREACH(feed, &subscription->feeds, link) {
        if (feed->stage != FEED_READING)
            continue;
        const rmq_queue *found = count ? bsearch(&feed->queue, queues, count, sizeof *queues, compare_in_topic) : NULL;
        if (found && mine[found - queues]) {
            mine[found - queues] = false;
            kept++;
        } else {
            feed_leave(feed);
            dropped++;
        }
    }
    for (size_t i = 0; i < count; i++) {
        if (mine[i] && !feed_add(subscription, &queues[i]))
            return false;
        added += mine[i];
    }
    if (added || dropped)
        client_log(&subscription->consumer->client, RMQ_LOG_INFO, "reading %zu queues of %s: %zu new, %zu given up",
                   kept + added, subscription->topic.text, added, dropped);
    return true;
}

static void subscription_remove(struct subscription *subscription)
{
    struct feed *feed;
    TAILQ_FOREACH(feed, &subscription->feeds, link)
        feed_leave(feed);
    subscription->is_removed = true;
    subscription->consumer->must_announce = true;
    consumer_stir(subscription->consumer);
}

void subscription_free(struct subscription *subscription)
{
    for (struct feed *feed = TAILQ_FIRST(&subscription->feeds), *next; feed; feed = next) {
        next = TAILQ_NEXT(feed, link);
        feed_free(feed);
    }
    TAILQ_REMOVE(&subscription->consumer->subscriptions, subscription, link);
    topic_release(subscription->route);
    consumer_filter_release(subscription->filter);
    free(subscription);
}

json_t *subscriptions_describe(const rmq_consumer *consumer)
{
    json_t *list = json_array();
    const struct subscription *subscription;
    TAILQ_FOREACH(subscription, &consumer->subscriptions, link) {
        if (!subscription->is_removed &&
            json_array_append_new(list, consumer_filter_describe(subscription->filter, subscription->topic.text)) !=
                0) {
            json_decref(list);
            return NULL;
        }
    }
    return list;
}

rmq_error *rmq_consumer_subscribe(rmq_consumer *consumer, const char *topic, rmq_filter filter, const char *expression)
{
    REQUIRE_ARGUMENT(consumer);
    REQUIRE_ARGUMENT(topic);
    struct error err;
    struct consumer_filter *made;
    if (!consumer_filter_make(filter, expression, &made, &err))
        return failure_of(&err);
    rmq_error *failure = NULL;
    struct subscription *subscription;
    pthread_mutex_lock(&consumer->lock);
    if (consumer->is_assigned)
        failure = failure_format(RMQ_ERR_STATE, "a consumer with assigned queues cannot subscribe");
    else if (!subscription_set(consumer, topic, made, &subscription, &err))
        failure = failure_of(&err);
    consumer_filter_release(made);
    pthread_mutex_unlock(&consumer->lock);
    return failure;
}

rmq_error *rmq_consumer_unsubscribe(rmq_consumer *consumer, const char *topic)
{
    REQUIRE_ARGUMENT(consumer);
    REQUIRE_ARGUMENT(topic);
    struct error err;
    struct name name;
    if (!namespace_topic(consumer->client.config.name_space, topic, &name, &err))
        return failure_of(&err);
    pthread_mutex_lock(&consumer->lock);
    struct subscription *subscription = find(consumer, name.text);
    bool is_found = subscription && !subscription->is_removed && !consumer->is_assigned;
    if (is_found)
        subscription_remove(subscription);
    pthread_mutex_unlock(&consumer->lock);
    return is_found ? NULL : failure_format(RMQ_ERR_NOT_FOUND, "the consumer does not subscribe to %s", topic);
}

static bool names_topic(const rmq_queue_list *list, const struct subscription *subscription)
{
    for (size_t i = 0; i < list->count; i++) {
        if (strcmp(list->items[i].topic, subscription->shown_topic.text) == 0 ||
            strcmp(list->items[i].topic, subscription->topic.text) == 0)
            return true;
    }
    return false;
}

static bool assign(rmq_consumer *consumer, const rmq_queue_list *list, bool *mine, struct consumer_filter *filter,
                   struct error *err)
{
    struct subscription *subscription;
    consumer->is_assigned = true;
    TAILQ_FOREACH(subscription, &consumer->subscriptions, link) {
        if (!names_topic(list, subscription))
            subscription_remove(subscription);
    }
    for (size_t first = 0, end = 0; first < list->count; first = end) {
        while (end < list->count && strcmp(list->items[end].topic, list->items[first].topic) == 0)
            mine[end++] = true;
        if (!subscription_set(consumer, list->items[first].topic, filter, &subscription, err))
            return false;
        if (!subscription_take(subscription, &list->items[first], end - first, &mine[first]))
            return error_no_memory(err);
    }
    return true;
}

static bool check_queues(const rmq_consumer *consumer, const rmq_queue *queues, size_t count, rmq_queue_list **sorted,
                         struct error *err)
{
    for (size_t i = 0; i < count; i++) {
        struct name name;
        if (!queue_check(&queues[i], err) ||
            !namespace_topic(consumer->client.config.name_space, queues[i].topic, &name, err))
            return false;
    }
    if (!(*sorted = queue_list_copy(queues, count)))
        return error_no_memory(err);
    queue_list_sort(*sorted);
    for (size_t i = 1; i < count; i++) {
        const rmq_queue *queue = &(*sorted)->items[i];
        if (queue_compare(queue - 1, queue) == 0)
            return error_set(err, ERR_INVALID, "queue %s:%s:%d is named twice", QUEUE_ARGS(queue));
    }
    return true;
}

rmq_error *rmq_consumer_assign(rmq_consumer *consumer, const rmq_queue *queues, size_t count, rmq_filter filter,
                               const char *expression)
{
    REQUIRE_ARGUMENT(consumer);
    if (count)
        REQUIRE_ARGUMENT(queues);
    struct error err;
    struct consumer_filter *made = NULL;
    rmq_queue_list *list = NULL;
    bool *mine = calloc(count + 1, sizeof *mine);
    bool is_ready = mine ? check_queues(consumer, queues, count, &list, &err) &&
                               consumer_filter_make(filter, expression, &made, &err)
                         : error_no_memory(&err);
    rmq_error *failure = NULL;
    pthread_mutex_lock(&consumer->lock);
    if (!consumer->is_assigned && (consumer->mode == MODE_PUSH || !TAILQ_EMPTY(&consumer->subscriptions)))
        failure = failure_format(RMQ_ERR_STATE, "only a pull consumer without subscriptions can be assigned queues");
    else if (!is_ready || !assign(consumer, list, mine, made, &err))
        failure = failure_of(&err);
    consumer_filter_release(made);
    pthread_mutex_unlock(&consumer->lock);
    free(list);
    free(mine);
    return failure;
}
