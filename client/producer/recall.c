/* Cancelling a timer message. */
#include "client/producer/producer.h"
#include "remoting/protocol/delivery.h"
#include "remoting/protocol/recall_handle.h"

static bool read_broker(struct slice text, struct name *broker, struct error *err)
{
    struct recall_handle_room room;
    struct recall_handle handle;
    if (!recall_handle_decode(text, &room, &handle))
        return error_set(err, ERR_INVALID, "\"%s\" is no recall handle", PRINTABLE(text));
    namespace_strip(NULL, handle.broker_name, broker);
    return true;
}

rmq_error *rmq_producer_recall(rmq_producer *producer, const char *topic, const char *recall_handle)
{
    REQUIRE_ARGUMENT(producer);
    REQUIRE_ARGUMENT(topic);
    REQUIRE_ARGUMENT(recall_handle);
    rmq_client *client = &producer->client;
    rmq_error *failure = client_may_block(client, __func__);
    if (failure)
        return failure;
    struct error err;
    struct name name, broker;
    if (!namespace_topic(client->config.name_space, topic, &name, &err) ||
        !read_broker(slice_of(recall_handle), &broker, &err))
        return failure_of(&err);
    struct recall_header header = {
        .producer_group = slice_of(client->group.text),
        .topic = slice_of(name.text),
        .handle = slice_of(recall_handle),
        .broker_name = slice_of(broker.text),
    };
    struct outgoing call = {REQ_RECALL, &recall_header_type, .header = &header};
    char address[ADDRESS_BYTES_MAX];
    bool done = client_find_master(client, name.text, broker.text, address, &err) &&
                client_ask(client, address, &call, NULL, &err);
    return done ? NULL : failure_of(&err);
}
