/* A growing run of bytes; all zeros is an empty one.
 * A failed allocation sets `failed` and drops that write, so a writer checks once, at the end. */
#pragma once

#include "common/base/slice.h"

struct buffer {
    uint8_t *data;
    size_t len, capacity;
    bool failed;
};

void buffer_free(struct buffer *buffer);
bool buffer_grow(struct buffer *buffer, size_t more_bytes);

/* Returns room for `bytes` after the content, or NULL. Write there, then call buffer_commit. */
static inline uint8_t *buffer_reserve(struct buffer *buffer, size_t bytes)
{
    if (UNLIKELY(bytes >= buffer->capacity - buffer->len) && !buffer_grow(buffer, bytes))
        return NULL;
    return buffer->data + buffer->len;
}

static inline void buffer_commit(struct buffer *buffer, const uint8_t *end)
{
    buffer->len = (size_t)(end - buffer->data);
}

static inline void buffer_add(struct buffer *buffer, struct slice bytes)
{
    uint8_t *room = buffer_reserve(buffer, bytes.len);
    if (LIKELY(room))
        buffer_commit(buffer, put_slice(room, bytes));
}

static inline void buffer_add_byte(struct buffer *buffer, uint8_t byte)
{
    buffer_add(buffer, (struct slice){&byte, 1});
}

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return (struct slice){buffer->data, buffer->len};
}

void buffer_add_decimal(struct buffer *buffer, int64_t value);
void buffer_add_utf8(struct buffer *buffer, uint32_t code_point);
void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2, 3);

/* Adds `text` as the inside of a JSON string: without the quotes. */
void buffer_add_json_escaped(struct buffer *buffer, struct slice text);

/* Drops the first `bytes` and moves the rest to the front. */
void buffer_consume(struct buffer *buffer, size_t bytes);
