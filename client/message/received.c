/* From a broker's record to a message. */
#include <inttypes.h>

#include "client/core/namespace.h"
#include "client/message/message.h"
#include "common/message/compress.h"
#include "common/message/hash.h"

static bool make(const struct record *record, struct slice body, const char *broker, const char *retry_topic,
                 const rmq_config *config, rmq_message **out)
{
    struct name topic, queue_topic;
    struct message_parts parts = {.body = body, .properties = record->properties, .broker = slice_of(broker)};
    parts.topic = parts.queue_topic = slice_of(namespace_strip(config->name_space, record->topic, &queue_topic));
    if (retry_topic && slice_equal(record->topic, slice_of(retry_topic))) {
        struct slice first = properties_get(record->properties, PROPERTY_RETRY_TOPIC);
        if (first.len)
            parts.topic = slice_of(namespace_strip(config->name_space, first, &topic));
    }
    uint8_t id[OFFSET_ID_BYTES_MAX];
    if (properties_get(record->properties, PROPERTY_UNIQUE_KEY).len == 0)
        parts.offset_id =
            (struct slice){id, (size_t)(offset_id_encode(&record->store_host, record->log_offset, id) - id)};
    rmq_message *message = message_make(&parts);
    if (!message)
        return false;
    message->flag = record->flag;
    message->queue.id = record->queue_id;
    message->stored = *record;
    message->stored.body = message->stored.topic = message->stored.properties = (struct slice){0};
    message->has_spent_delay = true;
    *out = message;
    return true;
}

bool message_of_record(const struct record *record, const char *broker, const char *retry_topic,
                       const rmq_config *config, rmq_message **out, struct error *err)
{
    if (record->topic.len == 0 || memchr(record->topic.data, '\0', record->topic.len))
        return error_set(err, ERR_DAMAGED, "the record's topic is malformed");
    uint32_t crc = crc32_masked(record->body);
    if (crc != record->body_crc)
        return error_set(err, ERR_DAMAGED, "the body's checksum is %" PRIu32 ", but the record says %" PRIu32, crc,
                         record->body_crc);
    if (record->sys_flag & SYS_NEED_UNWRAP)
        return error_set(err, ERR_UNSUPPORTED, "batch consume queues are not supported");
    if (!(record->sys_flag & SYS_COMPRESSED))
        return make(record, record->body, broker, retry_topic, config, out) || error_no_memory(err);
    struct buffer body = {0};
    bool done = body_inflate(record->sys_flag, record->body, (size_t)config->inflated_bytes_max, &body, err) &&
                (make(record, buffer_slice(&body), broker, retry_topic, config, out) || error_no_memory(err));
    buffer_free(&body);
    return done;
}
