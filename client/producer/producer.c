/* The calling threads' side of a producer. */
#include "client/producer/producer.h"

#include <inttypes.h>
#include <stdlib.h>

static bool describe(rmq_client *client, json_t *heartbeat)
{
    return json_put(heartbeat, SLICE("producerDataSet"), json_pack("[{ss}]", "groupName", client->group.text)) &&
           json_put(heartbeat, SLICE("consumerDataSet"), json_array());
}

static bool gauge(rmq_client *client, rmq_statistic statistic, int64_t *value)
{
    if (statistic != RMQ_STAT_PENDING_SENDS)
        return false;
    rmq_producer *producer = producer_of(client);
    pthread_mutex_lock(&producer->lock);
    *value = (int64_t)producer->pending;
    pthread_mutex_unlock(&producer->lock);
    return true;
}

static const struct request_type requests[] = {
    {.code = REQ_CHECK_TRANSACTION, "check_transaction_state", handle_check_transaction, POOL_CALLBACKS},
    {.code = REQ_PUSH_REPLY, "push_reply_message_to_client", handle_push_reply, POOL_INLINE},
};

static const struct client_role role = {
    .is_producer = true,
    .requests = requests,
    .request_count = ARRAY_LEN(requests),
    .tick = producer_tick,
    .describe = describe,
    .gauge = gauge,
};

static void producer_free(rmq_producer *producer)
{
    client_stop(&producer->client);
    client_clear(&producer->client);
    table_free(&producer->lanes);
    buffer_free(&producer->receipt_texts);
    pthread_cond_destroy(&producer->sends_ended);
    pthread_mutex_destroy(&producer->lock);
    free(producer);
}

rmq_error *rmq_producer_open(const rmq_config *config, rmq_producer **producer)
{
    REQUIRE_ARGUMENT(config);
    REQUIRE_ARGUMENT(producer);
    if (config->check && !config->group)
        return failure_format(RMQ_ERR_INVALID, "a producer with a transaction check needs the setting group");
    rmq_producer *made = calloc(1, sizeof *made);
    if (!made)
        return failure_no_memory(false);
    pthread_mutex_init(&made->lock, NULL);
    pthread_cond_init(&made->sends_ended, NULL);
    STAILQ_INIT(&made->inbox);
    STAILQ_INIT(&made->waiting);
    made->waiting_due_ms = DEADLINE_NEVER;
    made->client.is_member = true;
    unique_keys_init(&made->keys);
    struct error err;
    if (!client_start(&made->client, config, &role, &err)) {
        producer_free(made);
        return failure_of(&err);
    }
    *producer = made;
    return NULL;
}

rmq_error *rmq_producer_close(rmq_producer *producer)
{
    if (!producer)
        return NULL;
    rmq_error *failure = client_may_block(&producer->client, __func__);
    if (failure)
        return failure;
    pthread_mutex_lock(&producer->lock);
    bool is_inside = producer->is_checking && pthread_equal(producer->checker, pthread_self());
    producer->is_closing |= !is_inside;
    while (!is_inside && producer->pending)
        pthread_cond_wait(&producer->sends_ended, &producer->lock);
    pthread_mutex_unlock(&producer->lock);
    if (is_inside)
        return failure_format(RMQ_ERR_STATE, "the transaction check cannot close its own producer");
    producer_free(producer);
    return NULL;
}

rmq_client *rmq_producer_client(rmq_producer *producer)
{
    return &producer->client;
}

static bool has_room(const rmq_producer *producer, const struct send *send)
{
    const rmq_config *config = &producer->client.config;
    return producer->pending == 0 || (producer->pending < (size_t)config->pending_max &&
                                      producer->pending_bytes + send->held_bytes <= (size_t)config->pending_bytes_max);
}

static rmq_error *wait_for_room(rmq_producer *producer, const struct send *send)
{
    const rmq_config *config = &producer->client.config;
    int64_t deadline_ms = selector_is_current(producer->client.selector) ? 0 : deadline_after(config->pending_wait_ms);
    while (!has_room(producer, send)) {
        if (!thread_wait_until(&producer->sends_ended, &producer->lock, deadline_ms) && !has_room(producer, send))
            return failure_format(
                RMQ_ERR_BUSY, "%zu sends of %zu bytes are pending; pendingSendsMax is %d and pendingBytesMax %d",
                producer->pending, producer->pending_bytes, config->pending_max, config->pending_bytes_max);
    }
    return NULL;
}

/* Takes the send over, also when it fails. A blocked caller bounds itself, so its send needs no room. */
static rmq_error *submit(struct send *send, bool needs_room, int64_t timeout_ms)
{
    rmq_producer *producer = send->producer;
    pthread_mutex_lock(&producer->lock);
    rmq_error *failure = needs_room && !has_room(producer, send) ? wait_for_room(producer, send) : NULL;
    if (!failure && producer->is_closing)
        failure = failure_format(RMQ_ERR_STATE, "the producer is closing");
    if (!failure) {
        send->deadline_ms = deadline_after(timeout_ms ? timeout_ms : producer->client.config.send_timeout_ms);
        producer->pending++;
        producer->pending_bytes += send->held_bytes;
        STAILQ_INSERT_TAIL(&producer->inbox, send, link);
    }
    pthread_mutex_unlock(&producer->lock);
    if (!failure) {
        client_wake(&producer->client);
        return NULL;
    }
    send->sent = NULL;
    send_end(send, NULL, failure);
    return failure;
}

struct outcome {
    struct latch known;
    bool wants_receipt;
    rmq_receipt *receipt;
    rmq_error *failure;
};

static void keep_outcome(void *context, const rmq_receipt *receipt, const rmq_error *failure)
{
    struct outcome *outcome = context;
    if (receipt && outcome->wants_receipt && !(outcome->receipt = receipt_copy(receipt)))
        outcome->failure = failure_no_memory(true);
    else if (failure)
        outcome->failure = failure_copy(failure);
    latch_open(&outcome->known);
}

rmq_error *producer_send_and_wait(rmq_producer *producer, const char *function, enum send_kind kind,
                                  const rmq_message *const *messages, size_t count, int64_t timeout_ms,
                                  rmq_receipt **receipt)
{
    rmq_error *failure = client_may_block(&producer->client, function);
    if (failure)
        return failure;
    struct error err;
    struct send *send;
    if (!send_make(producer, kind, messages, count, &send, &err))
        return failure_of(&err);
    struct outcome outcome = {.known = LATCH_CLOSED, .wants_receipt = receipt};
    send->sent = keep_outcome;
    send->context = &outcome;
    if ((failure = submit(send, false, timeout_ms)))
        return failure;
    latch_wait(&outcome.known);
    if (receipt && outcome.receipt)
        *receipt = outcome.receipt;
    return outcome.failure;
}

rmq_error *rmq_producer_prepare(rmq_producer *producer, const char *topic)
{
    REQUIRE_ARGUMENT(producer);
    rmq_message *message = NULL;
    rmq_error *failure = rmq_message_new(topic, &message);
    if (!failure)
        failure = producer_send_and_wait(producer, __func__, SEND_NOTHING, &(const rmq_message *){message}, 1, 0, NULL);
    rmq_message_free(message);
    return failure;
}

rmq_error *rmq_producer_send(rmq_producer *producer, const rmq_message *message, rmq_receipt **receipt)
{
    REQUIRE_ARGUMENT(producer);
    REQUIRE_ARGUMENT(message);
    return producer_send_and_wait(producer, __func__, SEND_PLAIN, &message, 1, 0, receipt);
}

rmq_error *rmq_producer_send_batch(rmq_producer *producer, const rmq_message *const *messages, size_t count,
                                   rmq_receipt **receipt)
{
    REQUIRE_ARGUMENT(producer);
    REQUIRE_ARGUMENT(messages);
    if (count == 0)
        return failure_format(RMQ_ERR_INVALID, "the batch is empty");
    for (size_t i = 0; i < count; i++)
        REQUIRE_ARGUMENT(messages[i]);
    return producer_send_and_wait(producer, __func__, SEND_BATCH, messages, count, 0, receipt);
}

static rmq_error *queue_send(rmq_producer *producer, enum send_kind kind, const rmq_message *message, rmq_sent_fn *sent,
                             void *context)
{
    struct error err;
    struct send *send;
    if (!send_make(producer, kind, &message, 1, &send, &err))
        return failure_of(&err);
    send->sent = sent;
    send->context = context;
    return submit(send, true, 0);
}

rmq_error *rmq_producer_send_async(rmq_producer *producer, const rmq_message *message, rmq_sent_fn *sent, void *context)
{
    REQUIRE_ARGUMENT(producer);
    REQUIRE_ARGUMENT(message);
    return queue_send(producer, SEND_PLAIN, message, sent, context);
}

rmq_error *rmq_producer_send_one_way(rmq_producer *producer, const rmq_message *message)
{
    REQUIRE_ARGUMENT(producer);
    REQUIRE_ARGUMENT(message);
    return queue_send(producer, SEND_ONE_WAY, message, NULL, NULL);
}

rmq_error *rmq_producer_flush(rmq_producer *producer, int64_t timeout_ms)
{
    REQUIRE_ARGUMENT(producer);
    rmq_error *failure = client_may_block(&producer->client, __func__);
    if (failure)
        return failure;
    int64_t deadline_ms = deadline_after(timeout_ms);
    pthread_mutex_lock(&producer->lock);
    while (producer->pending && thread_wait_until(&producer->sends_ended, &producer->lock, deadline_ms))
        continue;
    size_t pending = producer->pending;
    pthread_mutex_unlock(&producer->lock);
    if (pending == 0)
        return NULL;
    struct error err;
    error_format(&err, ERR_TIMEOUT, 0, "%zu sends are still pending after %" PRId64 " ms", pending, timeout_ms);
    return failure_of(&err);
}
