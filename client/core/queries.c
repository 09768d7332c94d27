/* Blocking questions about topics and queues. They go past the route cache, so their answers are fresh. */
#include <stdlib.h>

#include "client/core/client.h"
#include "client/core/topics.h"
#include "remoting/protocol/delivery.h"
#include "remoting/protocol/messaging.h"

static bool fetch_route(rmq_client *client, const char *topic, struct route *route, struct error *err)
{
    struct fields fields;
    struct frame request = route_request(topic, &fields), *answer = NULL;
    bool done =
        name_servers_call_sync(client->name_servers, &request, client->config.request_timeout_ms, &answer, err) &&
        route_read_answer(answer, route, err);
    free(answer);
    return done || error_wrap(err, "look up topic %s", topic);
}

static bool find_broker(rmq_client *client, const char *topic, const char *name, bool needs_master,
                        char address[static ADDRESS_BYTES_MAX], struct error *err)
{
    struct route route;
    if (!fetch_route(client, topic, &route, err))
        return false;
    const struct route_broker *broker = route_find(&route, name);
    const char *found = needs_master ? route_address(broker, MASTER_ID) : route_master_or_slave(broker);
    if (found)
        memcpy(address, found, strlen(found) + 1);
    else if (broker)
        error_format(err, ERR_UNAVAILABLE, 0, "broker %s has no master", PRINTABLE(slice_of(name)));
    else
        error_format(err, ERR_NOT_FOUND, 0, "topic %s is not on a broker named %s", topic, PRINTABLE(slice_of(name)));
    bool is_found = found;
    route_free(&route);
    return is_found;
}

bool client_find_master(rmq_client *client, const char *topic, const char *broker,
                        char address[static ADDRESS_BYTES_MAX], struct error *err)
{
    return find_broker(client, topic, broker, true, address, err);
}

rmq_error *rmq_client_queues(rmq_client *client, const char *topic, rmq_access access, rmq_queue_list **list)
{
    REQUIRE_ARGUMENT(client);
    REQUIRE_ARGUMENT(topic);
    REQUIRE_ARGUMENT(list);
    rmq_error *failure = client_may_block(client, __func__);
    if (failure)
        return failure;
    struct error err;
    struct name name;
    struct route route;
    if (!namespace_topic(client->config.name_space, topic, &name, &err) ||
        !fetch_route(client, name.text, &route, &err))
        return failure_of(&err);
    rmq_queue_list *made = queue_list_of_route(&route, topic, access);
    route_free(&route);
    if (!made)
        return failure_no_memory(false);
    queue_list_sort(made);
    *list = made;
    return NULL;
}

static rmq_error *ask_offset(rmq_client *client, const char *function, int32_t code, const rmq_queue *queue,
                             int64_t time_ms, int64_t *offset)
{
    if (!client || !offset)
        return failure_format(RMQ_ERR_INVALID, "%s: an argument is NULL", function);
    rmq_error *failure = client_may_block(client, function);
    if (failure)
        return failure;
    struct error err;
    struct name topic;
    if (!queue_check(queue, &err) || !namespace_topic(client->config.name_space, queue->topic, &topic, &err))
        return failure_of(&err);
    /* The other two requests ignore the time. */
    struct search_offset_header header = {.topic = slice_of(topic.text), .queue_id = queue->id, .time_ms = time_ms};
    struct outgoing call = {.code = code, .header_type = &search_offset_header_type, .header = &header};
    char address[ADDRESS_BYTES_MAX];
    bool done = find_broker(client, topic.text, queue->broker, false, address, &err) &&
                client_ask(client, address, &call, offset, &err);
    return done ? NULL : failure_of(&err);
}

rmq_error *rmq_client_min_offset(rmq_client *client, const rmq_queue *queue, int64_t *offset)
{
    return ask_offset(client, __func__, REQ_MIN_OFFSET, queue, 0, offset);
}

rmq_error *rmq_client_max_offset(rmq_client *client, const rmq_queue *queue, int64_t *offset)
{
    return ask_offset(client, __func__, REQ_MAX_OFFSET, queue, 0, offset);
}

rmq_error *rmq_client_offset_at(rmq_client *client, const rmq_queue *queue, int64_t time_ms, int64_t *offset)
{
    return ask_offset(client, __func__, REQ_SEARCH_OFFSET, queue, time_ms, offset);
}
