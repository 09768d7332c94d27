#include "remoting/net/request.h"

#include <stdlib.h>

#include "remoting/net/dispatcher.h"

struct kept_request {
    struct request request;
    int64_t bytes;
};

struct request *request_keep(const struct request *request)
{
    size_t bytes = sizeof(struct kept_request) + frame_storage_bytes(&request->frame);
    struct kept_request *kept = malloc(bytes);
    if (!kept)
        return NULL;
    *kept = (struct kept_request){.request = *request, .bytes = (int64_t)bytes};
    kept->request.frame = frame_copy_to(&request->frame, kept + 1);
    connection_charge(connection_retain(request->connection), kept->bytes);
    return &kept->request;
}

void request_free(struct request *kept)
{
    if (!kept)
        return;
    struct kept_request *whole = CONTAINER_OF(kept, struct kept_request, request);
    connection_charge(kept->connection, -whole->bytes);
    connection_release(kept->connection);
    free(whole);
}

static size_t write_header(struct buffer *out, int32_t code, int32_t opaque, struct slice remark,
                           const struct fields *fields)
{
    size_t start = frame_begin_answer(out, code, opaque, remark);
    if (fields)
        frame_add_fields(out, fields->items, fields->count);
    frame_end_header(out, start);
    return start;
}

/* Returns the code that it wrote. A frame over the limit would make the peer drop the connection and all its calls. */
static int32_t write_answer(struct buffer *out, int32_t code, int32_t opaque, struct slice remark,
                            const struct fields *fields, struct slice body)
{
    size_t start = write_header(out, code, opaque, remark, fields), bytes = out->len - start + body.len;
    if (LIKELY(bytes <= FRAME_BYTES_MAX)) {
        buffer_add(out, body);
    } else {
        struct error err;
        error_format(&err, ERR_TOO_LARGE, 0, "the answer has %zu bytes, and a frame holds %d", bytes, FRAME_BYTES_MAX);
        out->len = start;
        code = RESP_SYSTEM_ERROR;
        write_header(out, code, opaque, slice_of(err.text), NULL);
    }
    frame_end(out, start);
    return code;
}

void request_answer_with(const struct request *request, int32_t code, struct slice remark, const struct fields *fields,
                         struct slice body)
{
    struct connection *connection = request->connection;
    if (request_is_one_way(request)) {
        request_was_answered(request, code);
    } else if (selector_is_current(connection_selector(connection))) {
        struct buffer *out = connection_output(connection);
        request_was_answered(request, write_answer(out, code, request->frame.opaque, remark, fields, body));
    } else {
        /* The hook comes first, so that whoever has the answer finds it counted. */
        struct buffer out = {0};
        request_was_answered(request, write_answer(&out, code, request->frame.opaque, remark, fields, body));
        connection_send(connection, &out);
    }
}

void request_answer(const struct request *request, const struct fields *fields, struct slice body)
{
    request_answer_with(request, RESP_SUCCESS, SLICE(""), fields, body);
}

void request_fail(const struct request *request, const struct error *err)
{
    request_answer_with(request, response_code_of(err), slice_of(err->text), NULL, SLICE(""));
}

void request_fail_unknown(const struct request *request)
{
    struct error err;
    error_format(&err, ERR_UNSUPPORTED, 0, "request code %d is not supported", request->frame.code);
    request_fail(request, &err);
}

int32_t response_code_of(const struct error *err)
{
    switch (err->kind) {
    case ERR_REFUSED:
        return err->code;
    case ERR_INVALID:
    case ERR_TOO_LARGE:
        return err->code ? err->code : RESP_INVALID_PARAMETER;
    case ERR_UNSUPPORTED:
        return RESP_NOT_SUPPORTED;
    case ERR_BUSY:
        return RESP_SYSTEM_BUSY;
    case ERR_UNAVAILABLE:
        return RESP_SERVICE_NOT_AVAILABLE;
    default:
        return RESP_SYSTEM_ERROR;
    }
}
