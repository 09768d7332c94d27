/* Reading messages. */
#include <stdio.h>

#include "client/message/message.h"
#include "common/system/address.h"

/* The NUL-terminated twin of a name or value. */
static const char *text_of(const rmq_message *message, struct slice part)
{
    return part.len ? (const char *)part.data + message->properties.len + 1 : NULL;
}

bool rmq_message_next_property(const rmq_message *message, size_t *cursor, const char **name, const char **value)
{
    struct slice rest = slice_skip(message->properties, MIN(*cursor, message->properties.len));
    struct property property;
    if (!properties_next(&rest, &property))
        return false;
    *cursor = message->properties.len - rest.len;
    *name = text_of(message, property.name);
    *value = text_of(message, property.value);
    return true;
}

const char *rmq_message_property(const rmq_message *message, const char *name)
{
    return text_of(message, properties_get(message->properties, slice_of(name)));
}

const char *rmq_message_id(const rmq_message *message)
{
    const char *id = text_of(message, properties_get(message->properties, PROPERTY_UNIQUE_KEY));
    return id ? id : message->offset_id;
}

const char *rmq_message_tag(const rmq_message *message)
{
    return text_of(message, properties_get(message->properties, PROPERTY_TAGS));
}

const char *rmq_message_keys(const rmq_message *message)
{
    return text_of(message, properties_get(message->properties, PROPERTY_KEYS));
}

const char *rmq_message_topic(const rmq_message *message)
{
    return message->topic;
}

const void *rmq_message_body(const rmq_message *message)
{
    return message->body.data;
}

size_t rmq_message_body_size(const rmq_message *message)
{
    return message->body.len;
}

int32_t rmq_message_flag(const rmq_message *message)
{
    return message->flag;
}

const rmq_queue *rmq_message_queue(const rmq_message *message)
{
    return message->queue.topic ? &message->queue : NULL;
}

int64_t rmq_message_queue_offset(const rmq_message *message)
{
    return message->stored.queue_offset;
}

int64_t rmq_message_log_offset(const rmq_message *message)
{
    return message->stored.log_offset;
}

int64_t rmq_message_born_time(const rmq_message *message)
{
    return message->stored.born_ms;
}

int64_t rmq_message_store_time(const rmq_message *message)
{
    return message->stored.store_ms;
}

int32_t rmq_message_retry_count(const rmq_message *message)
{
    return message->stored.reconsume_times;
}

int64_t rmq_message_detail(const rmq_message *message, rmq_detail detail)
{
    switch (detail) {
    case RMQ_DETAIL_STORED_SIZE:
        return message->stored.size_bytes;
    case RMQ_DETAIL_BODY_CRC:
        return message->stored.body_crc;
    case RMQ_DETAIL_SYSTEM_FLAG:
        return message->stored.sys_flag;
    case RMQ_DETAIL_TRANSACTION_OFFSET:
        return message->stored.half_offset;
    }
    return 0;
}

_Static_assert(RMQ_TEXT_SIZE > OFFSET_ID_BYTES_MAX && RMQ_TEXT_SIZE >= HOST_TEXT_BYTES, "the public size is fixed");

const char *rmq_message_offset_id(const rmq_message *message, char text[RMQ_TEXT_SIZE])
{
    if (!message->queue.topic)
        return NULL;
    *offset_id_encode(&message->stored.store_host, message->stored.log_offset, (uint8_t *)text) = '\0';
    return text;
}

const char *rmq_message_born_host(const rmq_message *message, char text[RMQ_TEXT_SIZE])
{
    return message->queue.topic ? host_format(&message->stored.born_host, text) : NULL;
}

const char *rmq_message_store_host(const rmq_message *message, char text[RMQ_TEXT_SIZE])
{
    return message->queue.topic ? host_format(&message->stored.store_host, text) : NULL;
}
