#include "client/producer/send.h"

#include <stdlib.h>

#include "client/producer/producer.h"
#include "common/message/batch.h"
#include "common/message/compress.h"
#include "common/message/hash.h"

/* What a send is put together from. */
struct draft {
    rmq_producer *producer;
    enum send_kind kind;
    int64_t born_ms;
    struct name topic;
    struct buffer ids, properties, packed;
    struct slice body;
    size_t body_bytes;
    int32_t sys_flag;
};

/* The library sets the first few on every send. Brokers set the others, and would misread them if they came back. */
static void copy_properties(const rmq_message *message, struct buffer *out)
{
    enum {
        OWN_COUNT = 3,
        DELAY_COUNT = 4
    };
    if (message->properties.len == 0)
        return;
    const struct slice names[] = {
        PROPERTY_TRANSACTION,      PROPERTY_PRODUCER_GROUP,   PROPERTY_INSTANCE_ID,  PROPERTY_UNIQUE_KEY,
        PROPERTY_TRANSACTION_ID,   PROPERTY_CHECK_TIMES,      PROPERTY_REAL_TOPIC,   PROPERTY_REAL_QUEUE_ID,
        PROPERTY_RETRY_TOPIC,      PROPERTY_ORIGIN_ID,        PROPERTY_TIMER_OUT_MS, PROPERTY_TIMER_ENQUEUE_MS,
        PROPERTY_TIMER_DEQUEUE_MS, PROPERTY_TIMER_ROLL_TIMES, PROPERTY_CLUSTER,      PROPERTY_REGION,
        PROPERTY_TRACE_ON,         PROPERTY_RECORD_CRC,       PROPERTY_WAIT,         PROPERTY_PREPARED_QUEUE_OFFSET,
        DELAY_PROPERTIES,
    };
    size_t count = message->queue.topic ? ARRAY_LEN(names) - (message->has_spent_delay ? 0 : DELAY_COUNT) : OWN_COUNT;
    properties_copy_except(out, message->properties, names, count);
}

static void stamp_properties(struct draft *draft, const rmq_message *message)
{
    const rmq_client *client = &draft->producer->client;
    struct buffer *out = &draft->properties;
    out->len = 0;
    copy_properties(message, out);
    uint8_t id[UNIQUE_KEY_BYTES];
    if (out->len == 0 || properties_get(buffer_slice(out), PROPERTY_UNIQUE_KEY).len == 0)
        properties_add(out, PROPERTY_UNIQUE_KEY, unique_keys_next(&draft->producer->keys, draft->born_ms, id));
    properties_add(out, PROPERTY_INSTANCE_ID, slice_of(client->config.name_space));
    if (draft->kind == SEND_HALF) {
        properties_add(out, PROPERTY_TRANSACTION, SLICE("true"));
        properties_add(out, PROPERTY_PRODUCER_GROUP, slice_of(client->group.text));
    }
}

static bool has_delay(struct slice properties)
{
    const struct slice names[] = {DELAY_PROPERTIES};
    for (size_t i = 0; i < ARRAY_LEN(names); i++) {
        struct slice value = properties_get(properties, names[i]);
        if (value.len && !slice_equal(value, SLICE("0")))
            return true;
    }
    return false;
}

static bool check_size(const struct draft *draft, const char *what, size_t bytes, struct error *err)
{
    int32_t bytes_max = draft->producer->client.config.body_bytes_max;
    return bytes <= (size_t)bytes_max ||
           error_set(err, ERR_TOO_LARGE, "the %s has %zu bytes, and maxMessageSize allows %d", what, bytes, bytes_max);
}

/* Leaves its properties in the draft. */
static bool add_message(struct draft *draft, const rmq_message *message, struct error *err)
{
    if (message->body.len == 0 && draft->kind != SEND_NOTHING)
        return error_set(err, ERR_INVALID, "the body is empty, which brokers refuse");
    if (!check_size(draft, "body", message->body.len, err))
        return false;
    stamp_properties(draft, message);
    struct slice properties = buffer_slice(&draft->properties);
    if (properties.len > PROPERTIES_BYTES_MAX)
        return error_set(err, ERR_TOO_LARGE, "the properties have %zu bytes, and a message can hold %d", properties.len,
                         PROPERTIES_BYTES_MAX);
    if ((draft->kind == SEND_BATCH || draft->kind == SEND_HALF) && has_delay(properties))
        return error_set(err, ERR_INVALID, "a message in a batch or a transaction cannot be delayed");
    draft->body_bytes += message->body.len;
    return !draft->properties.failed || error_no_memory(err);
}

static bool pack_batch(struct draft *draft, const rmq_message *const *messages, size_t count, struct error *err)
{
    for (size_t i = 0; i < count; i++) {
        if (strcmp(messages[i]->topic, messages[0]->topic) != 0)
            return error_set(err, ERR_INVALID, "a batch has one topic, but this has %s and %s", messages[0]->topic,
                             messages[i]->topic);
        if (!add_message(draft, messages[i], err))
            return error_wrap(err, "message %zu of the batch", i);
        struct slice properties = buffer_slice(&draft->properties);
        batch_add(&draft->packed, &(struct batch_entry){messages[i]->flag, messages[i]->body, properties});
        if (i > 0)
            buffer_add_byte(&draft->ids, ',');
        buffer_add(&draft->ids, properties_get(properties, PROPERTY_UNIQUE_KEY));
        if (!check_size(draft, "batch", draft->packed.len, err))
            return false;
    }
    draft->properties.len = 0;
    properties_add(&draft->properties, PROPERTY_WAIT, SLICE("true"));
    draft->body = buffer_slice(&draft->packed);
    return !(draft->packed.failed || draft->ids.failed) || error_no_memory(err);
}

static bool pack_one(struct draft *draft, const rmq_message *message, struct error *err)
{
    static const int32_t codecs[] = {
        [CHOICE_ZLIB] = SYS_CODEC_ZLIB, [CHOICE_LZ4] = SYS_CODEC_LZ4, [CHOICE_ZSTD] = SYS_CODEC_ZSTD};
    const rmq_config *config = &draft->producer->client.config;
    if (!add_message(draft, message, err))
        return false;
    draft->body = message->body;
    draft->sys_flag = draft->kind == SEND_HALF ? SYS_TRANSACTION_PREPARED : 0;
    if (config->codec == CHOICE_NO_CODEC || message->body.len <= (size_t)config->compress_over_bytes)
        return true;
    if (!body_compress(codecs[config->codec], message->body, &draft->packed, err))
        return false;
    if (draft->packed.len < message->body.len) {
        draft->body = buffer_slice(&draft->packed);
        draft->sys_flag |= SYS_COMPRESSED | codecs[config->codec];
    }
    return true;
}

static struct slice keep(char **room, struct slice text)
{
    uint8_t *start = (uint8_t *)*room;
    *put_slice(start, text) = '\0';
    *room += text.len + 1;
    return (struct slice){start, text.len};
}

static struct send *assemble(const struct draft *draft, const rmq_message *first, size_t count)
{
    enum {
        TEXT_COUNT = 5
    };
    struct slice properties = buffer_slice(&draft->properties), topic = slice_of(draft->topic.text);
    struct slice id = draft->ids.len ? buffer_slice(&draft->ids) : properties_get(properties, PROPERTY_UNIQUE_KEY);
    struct slice broker = slice_of(first->target_broker),
                 key = properties_get(first->properties, PROPERTY_SHARDING_KEY);
    size_t bytes =
        sizeof(struct send) + topic.len + id.len + broker.len + properties.len + draft->body.len + TEXT_COUNT;
    struct send *send = malloc(bytes);
    if (!send)
        return NULL;
    *send = (struct send){
        .producer = draft->producer,
        .kind = draft->kind,
        .born_ms = draft->born_ms,
        .flag = first->flag,
        .sys_flag = draft->sys_flag,
        .queue_id = first->target_id,
        .sharding_hash = java_hash(0, key),
        .has_sharding_key = key.len > 0,
        .is_reply = slice_equal(properties_get(first->properties, PROPERTY_MESSAGE_TYPE), SLICE("reply")) &&
                    !first->queue.topic && draft->kind != SEND_BATCH,
        .message_count = count,
        .body_bytes = draft->body_bytes,
        .held_bytes = bytes,
    };
    char *room = (char *)(send + 1);
    send->topic_name = (const char *)keep(&room, topic).data;
    send->id = (const char *)keep(&room, id).data;
    send->target_broker = broker.len ? (const char *)keep(&room, broker).data : NULL;
    send->properties = keep(&room, properties);
    send->body = keep(&room, draft->body);
    return send;
}

static bool build(struct draft *draft, const rmq_message *const *messages, size_t count, struct send **out,
                  struct error *err)
{
    if (!namespace_topic(draft->producer->client.config.name_space, messages[0]->topic, &draft->topic, err))
        return false;
    if (!(draft->kind == SEND_BATCH ? pack_batch(draft, messages, count, err) : pack_one(draft, messages[0], err)))
        return false;
    return (*out = assemble(draft, messages[0], count)) || error_no_memory(err);
}

static void free_copies(rmq_message **copies, size_t count)
{
    for (size_t i = 0; i < count; i++)
        rmq_message_free(copies[i]);
    free(copies);
}

bool send_stamp(rmq_producer *producer, rmq_message *copy)
{
    struct draft draft = {.producer = producer, .kind = SEND_PLAIN, .born_ms = clock_wall_ms()};
    stamp_properties(&draft, copy);
    bool done = !draft.properties.failed && message_replace_properties(copy, buffer_slice(&draft.properties));
    buffer_free(&draft.properties);
    copy->queue = (rmq_queue){0};
    return done;
}

/* NULL: no memory. */
static rmq_message **make_copies(rmq_producer *producer, const rmq_message *const *messages, size_t count)
{
    rmq_message **copies = calloc(count, sizeof(rmq_message *));
    for (size_t i = 0; copies && i < count; i++) {
        rmq_error_free(rmq_message_copy(messages[i], &copies[i]));
        if (!copies[i] || !send_stamp(producer, copies[i])) {
            free_copies(copies, count);
            return NULL;
        }
    }
    return copies;
}

static void end_copies(const rmq_config *config, rmq_message **copies, size_t count, const rmq_receipt *receipt,
                       const rmq_error *failure)
{
    for (size_t i = 0; config->after_send && i < count; i++)
        config->after_send(config->send_context, copies[i], receipt, failure);
    free_copies(copies, count);
}

static bool build_from_copies(struct draft *draft, const rmq_message *const *messages, size_t count, struct send **out,
                              struct error *err)
{
    const rmq_config *config = &draft->producer->client.config;
    rmq_message **copies = make_copies(draft->producer, messages, count);
    if (!copies)
        return error_no_memory(err);
    for (size_t i = 0; config->before_send && i < count; i++)
        config->before_send(config->send_context, copies[i]);
    if (!build(draft, (const rmq_message *const *)copies, count, out, err)) {
        rmq_error failure;
        failure_init(&failure, err);
        end_copies(config, copies, count, NULL, &failure);
        return false;
    }
    (*out)->copies = copies;
    for (size_t i = 0; i < count; i++)
        (*out)->held_bytes += message_bytes(copies[i]) + copies[i]->body.len;
    return true;
}

bool send_make(rmq_producer *producer, enum send_kind kind, const rmq_message *const *messages, size_t count,
               struct send **out, struct error *err)
{
    const rmq_config *config = &producer->client.config;
    struct draft draft = {.producer = producer, .kind = kind, .born_ms = clock_wall_ms()};
    bool needs_copies = kind != SEND_NOTHING && (config->before_send || config->after_send || messages[0]->select);
    bool made = (needs_copies ? build_from_copies : build)(&draft, messages, count, out, err);
    buffer_free(&draft.ids);
    buffer_free(&draft.properties);
    buffer_free(&draft.packed);
    return made;
}

void send_end(struct send *send, const rmq_receipt *receipt, const rmq_error *failure)
{
    if (send->copies)
        end_copies(&send->producer->client.config, send->copies, send->message_count, failure ? NULL : receipt,
                   failure);
    if (send->sent)
        send->sent(send->context, receipt, failure);
    free(send);
}
