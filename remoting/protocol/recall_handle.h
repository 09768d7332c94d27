/* What names a timer message for a recall: URL-safe Base64 of "v1 topic broker time UNIQ_KEY", as in Java. */
#pragma once

#include "common/base/base64.h"
#include "common/base/buffer.h"

enum {
    RECALL_HANDLE_BYTES_MAX = 2 * KIB
};

struct recall_handle {
    struct slice topic, broker_name, unique_key;
    int64_t due_ms;
};

/* Adds nothing if the names are too long. */
void recall_handle_encode(const struct recall_handle *handle, struct buffer *out);

struct recall_handle_room {
    uint8_t bytes[BASE64_DECODED_BYTES(RECALL_HANDLE_BYTES_MAX)];
};

/* The slices of `out` lie in `room`. */
MUST_CHECK bool recall_handle_decode(struct slice text, struct recall_handle_room *room, struct recall_handle *out);
