#include "common/base/buffer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/text.h"

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

bool buffer_grow(struct buffer *buffer, size_t more_bytes)
{
    enum {
        CAPACITY_MIN = 256
    };
    size_t capacity = MAX(buffer->len + more_bytes + 1, MAX(buffer->capacity * 2, CAPACITY_MIN));
    uint8_t *data = more_bytes < SIZE_MAX / 4 ? realloc(buffer->data, capacity) : NULL;
    if (!data) {
        buffer->failed = true;
        return false;
    }
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

void buffer_add_decimal(struct buffer *buffer, int64_t value)
{
    uint8_t *room = buffer_reserve(buffer, DECIMAL_BYTES_MAX);
    if (room)
        buffer_commit(buffer, put_decimal(room, value));
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int len = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    uint8_t *room = len < 0 ? NULL : buffer_reserve(buffer, (size_t)len + 1);
    if (!room) {
        buffer->failed = true;
        return;
    }
    va_start(arguments, format);
    vsnprintf((char *)room, (size_t)len + 1, format, arguments);
    va_end(arguments);
    buffer_commit(buffer, room + len);
}

void buffer_add_json_escaped(struct buffer *buffer, struct slice text)
{
    uint8_t *out = buffer_reserve(buffer, text.len * (sizeof "\\u0000" - 1));
    if (!out)
        return;
    for (size_t i = 0; i < text.len; i++) {
        uint8_t byte = text.data[i];
        if (UNLIKELY(byte < ' ')) {
            out = put_hex(put_slice(out, SLICE("\\u00")), (struct slice){&text.data[i], 1});
            continue;
        }
        if (UNLIKELY(byte == '"' || byte == '\\'))
            *out++ = '\\';
        *out++ = byte;
    }
    buffer_commit(buffer, out);
}

void buffer_consume(struct buffer *buffer, size_t bytes)
{
    ASSERT(bytes <= buffer->len);
    buffer->len -= bytes;
    if (bytes && buffer->len)
        memmove(buffer->data, buffer->data + bytes, buffer->len);
}

void buffer_add_utf8(struct buffer *buffer, uint32_t code_point)
{
    uint8_t bytes[4];
    buffer_add(buffer, (struct slice){bytes, (size_t)(put_utf8(bytes, code_point) - bytes)});
}
