/* Transactions: the half message, the decision, and the broker's later question. */
#include <stdlib.h>

#include "client/producer/producer.h"
#include "remoting/protocol/delivery.h"

static int32_t decision_flag(rmq_decision decision)
{
    return decision == RMQ_COMMIT ? SYS_TRANSACTION_COMMIT : decision == RMQ_ROLLBACK ? SYS_TRANSACTION_ROLLBACK : 0;
}

/* Sent once only: a Java broker delivers a second copy for a second commit. A lost decision is asked for again. */
static void send_decision(rmq_client *client, const rmq_receipt *half, rmq_decision decision)
{
    struct error err;
    struct name topic;
    struct host store_host;
    struct end_transaction_header header = {
        .producer_group = slice_of(client->group.text),
        .message_id = slice_of(half->id),
        .transaction_id = slice_of(half->id),
        .broker_name = slice_of(half->queue.broker),
        .queue_offset = half->queue_offset,
        .decision = decision_flag(decision),
    };
    if (header.decision == 0)
        return;
    if (!offset_id_decode(slice_of(half->offset_id), &store_host, &header.log_offset)) {
        error_format(&err, ERR_DAMAGED, 0, "the broker gave it the malformed id \"%s\"", half->offset_id);
    } else if (namespace_topic(client->config.name_space, half->queue.topic, &topic, &err)) {
        header.topic = slice_of(topic.text);
        struct outgoing call = {REQ_END_TRANSACTION, &end_transaction_header_type, .header = &header};
        if (client_ask(client, half->address, &call, NULL, &err))
            return;
    }
    client_log(client, RMQ_LOG_WARNING, "end transaction %s: %s; the broker will check back", half->id, err.text);
}

/* The callback gets the message with its id, which is made here so that nothing can fail once it is stored. */
static rmq_error *copy_with_id(rmq_producer *producer, const rmq_message *message, rmq_message **copy)
{
    rmq_error *failure = rmq_message_copy(message, copy);
    if (failure)
        return failure;
    return send_stamp(producer, *copy) ? NULL : failure_no_memory(false);
}

rmq_error *rmq_producer_send_transaction(rmq_producer *producer, const rmq_message *message,
                                         rmq_transaction_fn *execute, void *context, rmq_receipt **receipt)
{
    REQUIRE_ARGUMENT(producer);
    REQUIRE_ARGUMENT(message);
    REQUIRE_ARGUMENT(execute);
    if (!producer->client.config.check)
        return failure_format(RMQ_ERR_STATE, "a transaction needs rmq_config_set_transaction_check");
    rmq_message *copy = NULL;
    rmq_receipt *half = NULL;
    rmq_error *failure = copy_with_id(producer, message, &copy);
    if (!failure)
        failure = producer_send_and_wait(producer, __func__, SEND_HALF, &(const rmq_message *){copy}, 1, 0, &half);
    if (half)
        send_decision(&producer->client, half, failure ? RMQ_ROLLBACK : execute(context, copy));
    rmq_message_free(copy);
    if (receipt && !failure)
        *receipt = half;
    else
        rmq_receipt_free(half);
    return failure;
}

static rmq_decision run_check(rmq_producer *producer, const rmq_message *message)
{
    const rmq_config *config = &producer->client.config;
    pthread_mutex_lock(&producer->lock);
    bool may_run = producer->is_checking = !producer->is_closing;
    producer->checker = pthread_self();
    pthread_mutex_unlock(&producer->lock);
    rmq_decision decision = may_run ? config->check(config->check_context, message) : RMQ_UNDECIDED;
    pthread_mutex_lock(&producer->lock);
    producer->is_checking = false;
    pthread_mutex_unlock(&producer->lock);
    return decision;
}

static bool check(rmq_client *client, struct request *request, struct error *err)
{
    struct check_transaction_header asked = {0};
    struct slice body = request->frame.body;
    struct record record;
    if (!header_decode(&check_transaction_header_type, &request->frame, &asked, err) ||
        !record_decode(&body, &record, err))
        return false;
    if (!client->config.check ||
        !slice_equal(properties_get(record.properties, PROPERTY_PRODUCER_GROUP), slice_of(client->group.text)))
        return error_set(err, ERR_UNSUPPORTED, "this producer has no transaction check for that group");
    struct name broker;
    rmq_message *message;
    if (!message_of_record(&record, namespace_strip(NULL, asked.broker_name, &broker), NULL, &client->config, &message,
                           err))
        return false;
    struct end_transaction_header header = {
        .producer_group = slice_of(client->group.text),
        .topic = record.topic,
        .message_id = slice_of(rmq_message_id(message)),
        .transaction_id = asked.transaction_id,
        .broker_name = asked.broker_name,
        .queue_offset = asked.queue_offset,
        .log_offset = asked.log_offset,
        .decision = decision_flag(run_check(producer_of(client), message)),
        .from_check = true,
    };
    struct fields fields = {0};
    header_encode(&end_transaction_header_type, &header, &fields);
    struct frame frame = frame_of(REQ_END_TRANSACTION, &fields, SLICE(""));
    bool done = header.decision == 0 || call_one_way(client->endpoint, TO_CONNECTION(request->connection), &frame, err);
    rmq_message_free(message);
    return done;
}

bool handle_check_transaction(void *context, struct request *request, struct error *err)
{
    if (!check(context, request, err)) {
        client_log(context, RMQ_LOG_WARNING, "answer a transaction check: %s", err->text);
        return false;
    }
    request_answer(request, NULL, SLICE(""));
    return true;
}
