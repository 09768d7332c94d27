/* What brokers tell a consumer, and what they ask it for an operator's tools. */
#include <inttypes.h>
#include <stdio.h>

#include "client/consumer/feed.h"
#include "common/base/version.h"
#include "remoting/net/answer.h"
#include "remoting/protocol/delivery.h"

static bool check_group(const rmq_consumer *consumer, const struct request *request, struct slice key,
                        struct error *err)
{
    struct slice group = frame_field(&request->frame, key);
    return slice_equal(group, slice_of(consumer->client.group.text)) ||
           error_refuse(err, RESP_SYSTEM_ERROR, "this client is not in group %s", PRINTABLE(group));
}

static json_t *whole_or_null(json_t *value, bool is_whole)
{
    if (is_whole)
        return value;
    json_decref(value);
    return NULL;
}

bool handle_members_changed(void *context, struct request *request, struct error *err)
{
    rmq_consumer *consumer = consumer_of(context);
    if (!check_group(consumer, request, SLICE("consumerGroup"), err))
        return false;
    pthread_mutex_lock(&consumer->lock);
    struct subscription *subscription;
    TAILQ_FOREACH(subscription, &consumer->subscriptions, link)
        subscription->due_ms = 0;
    consumer_stir(consumer);
    pthread_mutex_unlock(&consumer->lock);
    request_answer(request, NULL, SLICE(""));
    return true;
}

static void reset_queue(rmq_consumer *consumer, const json_t *queue, int64_t offset)
{
    struct name topic, broker;
    rmq_queue named = {namespace_strip(consumer->client.config.name_space, json_get_slice(queue, "topic"), &topic),
                       namespace_strip(NULL, json_get_slice(queue, "brokerName"), &broker),
                       (int32_t)json_get_int(queue, "queueId", -1)};
    pthread_mutex_lock(&consumer->lock);
    struct feed *feed = offset >= 0 ? feed_find(consumer, &named) : NULL;
    if (feed) {
        client_log(&consumer->client, RMQ_LOG_INFO, "%s:%s:%d was reset to %" PRId64, QUEUE_ARGS(&named), offset);
        feed_seek(feed, offset);
    }
    pthread_mutex_unlock(&consumer->lock);
}

/* The table is a map with queues as keys, or a list if the operator's tool spoke C++. */
static bool reset_queues(rmq_consumer *consumer, json_t *table, struct error *err)
{
    json_t *value, *queue;
    size_t index;
    json_array_foreach(table, index, value)
        reset_queue(consumer, value, json_get_int(value, "offset", -1));
    const char *key;
    json_object_foreach(table, key, value) {
        int64_t offset;
        if (!json_parse_object(slice_of(key), &queue, err))
            return false;
        reset_queue(consumer, queue, json_as_int(value, &offset) ? offset : -1);
        json_decref(queue);
    }
    return true;
}

bool handle_reset_offsets(void *context, struct request *request, struct error *err)
{
    rmq_consumer *consumer = consumer_of(context);
    json_t *root = NULL;
    bool done = check_group(consumer, request, SLICE("group"), err) &&
                json_parse_object(request->frame.body, &root, err) &&
                reset_queues(consumer, json_object_get(root, "offsetTable"), err);
    json_decref(root);
    if (done)
        request_answer(request, NULL, SLICE(""));
    else
        client_log(context, RMQ_LOG_ERROR, "reset offsets for a broker: %s", err->text);
    return done;
}

static json_t *describe_position(const struct feed *feed)
{
    return json_integer(backlog_position(feed));
}

static json_t *describe_feed(const struct feed *feed)
{
    const rmq_message *newest = TAILQ_LAST(&feed->held, message_list);
    json_int_t position = backlog_position(feed);
    return json_pack("{sIsIsIsIsIsbsbsIsI}", "commitOffset", position, "cachedMsgMinOffset", newest ? position : 0,
                     "cachedMsgMaxOffset", (json_int_t)(newest ? newest->stored.queue_offset : 0), "cachedMsgCount",
                     (json_int_t)feed->held_count, "cachedMsgSizeInMiB", (json_int_t)(feed->held_bytes / MIB), "locked",
                     clock_monotonic_ms() < feed->locked_until_ms, "droped", false, "lastPullTimestamp",
                     (json_int_t)clock_wall_ms_at(feed->pulled_ms), "lastConsumeTimestamp",
                     (json_int_t)clock_wall_ms_at(feed->consumed_ms));
}

/* A map from each queue of `topic`, or of all topics if that is empty. */
static json_t *describe_feeds(const rmq_consumer *consumer, struct slice topic,
                              json_t *(*describe)(const struct feed *))
{
    json_t *table = json_object();
    bool is_whole = table;
    const struct subscription *subscription;
    TAILQ_FOREACH(subscription, &consumer->subscriptions, link) {
        const struct feed *feed;
        TAILQ_FOREACH(feed, &subscription->feeds, link) {
            if (is_whole && feed->stage == FEED_READING &&
                (!topic.len || slice_equal(topic, slice_of(subscription->topic.text))))
                is_whole = json_put_object_key(table, feed_describe_queue(feed), describe(feed));
        }
    }
    return whole_or_null(table, is_whole);
}

bool handle_client_offsets(void *context, struct request *request, struct error *err)
{
    rmq_consumer *consumer = consumer_of(context);
    if (!check_group(consumer, request, SLICE("group"), err))
        return false;
    json_t *root = json_object();
    pthread_mutex_lock(&consumer->lock);
    bool is_whole =
        root && json_put(root, SLICE("messageQueueTable"),
                         describe_feeds(consumer, frame_field(&request->frame, SLICE("topic")), describe_position));
    pthread_mutex_unlock(&consumer->lock);
    return answer_json(request, whole_or_null(root, is_whole), err);
}

/* The rates are means since the start. */
static json_t *describe_rates(const rmq_consumer *consumer)
{
    double seconds = (double)MAX(clock_wall_ms() - consumer->started_ms, 1) / 1000;
    json_t *table = json_object();
    bool is_whole = table;
    const struct subscription *of;
    TAILQ_FOREACH(of, &consumer->subscriptions, link) {
        double call_ms = (double)of->listener_us / 1000 / (double)MAX(of->consumed + of->failed, 1);
        is_whole =
            is_whole && json_put(table, slice_of(of->topic.text),
                                 json_pack("{sfsfsfsfsI}", "pullTPS", (double)of->pulled / seconds, "consumeRT",
                                           call_ms, "consumeOKTPS", (double)of->consumed / seconds, "consumeFailedTPS",
                                           (double)of->failed / seconds, "consumeFailedMsgs", (json_int_t)of->failed));
    }
    return whole_or_null(table, is_whole);
}

static json_t *describe_settings(rmq_consumer *consumer)
{
    const rmq_config *config = &consumer->client.config;
    struct name_server_list servers;
    name_servers_list(consumer->client.name_servers, &servers);
    struct buffer list = {0};
    for (size_t i = 0; i < servers.count; i++)
        buffer_printf(&list, "%s;", servers.addresses[i]);
    char threads[DECIMAL_BYTES_MAX + 1], started[DECIMAL_BYTES_MAX + 1];
    snprintf(threads, sizeof threads, "%d", config->listeners_max);
    snprintf(started, sizeof started, "%" PRId64, consumer->started_ms);
    json_t *settings = json_pack("{ssssssssssssssss}", "PROP_CLIENT_VERSION", "V5_5_0", "PROP_CONSUMEORDERLY",
                                 config->is_orderly ? "true" : "false", "PROP_CONSUMER_START_TIMESTAMP", started,
                                 "PROP_CONSUME_TYPE", consumer_type_name(consumer), "PROP_THREADPOOL_CORE_SIZE",
                                 threads, "consumerGroup", consumer->client.group.text, "messageModel",
                                 message_model_names[config->model], "librmqVersion", product_version);
    bool is_whole = settings && json_put(settings, SLICE("PROP_NAMESERVER_ADDR"), json_from_slice(buffer_slice(&list)));
    buffer_free(&list);
    return whole_or_null(settings, is_whole);
}

bool handle_running_info(void *context, struct request *request, struct error *err)
{
    rmq_consumer *consumer = consumer_of(context);
    if (!check_group(consumer, request, SLICE("consumerGroup"), err))
        return false;
    json_t *root = json_object();
    pthread_mutex_lock(&consumer->lock);
    bool is_whole = root && json_put(root, SLICE("mqTable"), describe_feeds(consumer, SLICE(""), describe_feed)) &&
                    json_put(root, SLICE("properties"), describe_settings(consumer)) &&
                    json_put(root, SLICE("statusTable"), describe_rates(consumer)) &&
                    json_put(root, SLICE("subscriptionSet"), subscriptions_describe(consumer));
    pthread_mutex_unlock(&consumer->lock);
    return answer_json(request, whole_or_null(root, is_whole), err);
}

static bool set_direct(rmq_consumer *consumer, bool is_direct)
{
    pthread_mutex_lock(&consumer->lock);
    is_direct &= consumer->mode == MODE_PUSH && !consumer->is_closing;
    consumer->listeners.is_direct = is_direct;
    consumer->listeners.direct = pthread_self();
    pthread_mutex_unlock(&consumer->lock);
    return is_direct;
}

bool handle_consume_directly(void *context, struct request *request, struct error *err)
{
    rmq_consumer *consumer = consumer_of(context);
    struct slice body = request->frame.body;
    struct record record;
    struct name broker;
    rmq_message *message;
    namespace_strip(NULL, frame_field(&request->frame, SLICE("brokerName")), &broker);
    if (!check_group(consumer, request, SLICE("consumerGroup"), err) || !record_decode(&body, &record, err) ||
        !message_of_record(&record, broker.text, consumer->retry_topic.text, &consumer->client.config, &message, err))
        return false;
    int64_t start_ms = clock_monotonic_ms();
    bool may_run = set_direct(consumer, true);
    bool is_consumed = may_run && listeners_call(consumer, &message, 1) == 1;
    set_direct(consumer, false);
    rmq_message_free(message);
    if (!may_run)
        return error_refuse(err, RESP_SYSTEM_ERROR, "this consumer has no running listener");
    return answer_json(request,
                       json_pack("{sbsssbsI}", "autoCommit", true, "consumeResult",
                                 is_consumed ? "CR_SUCCESS" : "CR_LATER", "order", consumer->client.config.is_orderly,
                                 "spentTimeMills", (json_int_t)(clock_monotonic_ms() - start_ms)),
                       err);
}
