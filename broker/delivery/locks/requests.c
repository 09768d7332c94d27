#include "broker/delivery/locks/requests.h"

#include "broker/clients/heartbeat.h"
#include "broker/delivery/state.h"
#include "broker/role.h"
#include "common/base/memory.h"
#include "common/json/json.h"
#include "common/message/names.h"
#include "common/system/clock.h"

enum {
    INLINE_BODY_BYTES_MAX = 128 * KIB /* About 1,500 queues. */
};

struct lock_request {
    json_t *document, *queues;
    struct slice client_id, group;
};

static bool key_of(const struct lock_request *request, const json_t *queue, struct lease_key *key, struct error *err)
{
    int64_t queue_id = json_get_int(queue, "queueId", -1);
    *key = (struct lease_key){request->group, json_get_slice(queue, "topic"), (int32_t)queue_id};
    if (queue_id < 0 || queue_id >= QUEUE_ID_LIMIT)
        return error_set(err, ERR_INVALID, "a queue of mqSet needs a queueId from 0 to %d", QUEUE_ID_LIMIT - 1);
    return topic_name_check(key->topic, err);
}

/* Release out->document also after a failure. */
static bool decode(struct slice body, struct lock_request *out, struct error *err)
{
    if (!json_parse_body(body, &out->document, err))
        return false;
    out->client_id = json_get_slice(out->document, "clientId");
    out->group = json_get_slice(out->document, "consumerGroup");
    out->queues = json_object_get(out->document, "mqSet");
    if (out->client_id.len == 0 || out->client_id.len > CLIENT_ID_BYTES_MAX)
        return error_set(err, ERR_INVALID, "clientId must have 1 to %d bytes", CLIENT_ID_BYTES_MAX);
    if (out->group.len == 0 || out->group.len > NAME_BYTES_MAX)
        return error_set(err, ERR_INVALID, "consumerGroup must have 1 to %d bytes", NAME_BYTES_MAX);
    struct lease_key key;
    for (size_t i = 0; i < json_array_size(out->queues); i++)
        if (!key_of(out, json_array_get(out->queues, i), &key, err))
            return false;
    return true;
}

static void answer_with_granted(struct broker *broker, const struct request *request, const struct lock_request *lock)
{
    struct buffer body = {0};
    const char *separator = "";
    buffer_add(&body, SLICE("{\"lockOKMQSet\":["));
    for (size_t i = 0; i < json_array_size(lock->queues); i++) {
        const json_t *queue = json_array_get(lock->queues, i);
        struct lease_key key;
        struct error err;
        if (!key_of(lock, queue, &key, &err) ||
            !leases_take(&broker->delivery->leases, &key, lock->client_id, clock_monotonic_ms()))
            continue;
        buffer_printf(&body, "%s{\"brokerName\":", separator);
        json_write_string(json_get_slice(queue, "brokerName"), &body);
        buffer_printf(&body, ",\"queueId\":%d,\"topic\":\"%.*s\"}", (int)key.queue_id, SLICE_ARGS(key.topic));
        separator = ",";
    }
    buffer_add(&body, SLICE("]}"));
    must_succeed(!body.failed);
    request_answer(request, NULL, buffer_slice(&body));
    buffer_free(&body);
}

static bool lock_queues(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct lock_request lock = {0};
    bool ok = decode(request->frame.body, &lock, err);
    if (ok && role_enter(broker->role, WRITER_CLIENT, err)) {
        answer_with_granted(broker, request, &lock);
        saved_leases_update(&broker->delivery->saved_leases);
        role_leave(broker->role);
    } else if (ok) {
        request_answer(request, NULL, SLICE("{\"lockOKMQSet\":[]}"));
    }
    json_decref(lock.document);
    return ok;
}

static bool unlock_queues(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct lock_request lock = {0};
    struct lease_key key;
    bool ok = decode(request->frame.body, &lock, err);
    for (size_t i = 0; ok && i < json_array_size(lock.queues); i++)
        if (key_of(&lock, json_array_get(lock.queues, i), &key, err))
            leases_give_up(&broker->delivery->leases, &key, lock.client_id);
    json_decref(lock.document);
    if (!ok)
        return false;
    saved_leases_update(&broker->delivery->saved_leases);
    request_answer(request, NULL, SLICE(""));
    return true;
}

/* The selector keeps a connection's order. In a pool, a lock could overtake the one-way unlock before it: the client
 * would be told that it owns a queue that is then free for another. */
static bool serve(void *broker, struct request *request, request_handler *handle, struct error *err)
{
    if (request->frame.body.len <= INLINE_BODY_BYTES_MAX)
        return handle(broker, request, err);
    return request_continue_in(request, POOL_HEARTBEAT, handle, broker, err);
}

bool handle_lock_queues(void *context, struct request *request, struct error *err)
{
    return serve(context, request, lock_queues, err);
}

bool handle_unlock_queues(void *context, struct request *request, struct error *err)
{
    return serve(context, request, unlock_queues, err);
}
