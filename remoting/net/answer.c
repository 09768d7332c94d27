#include "remoting/net/answer.h"

enum {
    BODY_BYTES_MAX = FRAME_BYTES_MAX - 4 * KIB
};

bool request_require(const struct request *request, const char *key, struct slice *value, struct error *err)
{
    *value = frame_field(&request->frame, slice_of(key));
    return value->len > 0 || error_set(err, ERR_INVALID, "the field %s is missing", key);
}

bool request_says(const struct request *request, const char *key)
{
    return text_equal_any_case(frame_field(&request->frame, slice_of(key)), SLICE("true"));
}

bool answer_success(const struct request *request)
{
    request_answer(request, NULL, SLICE(""));
    return true;
}

bool answer_buffer(const struct request *request, const struct fields *fields, struct buffer *body, struct error *err)
{
    bool whole = !body->failed || error_no_memory(err);
    whole =
        whole && (body->len <= BODY_BYTES_MAX ||
                  error_refuse(err, RESP_SYSTEM_ERROR, "the answer has %zu bytes, more than a frame holds", body->len));
    if (whole)
        request_answer(request, fields, buffer_slice(body));
    buffer_free(body);
    return whole;
}

bool answer_json(const struct request *request, json_t *body, struct error *err)
{
    struct buffer text = {0};
    json_write(body, JSON_FORM_JAVA, &text);
    json_decref(body);
    return answer_buffer(request, NULL, &text, err);
}
