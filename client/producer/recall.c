/* Cancelling a timer message. */
#include <openssl/evp.h>

#include "client/producer/producer.h"
#include "remoting/protocol/delivery.h"

enum {
    HANDLE_BYTES_MAX = 2 * KIB
};

/* A handle is URL-safe base64 of "v1 topic broker time id". */
static bool read_broker(struct slice handle, struct name *broker, struct error *err)
{
    uint8_t standard[HANDLE_BYTES_MAX], decoded[HANDLE_BYTES_MAX];
    size_t len = MIN(handle.len, sizeof standard);
    for (size_t i = 0; i < len; i++)
        standard[i] = handle.data[i] == '-' ? '+' : handle.data[i] == '_' ? '/' : handle.data[i];
    int decoded_bytes = EVP_DecodeBlock(decoded, standard, (int)len);
    struct slice rest = {decoded, (size_t)MAX(decoded_bytes, 0)}, version, topic, name;
    if (!take_until(&rest, ' ', &version) || !slice_equal(version, SLICE("v1")) || !take_until(&rest, ' ', &topic) ||
        !take_until(&rest, ' ', &name))
        return error_set(err, ERR_INVALID, "\"%s\" is no recall handle", PRINTABLE(handle));
    namespace_strip(NULL, name, broker);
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
