#include "client/consumer/outcome.h"

#include <stdio.h>

#include "remoting/protocol/delivery.h"

enum {
    LOCAL_RETRY_MS = 5000
};

static void finish(const struct outcome *outcome, rmq_message *message)
{
    if (outcome->epoch == outcome->feed->epoch)
        backlog_finish(outcome->feed, message);
    rmq_message_free(message);
}

static int32_t retries_max(const rmq_config *config)
{
    return config->retries_max >= 0 ? config->retries_max : config->is_orderly ? INT32_MAX : DEFAULT_RETRIES;
}

static bool send_back(struct feed *feed, const rmq_message *message, int32_t delay_level, struct error *err)
{
    rmq_client *client = &feed->consumer->client;
    char address[ADDRESS_BYTES_MAX];
    struct name topic;
    if (!feed->home || feed->home->id != MASTER_ID)
        return error_set(err, ERR_UNAVAILABLE, "broker %s has no master", feed->broker);
    snprintf(address, sizeof address, "%s", feed->home->address);
    if (!namespace_topic(client->config.name_space, message->topic, &topic, err))
        topic = feed->subscription->topic;
    struct send_back_header header = {
        .group = slice_of(client->group.text),
        .origin_id = slice_of(rmq_message_id(message)),
        .origin_topic = slice_of(topic.text),
        .broker_name = slice_of(feed->broker),
        .log_offset = message->stored.log_offset,
        .delay_level = delay_level,
        .reconsume_times_max = retries_max(&client->config),
    };
    pthread_mutex_unlock(&feed->consumer->lock);
    bool done = client_ask(client, address,
                           &(struct outgoing){REQ_SEND_BACK, &send_back_header_type, .header = &header}, NULL, err);
    pthread_mutex_lock(&feed->consumer->lock);
    return done;
}

/* Whether we are rid of the message. `*is_unreachable` spares the rest of a batch the same wait. */
static bool hand_over(const struct outcome *outcome, const rmq_message *message, bool *is_unreachable)
{
    struct feed *feed = outcome->feed;
    rmq_client *client = &feed->consumer->client;
    bool is_spent =
        message->retry_level == RMQ_RETRY_NEVER || message->stored.reconsume_times >= retries_max(&client->config);
    if (client->config.model == MODEL_BROADCASTING) {
        if (is_spent)
            client_log(client, RMQ_LOG_ERROR,
                       "dropped message %s of %s after %d retries: broadcasts have no dead letters",
                       rmq_message_id(message), feed->queue.topic, message->stored.reconsume_times);
        return is_spent;
    }
    if (*is_unreachable || (client->config.is_orderly && !is_spent))
        return false;
    struct error err;
    if (send_back(feed, message, client->config.is_orderly ? RMQ_RETRY_NEVER : message->retry_level, &err))
        return true;
    *is_unreachable = error_is_network(&err);
    client_log(client, RMQ_LOG_WARNING, "send message %s back: %s; retrying it here", rmq_message_id(message),
               err.text);
    return false;
}

static void count_retry(rmq_message *message)
{
    message->stored.reconsume_times += message->stored.reconsume_times < INT32_MAX;
    message->retry_level = 0;
}

static void retry_concurrently(const struct outcome *outcome)
{
    struct feed *feed = outcome->feed;
    bool is_unreachable = false;
    for (size_t i = outcome->consumed; i < outcome->count; i++) {
        rmq_message *message = outcome->messages[i];
        if (outcome->epoch != feed->epoch || hand_over(outcome, message, &is_unreachable) ||
            outcome->epoch != feed->epoch) {
            finish(outcome, message);
            continue;
        }
        count_retry(message);
        message->due_ms = clock_monotonic_ms() + LOCAL_RETRY_MS;
        TAILQ_INSERT_TAIL(&feed->delayed, message, turn_link);
    }
}

/* Only the first is known to have failed, so only it uses up a retry. */
static void retry_in_order(const struct outcome *outcome)
{
    struct feed *feed = outcome->feed;
    rmq_message *first = outcome->messages[outcome->consumed];
    bool is_unreachable = false;
    bool is_given_up = outcome->epoch == feed->epoch && hand_over(outcome, first, &is_unreachable);
    if (!is_given_up && outcome->epoch == feed->epoch) {
        count_retry(first);
        feed->suspended_until_ms = clock_monotonic_ms() + feed->consumer->client.config.suspend_ms;
    }
    for (size_t i = outcome->count; i-- > outcome->consumed;) {
        if (outcome->epoch != feed->epoch || (is_given_up && i == outcome->consumed))
            finish(outcome, outcome->messages[i]);
        else
            TAILQ_INSERT_HEAD(&feed->waiting, outcome->messages[i], turn_link);
    }
}

void outcome_settle(struct outcome *outcome)
{
    struct feed *feed = outcome->feed;
    rmq_client *client = &feed->consumer->client;
    for (size_t i = 0; i < outcome->consumed; i++)
        finish(outcome, outcome->messages[i]);
    feed->subscription->consumed += (int64_t)outcome->consumed;
    client_count(client, RMQ_STAT_CONSUMED_MESSAGES, (int64_t)outcome->consumed);
    if (outcome->consumed == outcome->count)
        return;
    feed->subscription->failed += (int64_t)(outcome->count - outcome->consumed);
    client_count(client, RMQ_STAT_FAILED_MESSAGES, (int64_t)(outcome->count - outcome->consumed));
    (client->config.is_orderly ? retry_in_order : retry_concurrently)(outcome);
}
