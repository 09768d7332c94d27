/* Request and reply: a caller waits under a correlation id, and a broker pushes the reply to this client. */
#include <inttypes.h>
#include <stdio.h>

#include "client/producer/producer.h"
#include "common/message/hash.h"
#include "common/system/address.h"
#include "remoting/protocol/delivery.h"

/* On the caller's stack, under the producer's lock. */
struct reply_wait {
    LIST_ENTRY(reply_wait) link;
    uint8_t id[UNIQUE_KEY_BYTES + 1];
    pthread_cond_t ended;
    rmq_message *reply;
    rmq_error *failure;
};

static rmq_error *make_request(rmq_producer *producer, const rmq_message *message, const struct reply_wait *wait,
                               int64_t timeout_ms, rmq_message **out)
{
    char timeout[DECIMAL_BYTES_MAX + 1];
    snprintf(timeout, sizeof timeout, "%" PRId64, timeout_ms);
    rmq_error *failure = rmq_message_copy(message, out);
    const struct slice names[] = {PROPERTY_CORRELATION_ID, PROPERTY_REPLY_TO_CLIENT, PROPERTY_TTL};
    const char *values[] = {(const char *)wait->id, producer->client.id, timeout};
    for (size_t i = 0; !failure && i < ARRAY_LEN(names); i++)
        failure = rmq_message_set_property(*out, (const char *)names[i].data, values[i]);
    return failure;
}

rmq_error *rmq_producer_request(rmq_producer *producer, const rmq_message *request, int64_t timeout_ms,
                                rmq_message **reply)
{
    REQUIRE_ARGUMENT(producer);
    REQUIRE_ARGUMENT(request);
    REQUIRE_ARGUMENT(reply);
    if (timeout_ms <= 0)
        return failure_format(RMQ_ERR_INVALID, "a request needs a positive timeout");
    int64_t deadline_ms = deadline_after(timeout_ms);
    struct reply_wait wait = {.ended = PTHREAD_COND_INITIALIZER};
    unique_keys_next(&producer->keys, clock_wall_ms(), wait.id);
    pthread_mutex_lock(&producer->lock);
    LIST_INSERT_HEAD(&producer->reply_waits, &wait, link);
    pthread_mutex_unlock(&producer->lock);

    rmq_message *message = NULL;
    rmq_error *failure = make_request(producer, request, &wait, timeout_ms, &message);
    if (!failure)
        failure = producer_send_and_wait(producer, __func__, SEND_REQUEST, &(const rmq_message *){message}, 1,
                                         MIN(timeout_ms, producer->client.config.send_timeout_ms), NULL);
    rmq_message_free(message);

    pthread_mutex_lock(&producer->lock);
    while (!failure && !wait.reply && !wait.failure && thread_wait_until(&wait.ended, &producer->lock, deadline_ms))
        continue;
    LIST_REMOVE(&wait, link);
    pthread_mutex_unlock(&producer->lock);
    if (wait.reply)
        *reply = wait.reply;
    if (wait.reply || wait.failure) {
        rmq_error_free(failure);
        return wait.failure;
    }
    struct error err;
    error_format(&err, ERR_TIMEOUT, 0, "the request was stored, but no reply came within %" PRId64 " ms", timeout_ms);
    return failure ? failure : failure_of(&err);
}

static bool read_reply(const rmq_client *client, const struct push_reply_header *header, struct slice body,
                       rmq_message **reply, struct error *err)
{
    struct record record = {
        .body = body,
        .body_crc = crc32_masked(body), /* None travels with a reply. */
        .topic = header->topic,
        .properties = header->properties,
        .born_ms = header->born_ms,
        .store_ms = header->store_ms,
        .queue_id = header->queue_id,
        .flag = header->flag,
        .sys_flag = header->sys_flag,
    };
    if (!host_parse(header->born_host, &record.born_host) || !host_parse(header->store_host, &record.store_host))
        record.born_host = record.store_host = (struct host){0};
    return message_of_record(&record, "", NULL, &client->config, reply, err);
}

bool handle_push_reply(void *context, struct request *request, struct error *err)
{
    rmq_producer *producer = producer_of(context);
    struct push_reply_header header = {0};
    if (!header_decode(&push_reply_header_type, &request->frame, &header, err))
        return false;
    struct slice id = properties_get(header.properties, PROPERTY_CORRELATION_ID);
    bool is_read = true;
    struct reply_wait *wait;
    pthread_mutex_lock(&producer->lock);
    LIST_FOREACH(wait, &producer->reply_waits, link) {
        if (wait->reply || wait->failure || !slice_equal(id, slice_of((const char *)wait->id)))
            continue;
        if (!(is_read = read_reply(context, &header, request->frame.body, &wait->reply, err)))
            wait->failure = failure_of(err);
        pthread_cond_signal(&wait->ended);
    }
    pthread_mutex_unlock(&producer->lock);
    if (is_read) /* Also a reply that comes too late: its sender can do nothing about that. */
        request_answer(request, NULL, SLICE(""));
    return is_read;
}
