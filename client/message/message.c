/* Making and changing messages. */
#include "client/message/message.h"

#include <stdio.h>
#include <stdlib.h>

#include "client/core/errors.h"
#include "client/core/queues.h"
#include "common/base/text.h"

static char *put_text(char **room, struct slice text)
{
    char *start = *room;
    *put_slice((uint8_t *)start, text) = '\0';
    *room += text.len + 1;
    return start;
}

static size_t properties_room_bytes(struct slice properties)
{
    return 2 * (properties.len + 1);
}

static struct slice put_properties(char **room, struct slice properties)
{
    struct slice kept = {(uint8_t *)put_text(room, properties), properties.len};
    uint8_t *texts = (uint8_t *)put_text(room, properties);
    /* Blocks of a fixed length become vector code at -O2. */
    enum {
        BLOCK_BYTES = 16
    };
    size_t i = 0;
    for (; i + BLOCK_BYTES <= properties.len; i += BLOCK_BYTES) {
        uint8_t *block = texts + i;
        for (size_t j = 0; j < BLOCK_BYTES; j++)
            block[j] = block[j] <= PROPERTY_VALUE_END ? 0 : block[j];
    }
    for (; i < properties.len; i++)
        texts[i] = texts[i] <= PROPERTY_VALUE_END ? 0 : texts[i];
    return kept;
}

rmq_message *message_make(const struct message_parts *parts)
{
    enum {
        TEXT_COUNT = 5
    };
    size_t room_bytes = parts->topic.len + parts->body.len + parts->queue_topic.len + parts->broker.len +
                        parts->offset_id.len + TEXT_COUNT + properties_room_bytes(parts->properties);
    rmq_message *message = malloc(sizeof *message + room_bytes);
    if (!message)
        return NULL;
    memset(message, 0, sizeof *message);
    message->room_bytes = room_bytes;
    char *room = message->room;
    message->body = (struct slice){(uint8_t *)put_text(&room, parts->body), parts->body.len};
    message->topic = put_text(&room, parts->topic);
    message->properties = put_properties(&room, parts->properties);
    if (parts->queue_topic.len) {
        message->queue.topic = put_text(&room, parts->queue_topic);
        message->queue.broker = put_text(&room, parts->broker);
    }
    if (parts->offset_id.len)
        message->offset_id = put_text(&room, parts->offset_id);
    return message;
}

static void free_part(const rmq_message *message, const void *part)
{
    if ((uintptr_t)part - (uintptr_t)message->room >= message->room_bytes)
        free((void *)part);
}

void rmq_message_free(rmq_message *message)
{
    if (!message)
        return;
    free_part(message, message->topic);
    free_part(message, message->body.data);
    free_part(message, message->properties.data);
    free(message->target_broker);
    free(message);
}

rmq_error *rmq_message_new(const char *topic, rmq_message **message)
{
    REQUIRE_ARGUMENT(topic);
    REQUIRE_ARGUMENT(message);
    struct error err;
    if (!topic_name_check(slice_of(topic), &err))
        return failure_of(&err);
    rmq_message *made = message_make(&(struct message_parts){.topic = slice_of(topic)});
    if (!made)
        return failure_no_memory(false);
    *message = made;
    return NULL;
}

rmq_error *rmq_message_copy(const rmq_message *message, rmq_message **copy)
{
    REQUIRE_ARGUMENT(message);
    REQUIRE_ARGUMENT(copy);
    rmq_message *made = message_make(&(struct message_parts){
        slice_of(message->topic), message->body, message->properties, slice_of(message->queue.topic),
        slice_of(message->queue.broker), slice_of(message->offset_id)});
    if (!made || (message->target_broker && !(made->target_broker = strdup(message->target_broker)))) {
        rmq_message_free(made);
        return failure_no_memory(false);
    }
    made->flag = message->flag;
    made->target_id = message->target_id;
    made->select = message->select;
    made->select_context = message->select_context;
    made->queue.id = message->queue.id;
    made->stored = message->stored;
    made->has_spent_delay = message->has_spent_delay;
    *copy = made;
    return NULL;
}

rmq_error *rmq_message_new_reply(const rmq_message *request, rmq_message **reply)
{
    REQUIRE_ARGUMENT(request);
    REQUIRE_ARGUMENT(reply);
    struct slice cluster = properties_get(request->properties, PROPERTY_CLUSTER);
    if (!request->queue.topic || !cluster.len || !properties_get(request->properties, PROPERTY_REPLY_TO_CLIENT).len)
        return failure_format(RMQ_ERR_INVALID, "this message is no received request, so it takes no reply");
    struct buffer topic = {0}, properties = {0};
    buffer_printf(&topic, "%.*s_REPLY_TOPIC", SLICE_ARGS(cluster));
    properties_add(&properties, PROPERTY_MESSAGE_TYPE, SLICE("reply"));
    const struct slice echoed[] = {PROPERTY_CORRELATION_ID, PROPERTY_REPLY_TO_CLIENT, PROPERTY_TTL};
    for (size_t i = 0; i < ARRAY_LEN(echoed); i++)
        properties_add(&properties, echoed[i], properties_get(request->properties, echoed[i]));
    struct message_parts parts = {.topic = buffer_slice(&topic), .properties = buffer_slice(&properties)};
    rmq_message *made = topic.failed || properties.failed ? NULL : message_make(&parts);
    buffer_free(&topic);
    buffer_free(&properties);
    /* The broker that took the request is the one that surely knows the requester. */
    if (!made || !(made->target_broker = strdup(request->queue.broker))) {
        rmq_message_free(made);
        return failure_no_memory(false);
    }
    *reply = made;
    return NULL;
}

rmq_error *rmq_message_set_topic(rmq_message *message, const char *topic)
{
    REQUIRE_ARGUMENT(message);
    REQUIRE_ARGUMENT(topic);
    struct error err;
    if (!topic_name_check(slice_of(topic), &err))
        return failure_of(&err);
    char *copy = strdup(topic);
    if (!copy)
        return failure_no_memory(false);
    free_part(message, message->topic);
    message->topic = copy;
    return NULL;
}

rmq_error *rmq_message_set_body(rmq_message *message, const void *body, size_t size)
{
    REQUIRE_ARGUMENT(message);
    if (size)
        REQUIRE_ARGUMENT(body);
    char *room = size < SIZE_MAX / 2 ? malloc(size + 1) : NULL;
    if (!room)
        return failure_no_memory(false);
    struct slice copy = {(uint8_t *)put_text(&room, (struct slice){body, size}), size};
    free_part(message, message->body.data);
    message->body = copy;
    return NULL;
}

bool message_replace_properties(rmq_message *message, struct slice properties)
{
    char *room = malloc(properties_room_bytes(properties));
    if (!room)
        return false;
    struct slice kept = put_properties(&room, properties);
    free_part(message, message->properties.data);
    message->properties = kept;
    return true;
}

/* Drops the `count` properties in `names`, and adds one. */
static rmq_error *change_properties(rmq_message *message, const struct slice *names, size_t count, struct slice name,
                                    struct slice value)
{
    struct buffer changed = {0};
    properties_copy_except(&changed, message->properties, names, count);
    properties_add(&changed, name, value);
    rmq_error *failure = NULL;
    if (changed.len > PROPERTIES_BYTES_MAX)
        failure = failure_format(RMQ_ERR_TOO_LARGE, "the properties would have %zu bytes; a message can hold %d",
                                 changed.len, PROPERTIES_BYTES_MAX);
    else if (changed.failed || !message_replace_properties(message, buffer_slice(&changed)))
        failure = failure_no_memory(false);
    buffer_free(&changed);
    return failure;
}

static bool is_property_text(struct slice text)
{
    for (uint32_t code_point; text.len;) {
        if (!take_utf8(&text, &code_point) || code_point <= PROPERTY_VALUE_END)
            return false;
    }
    return true;
}

rmq_error *rmq_message_set_property(rmq_message *message, const char *name, const char *value)
{
    REQUIRE_ARGUMENT(message);
    struct slice key = slice_of(name);
    if (key.len == 0)
        return failure_format(RMQ_ERR_INVALID, "a property needs a name");
    if (!is_property_text(key) || !is_property_text(slice_of(value)))
        return failure_format(RMQ_ERR_INVALID, "property %s must be UTF-8 without the bytes 1 and 2", PRINTABLE(key));
    return change_properties(message, &key, 1, key, slice_of(value));
}

rmq_error *rmq_message_set_tag(rmq_message *message, const char *tag)
{
    return rmq_message_set_property(message, (const char *)PROPERTY_TAGS.data, tag);
}

rmq_error *rmq_message_set_keys(rmq_message *message, const char *keys)
{
    return rmq_message_set_property(message, (const char *)PROPERTY_KEYS.data, keys);
}

rmq_error *rmq_message_set_sharding_key(rmq_message *message, const char *key)
{
    return rmq_message_set_property(message, (const char *)PROPERTY_SHARDING_KEY.data, key);
}

void rmq_message_set_flag(rmq_message *message, int32_t flag)
{
    message->flag = flag;
}

static rmq_error *set_delay(rmq_message *message, struct slice name, int64_t value)
{
    REQUIRE_ARGUMENT(message);
    if (value < 0)
        return failure_format(RMQ_ERR_INVALID, "a delay cannot be negative");
    const struct slice names[] = {DELAY_PROPERTIES};
    uint8_t digits[DECIMAL_BYTES_MAX];
    struct slice text = {digits, value ? (size_t)(put_decimal(digits, value) - digits) : 0};
    rmq_error *failure = change_properties(message, names, ARRAY_LEN(names), name, text);
    if (!failure)
        message->has_spent_delay = false;
    return failure;
}

rmq_error *rmq_message_set_delay_level(rmq_message *message, int32_t level)
{
    return set_delay(message, PROPERTY_DELAY_LEVEL, level);
}

rmq_error *rmq_message_set_delay_ms(rmq_message *message, int64_t delay_ms)
{
    return set_delay(message, PROPERTY_TIMER_DELAY_MS, delay_ms);
}

rmq_error *rmq_message_set_delivery_time(rmq_message *message, int64_t time_ms)
{
    return set_delay(message, PROPERTY_TIMER_DELIVER_MS, time_ms);
}

rmq_error *rmq_message_set_queue(rmq_message *message, const char *broker, int32_t queue_id)
{
    REQUIRE_ARGUMENT(message);
    struct error err;
    if (broker && !queue_check(&(rmq_queue){message->topic, broker, queue_id}, &err))
        return failure_of(&err);
    char *copy = broker ? strdup(broker) : NULL;
    if (broker && !copy)
        return failure_no_memory(false);
    free(message->target_broker);
    message->target_broker = copy;
    message->target_id = queue_id;
    return NULL;
}

void rmq_message_set_selector(rmq_message *message, rmq_select_fn *select, void *context)
{
    message->select = select;
    message->select_context = context;
}

void rmq_message_set_retry_level(rmq_message *message, int32_t level)
{
    message->retry_level = MAX(level, RMQ_RETRY_NEVER);
}
