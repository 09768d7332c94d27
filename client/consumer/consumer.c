/* A consumer's life, and its tick. */
#include "client/consumer/consumer.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "client/consumer/feed.h"
#include "client/consumer/offsets_file.h"

void consumer_stir(rmq_consumer *consumer)
{
    consumer->due_ms = 0;
    client_wake(&consumer->client);
}

void consumer_signal(rmq_consumer *consumer)
{
    if (consumer->mode == MODE_PUSH)
        listeners_offer(consumer);
    else if (consumer->mode == MODE_PULL)
        poll_signal(consumer);
}

static void add_fault(rmq_consumer *consumer, const struct error *err, const rmq_queue *queue, int64_t offset)
{
    if (consumer->fault_count == FAULTS_MAX) /* Each comes again with the next try. */
        return;
    for (size_t i = 0; i < consumer->fault_count; i++) {
        if (strcmp(consumer->faults[i]->cause.text, err->text) == 0)
            return;
    }
    rmq_error fault;
    failure_init(&fault, err);
    if (queue)
        failure_place(&fault, queue, offset);
    consumer->faults[consumer->fault_count++] = failure_copy(&fault);
    consumer_signal(consumer);
    client_wake(&consumer->client);
}

void consumer_report(rmq_consumer *consumer, bool *is_failing, const struct error *err, const rmq_queue *queue,
                     int64_t offset)
{
    bool is_transient = error_is_transient(err);
    if (!*is_failing && !atomic_load(&consumer->client.is_leaving))
        client_log(&consumer->client, is_transient ? RMQ_LOG_WARNING : RMQ_LOG_ERROR, "%s", err->text);
    *is_failing = true;
    if (!is_transient)
        add_fault(consumer, err, queue, offset);
}

static void on_fault(rmq_client *client, const struct error *err)
{
    rmq_consumer *consumer = consumer_of(client);
    pthread_mutex_lock(&consumer->lock);
    add_fault(consumer, err, NULL, -1);
    pthread_mutex_unlock(&consumer->lock);
}

/* Each broker makes the group's retry topic at its first heartbeat, which changes that topic's route. */
static void watch_registrations(rmq_consumer *consumer)
{
    size_t count = 0;
    const struct peer *peer;
    LIST_FOREACH(peer, &consumer->client.peers, link)
        count += peer->is_registered;
    struct topic *retries = table_find(&consumer->client.topics, slice_of(consumer->retry_topic.text));
    if (retries && count > consumer->registered_count)
        topic_refresh(retries, 0);
    consumer->registered_count = count;
}

static int64_t step_subscription(struct subscription *subscription, int64_t now_ms)
{
    int64_t due_ms = rebalance_step(subscription, now_ms);
    for (struct feed *feed = TAILQ_FIRST(&subscription->feeds), *next; feed; feed = next) {
        next = TAILQ_NEXT(feed, link);
        int64_t feed_due_ms = feed_step(feed, now_ms);
        due_ms = MIN(due_ms, feed_due_ms);
    }
    return due_ms;
}

static void step_all(rmq_consumer *consumer, int64_t now_ms)
{
    consumer->news_seen = consumer->client.news;
    consumer->due_ms = DEADLINE_NEVER;
    watch_registrations(consumer);
    bool is_member = !consumer->is_assigned && !TAILQ_EMPTY(&consumer->subscriptions);
    if (consumer->must_announce && is_member) {
        atomic_store(&consumer->client.is_member, true);
        peers_announce(&consumer->client);
    }
    consumer->must_announce = false;
    size_t leaving_count = 0;
    for (struct subscription *subscription = TAILQ_FIRST(&consumer->subscriptions), *next; subscription;
         subscription = next) {
        next = TAILQ_NEXT(subscription, link);
        int64_t due_ms = step_subscription(subscription, now_ms);
        consumer->due_ms = MIN(consumer->due_ms, due_ms);
        leaving_count += subscription->leaving_count;
        if (subscription->is_removed && !subscription->is_calling && TAILQ_EMPTY(&subscription->feeds))
            subscription_free(subscription);
    }
    if (consumer->is_draining && leaving_count == 0)
        latch_open(&consumer->drained);
}

static void step_stirred(rmq_consumer *consumer, int64_t now_ms)
{
    for (struct feed *feed; (feed = TAILQ_FIRST(&consumer->stirred));) {
        TAILQ_REMOVE(&consumer->stirred, feed, stirred_link);
        feed->is_stirred = false;
        int64_t due_ms = feed_step(feed, now_ms);
        consumer->due_ms = MIN(consumer->due_ms, due_ms);
    }
}

static int64_t tick(rmq_client *client, int64_t now_ms)
{
    rmq_consumer *consumer = consumer_of(client);
    rmq_error *faults[FAULTS_MAX];
    size_t fault_count = 0;
    int64_t due_ms = DEADLINE_NEVER;
    pthread_mutex_lock(&consumer->lock);
    if (consumer->mode != MODE_NEW) {
        if (now_ms >= consumer->due_ms || consumer->news_seen != client->news)
            step_all(consumer, now_ms);
        step_stirred(consumer, now_ms);
        due_ms = listeners_tick(consumer, now_ms);
        due_ms = MIN(due_ms, consumer->due_ms);
    }
    if (consumer->mode == MODE_PUSH) {
        fault_count = consumer->fault_count;
        memcpy(faults, consumer->faults, fault_count * sizeof(rmq_error *));
        consumer->fault_count = 0;
    }
    pthread_mutex_unlock(&consumer->lock);
    for (size_t i = 0; i < fault_count; i++) {
        if (client->config.handle_error)
            client->config.handle_error(client->config.error_context, faults[i]);
        rmq_error_free(faults[i]);
    }
    return due_ms;
}

static bool describe(rmq_client *client, json_t *heartbeat)
{
    rmq_consumer *consumer = consumer_of(client);
    pthread_mutex_lock(&consumer->lock);
    json_t *subscriptions = subscriptions_describe(consumer);
    const char *type = consumer_type_name(consumer);
    pthread_mutex_unlock(&consumer->lock);
    json_t *groups = json_pack("[{sssssssssb}]", "consumeFromWhere", start_point_names[client->config.start_point],
                               "consumeType", type, "groupName", client->group.text, "messageModel",
                               message_model_names[client->config.model], "unitMode", false);
    bool is_whole = json_put(json_array_get(groups, 0), SLICE("subscriptionDataSet"), subscriptions);
    return json_put(heartbeat, SLICE("consumerDataSet"), groups) && is_whole &&
           json_put(heartbeat, SLICE("producerDataSet"), json_array());
}

static int64_t gauge_feed(const struct feed *feed, rmq_statistic statistic)
{
    if (statistic == RMQ_STAT_HELD_MESSAGES)
        return (int64_t)feed->held_count;
    if (statistic == RMQ_STAT_ASSIGNED_QUEUES)
        return 1;
    return feed->next_offset < 0 ? 0 : MAX(feed->max_offset - feed->next_offset, 0) + (int64_t)feed->held_count;
}

static bool gauge(rmq_client *client, rmq_statistic statistic, int64_t *value)
{
    if (statistic != RMQ_STAT_HELD_MESSAGES && statistic != RMQ_STAT_LAG_MESSAGES &&
        statistic != RMQ_STAT_ASSIGNED_QUEUES)
        return false;
    rmq_consumer *consumer = consumer_of(client);
    uint64_t sum = 0;
    pthread_mutex_lock(&consumer->lock);
    const struct subscription *subscription;
    TAILQ_FOREACH(subscription, &consumer->subscriptions, link) {
        const struct feed *feed;
        TAILQ_FOREACH(feed, &subscription->feeds, link)
            sum += feed->stage == FEED_READING ? (uint64_t)gauge_feed(feed, statistic) : 0;
    }
    pthread_mutex_unlock(&consumer->lock);
    *value = (int64_t)MIN(sum, INT64_MAX);
    return true;
}

static const struct request_type requests[] = {
    {.code = REQ_MEMBERS_CHANGED, "notify_consumer_ids_changed", handle_members_changed, POOL_INLINE},
    {.code = REQ_RESET_CLIENT_OFFSETS, "reset_consumer_client_offset", handle_reset_offsets, POOL_INLINE},
    {.code = REQ_CLIENT_OFFSETS, "get_consumer_status_from_client", handle_client_offsets, POOL_INLINE},
    {.code = REQ_CONSUMER_RUNNING_INFO, "get_consumer_running_info", handle_running_info, POOL_INLINE},
    {.code = REQ_CONSUME_DIRECTLY, "consume_message_directly", handle_consume_directly, POOL_CALLBACKS},
};

static const struct client_role role = {
    .requests = requests,
    .request_count = ARRAY_LEN(requests),
    .tick = tick,
    .describe = describe,
    .on_fault = on_fault,
    .gauge = gauge,
};

static void consumer_free(rmq_consumer *consumer)
{
    client_stop(&consumer->client);
    for (struct subscription *subscription = TAILQ_FIRST(&consumer->subscriptions), *next; subscription;
         subscription = next) {
        next = TAILQ_NEXT(subscription, link);
        subscription_free(subscription);
    }
    for (size_t i = 0; i < consumer->fault_count; i++)
        rmq_error_free(consumer->faults[i]);
    offsets_file_close(consumer->file);
    client_clear(&consumer->client);
    if (consumer->event_fd >= 0)
        close(consumer->event_fd);
    free(consumer->listeners.threads);
    pthread_cond_destroy(&consumer->listeners.roused);
    pthread_cond_destroy(&consumer->pollable);
    pthread_mutex_destroy(&consumer->lock);
    free(consumer);
}

static bool check_config(const rmq_config *config, struct error *err)
{
    bool is_broadcast = config->model == MODEL_BROADCASTING;
    if (!config->group)
        return error_set(err, ERR_INVALID, "a consumer needs the setting group");
    if (is_broadcast && config->auto_commit && !config->offsets_file)
        return error_set(err, ERR_INVALID,
                         "a broadcasting consumer needs offsetsFile, or autoCommit=false to keep none");
    if (!is_broadcast && config->offsets_file)
        return error_set(err, ERR_INVALID,
                         "offsetsFile is for messageModel=BROADCASTING; a cluster keeps them on the broker");
    if (config->start_point == START_TIME && config->start_time_ms == 0)
        return error_set(err, ERR_INVALID, "CONSUME_FROM_TIMESTAMP needs consumeTimestamp");
    if (config->strategy == STRATEGY_CONFIG && !config->configured_queues)
        return error_set(err, ERR_INVALID, "allocateStrategy=CONFIG needs allocateQueues");
    if (config->strategy == STRATEGY_ROOM && !config->rooms)
        return error_set(err, ERR_INVALID, "allocateStrategy=MACHINE_ROOM needs allocateRooms");
    return true;
}

static bool consumer_init(rmq_consumer *consumer, const rmq_config *config, struct error *err)
{
    pthread_mutex_init(&consumer->lock, NULL);
    pthread_cond_init(&consumer->pollable, NULL);
    pthread_cond_init(&consumer->listeners.roused, NULL);
    TAILQ_INIT(&consumer->subscriptions);
    TAILQ_INIT(&consumer->ready);
    TAILQ_INIT(&consumer->stirred);
    consumer->drained = LATCH_CLOSED;
    consumer->listeners.watch_due_ms = DEADLINE_NEVER;
    if ((consumer->event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0)
        return error_system(err, errno, "create the consumer's descriptor");
    if (!client_start(&consumer->client, config, &role, err))
        return false;
    put_slice(put_slice((uint8_t *)consumer->retry_topic.text, RETRY_PREFIX), slice_of(consumer->client.group.text));
    return !config->offsets_file || offsets_file_open(&consumer->client, &consumer->file, err);
}

rmq_error *rmq_consumer_new(const rmq_config *config, rmq_consumer **consumer)
{
    REQUIRE_ARGUMENT(config);
    REQUIRE_ARGUMENT(consumer);
    struct error err;
    if (!check_config(config, &err))
        return failure_of(&err);
    rmq_consumer *made = calloc(1, sizeof *made);
    if (!made)
        return failure_no_memory(false);
    if (!consumer_init(made, config, &err)) {
        consumer_free(made);
        return failure_of(&err);
    }
    *consumer = made;
    return NULL;
}

rmq_client *rmq_consumer_client(rmq_consumer *consumer)
{
    return &consumer->client;
}

static bool subscribe_to_retries(rmq_consumer *consumer, struct error *err)
{
    struct consumer_filter *all;
    struct subscription *subscription;
    if (consumer->client.config.model == MODEL_BROADCASTING)
        return true;
    if (!consumer_filter_make(RMQ_FILTER_TAGS, NULL, &all, err))
        return false;
    bool done = subscription_set(consumer, consumer->retry_topic.text, all, &subscription, err);
    consumer_filter_release(all);
    return done;
}

static rmq_error *start(rmq_consumer *consumer, rmq_listener_fn *listener, void *context)
{
    if (consumer->mode != MODE_NEW)
        return failure_format(RMQ_ERR_STATE, "the consumer has been started already");
    if (listener && consumer->is_assigned)
        return failure_format(RMQ_ERR_STATE, "a consumer with assigned queues is a pull consumer");
    if (!listener && consumer->client.config.is_orderly)
        return failure_format(RMQ_ERR_INVALID,
                              "consumeOrderly is for push consumers; a poll keeps each queue's order anyway");
    struct error err;
    if (listener && !(subscribe_to_retries(consumer, &err) && listeners_start(consumer, listener, context, &err)))
        return failure_of(&err);
    consumer->mode = listener ? MODE_PUSH : MODE_PULL;
    consumer->started_ms = clock_wall_ms();
    consumer_stir(consumer);
    return NULL;
}

static rmq_error *lock_and_start(rmq_consumer *consumer, rmq_listener_fn *listener, void *context)
{
    pthread_mutex_lock(&consumer->lock);
    rmq_error *failure = start(consumer, listener, context);
    pthread_mutex_unlock(&consumer->lock);
    return failure;
}

rmq_error *rmq_consumer_start_push(rmq_consumer *consumer, rmq_listener_fn *listener, void *context)
{
    REQUIRE_ARGUMENT(consumer);
    REQUIRE_ARGUMENT(listener);
    return lock_and_start(consumer, listener, context);
}

rmq_error *rmq_consumer_start_pull(rmq_consumer *consumer)
{
    REQUIRE_ARGUMENT(consumer);
    return lock_and_start(consumer, NULL, NULL);
}

/* Ends every feed, and waits until their offsets are stored and their locks given back. */
static void drain(rmq_consumer *consumer)
{
    pthread_mutex_lock(&consumer->lock);
    consumer->is_draining = true;
    consumer->poll_serial++;
    struct subscription *subscription;
    TAILQ_FOREACH(subscription, &consumer->subscriptions, link) {
        struct feed *feed;
        TAILQ_FOREACH(feed, &subscription->feeds, link)
            feed_leave(feed);
    }
    consumer_stir(consumer);
    pthread_mutex_unlock(&consumer->lock);
    latch_wait(&consumer->drained);
}

rmq_error *rmq_consumer_close(rmq_consumer *consumer)
{
    if (!consumer)
        return NULL;
    rmq_error *failure = client_may_block(&consumer->client, __func__);
    if (failure)
        return failure;
    pthread_mutex_lock(&consumer->lock);
    bool is_inside = listeners_include_this_thread(consumer), is_started = consumer->mode != MODE_NEW;
    consumer->is_closing |= !is_inside;
    pthread_mutex_unlock(&consumer->lock);
    if (is_inside)
        return failure_format(RMQ_ERR_STATE, "a listener cannot close its own consumer");
    listeners_join(consumer);
    if (is_started)
        drain(consumer);
    failure = consumer->close_failure;
    struct error err;
    if (consumer->file && !offsets_file_save(consumer->file, &err) && !failure)
        failure = failure_of(&err);
    consumer_free(consumer);
    return failure;
}
