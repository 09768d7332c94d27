#include "remoting/protocol/recall_handle.h"

#include "common/base/text.h"
#include "common/message/properties.h"

void recall_handle_encode(const struct recall_handle *handle, struct buffer *out)
{
    uint8_t plain[RECALL_HANDLE_BYTES_MAX / 4 * 3], text[BASE64_TEXT_BYTES(sizeof plain)];
    size_t names_bytes = handle->topic.len + handle->broker_name.len + handle->unique_key.len;
    if (names_bytes + DECIMAL_BYTES_MAX + SLICE("v1    ").len > sizeof plain)
        return;
    uint8_t *end = put_slice(put_slice(put_slice(plain, SLICE("v1 ")), handle->topic), SLICE(" "));
    end = put_decimal(put_slice(put_slice(end, handle->broker_name), SLICE(" ")), handle->due_ms);
    end = put_slice(put_slice(end, SLICE(" ")), handle->unique_key);
    size_t len = (size_t)(put_base64(text, (struct slice){plain, (size_t)(end - plain)}) - text);
    for (size_t i = 0; i < len; i++)
        if (text[i] == '+' || text[i] == '/')
            text[i] = text[i] == '+' ? '-' : '_';
    buffer_add(out, (struct slice){text, len});
}

bool recall_handle_decode(struct slice text, struct recall_handle_room *room, struct recall_handle *out)
{
    struct slice rest, version, time;
    if (text.len > RECALL_HANDLE_BYTES_MAX || !base64_decode(text, room->bytes, &rest) ||
        !take_until(&rest, ' ', &version) || !take_until(&rest, ' ', &out->topic) ||
        !take_until(&rest, ' ', &out->broker_name) || !take_until(&rest, ' ', &time))
        return false;
    out->unique_key = rest;
    return slice_equal(version, SLICE("v1")) && text_to_int(time, &out->due_ms) && rest.len > 0 &&
           !memchr(rest.data, PROPERTY_NAME_END, rest.len) && !memchr(rest.data, PROPERTY_VALUE_END, rest.len);
}
