/* Requests to a broker, and the reading of their answers. */
#include <stdlib.h>

#include "client/core/client.h"

static struct frame frame_of_call(const struct outgoing *call, struct fields *fields)
{
    fields->count = 0;
    if (call->header_type)
        header_encode(call->header_type, call->header, fields);
    return frame_of(call->code, fields, call->body);
}

static int64_t timeout_of(const rmq_client *client, const struct outgoing *call)
{
    return call->timeout_ms ? call->timeout_ms : client->config.request_timeout_ms;
}

bool client_call(rmq_client *client, const char *address, const struct outgoing *call, call_done *done, void *context,
                 struct error *err)
{
    struct fields fields;
    struct frame request = frame_of_call(call, &fields);
    if (!done)
        return call_one_way(client->endpoint, TO_ADDRESS(address), &request, err);
    return call_async(client->endpoint, TO_ADDRESS(address), &request, timeout_of(client, call), done, context, err);
}

bool client_ask(rmq_client *client, const char *address, const struct outgoing *call, int64_t *offset,
                struct error *err)
{
    struct fields fields;
    struct frame request = frame_of_call(call, &fields), *answer;
    if (!call_sync(client->endpoint, TO_ADDRESS(address), &request, timeout_of(client, call), &answer, err))
        return false;
    bool done = answer_check(answer, err) && (!offset || answer_number(answer, SLICE("offset"), offset, err));
    free(answer);
    return done;
}

bool call_succeeded(const struct frame *answer, const struct error *failure, struct error *err)
{
    if (answer)
        return answer_check(answer, err);
    *err = *failure;
    return false;
}

bool answer_number(const struct frame *answer, struct slice key, int64_t *out, struct error *err)
{
    struct slice text = frame_field(answer, key);
    int64_t number;
    if (!text_to_int(text, &number) || number < 0)
        return error_set(err, ERR_DAMAGED, "malformed answer: %.*s is \"%s\"", SLICE_ARGS(key), PRINTABLE(text));
    *out = number;
    return true;
}

bool body_from_json(json_t *value, struct buffer *out, struct error *err)
{
    json_write(value, JSON_FORM_JAVA, out);
    json_decref(value);
    return !out->failed || error_no_memory(err);
}
