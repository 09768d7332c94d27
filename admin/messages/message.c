#include "admin/messages/message.h"

#include <iconv.h>
#include <inttypes.h>

#include "common/base/base64.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/message/compress.h"
#include "common/message/properties.h"
#include "common/system/address.h"

const struct column message_line_columns[] = {
    {"stored", "STORED", CELL_TIME, 23},  {"broker", "BROKER", CELL_TEXT, 10},
    {"queueId", "QUEUE", CELL_NUMBER, 5}, {"offset", "OFFSET", CELL_NUMBER, 9},
    {"tag", "TAG", CELL_TEXT, 8},         {"keys", "KEYS", CELL_TEXT, 12},
    {"body", "BODY", CELL_TEXT, 0},       {0},
};

const struct column message_record_columns[] = {
    {"id", .title = "Id"},
    {"offsetId", .title = "Offset id"},
    {"topic", .title = "Topic"},
    {"broker", .title = "Broker"},
    {"queueId", .title = "Queue"},
    {"offset", .title = "Offset"},
    {"tag", .title = "Tag"},
    {"keys", .title = "Keys"},
    {"born", "Born", .kind = CELL_TIME},
    {"bornHost", .title = "Born at"},
    {"stored", "Stored", .kind = CELL_TIME},
    {"storeHost", .title = "Stored at"},
    {"retries", .title = "Retries"},
    {"properties", .title = "Properties"},
    {"body", .title = "Body"},
    {0},
};

static void set_body(json_t *row, struct slice body)
{
    bool has_nul = body.len && memchr(body.data, 0, body.len);
    json_t *text = has_nul ? NULL : json_stringn(body.len ? (const char *)body.data : "", body.len);
    json_object_del(row, text ? "bodyBase64" : "body");
    if (text) {
        json_object_set_new(row, "body", text);
        return;
    }
    uint8_t *encoded = must_alloc(BASE64_TEXT_BYTES(body.len));
    size_t len = (size_t)(put_base64(encoded, body) - encoded);
    json_object_set_new(row, "bodyBase64", json_stringn_nocheck((const char *)encoded, len));
    free(encoded);
}

/* `record` has a plain body. */
static json_t *row_of(const struct record *record, const char *broker)
{
    uint8_t room[OFFSET_ID_BYTES_MAX];
    struct slice offset_id = {room, (size_t)(offset_id_encode(&record->store_host, record->log_offset, room) - room)};
    struct slice id = properties_get(record->properties, PROPERTY_UNIQUE_KEY), rest = record->properties;
    json_auto_t *properties = json_object();
    for (struct property property; properties_next(&rest, &property);) {
        json_auto_t *name = json_from_slice(property.name);
        ROW_SET(properties, PAIR(text_of(name), property.value));
    }
    json_t *row =
        ROW(PAIR("topic", record->topic), PAIR("broker", broker), PAIR("queueId", record->queue_id),
            PAIR("offset", record->queue_offset), PAIR("id", id.len ? id : offset_id), PAIR("offsetId", offset_id),
            PAIR("tag", json_object_get(properties, "TAGS")), PAIR("keys", json_object_get(properties, "KEYS")),
            PAIR("stored", record->store_ms), PAIR("born", record->born_ms),
            PAIR("storeHost", HOST_TEXT(&record->store_host)), PAIR("bornHost", HOST_TEXT(&record->born_host)),
            PAIR("retries", record->reconsume_times), PAIR("flag", record->flag), PAIR("properties", properties));
    set_body(row, record->body);
    return row;
}

json_t *message_row_of_record(const struct record *record, const char *broker)
{
    struct record plain = *record;
    struct buffer inflated = {0};
    struct error err;
    if (record->sys_flag & SYS_COMPRESSED) {
        if (body_inflate(record->sys_flag, record->body, BODY_BYTES_MAX, &inflated, &err))
            plain.body = buffer_slice(&inflated);
        else
            output_warning("showing the body at log offset %" PRId64 " as stored: %s", record->log_offset, err.text);
    }
    json_t *row = row_of(&plain, broker);
    buffer_free(&inflated);
    return row;
}

static struct host host_of_text(const char *text)
{
    struct host host;
    return host_parse(slice_of(text), &host) ? host : (struct host){0};
}

json_t *message_row(const rmq_message *message)
{
    const rmq_queue *queue = rmq_message_queue(message);
    struct buffer properties = {0};
    const char *name, *value;
    for (size_t cursor = 0; rmq_message_next_property(message, &cursor, &name, &value);)
        properties_add(&properties, slice_of(name), slice_of(value));
    must_succeed(!properties.failed);
    char text[RMQ_TEXT_SIZE];
    struct record record = {
        .body = {rmq_message_body(message), rmq_message_body_size(message)},
        .topic = slice_of(queue->topic),
        .properties = buffer_slice(&properties),
        .queue_id = queue->id,
        .queue_offset = rmq_message_queue_offset(message),
        .log_offset = rmq_message_log_offset(message),
        .born_ms = rmq_message_born_time(message),
        .store_ms = rmq_message_store_time(message),
        .flag = rmq_message_flag(message),
        .reconsume_times = rmq_message_retry_count(message),
    };
    record.born_host = host_of_text(rmq_message_born_host(message, text));
    record.store_host = host_of_text(rmq_message_store_host(message, text));
    json_t *row = row_of(&record, queue->broker);
    buffer_free(&properties);
    return row;
}

bool message_body(const json_t *row, struct buffer *out, struct error *err)
{
    struct slice encoded = json_get_slice(row, "bodyBase64");
    if (encoded.len == 0) {
        buffer_add(out, json_get_slice(row, "body"));
        return !out->failed || error_no_memory(err);
    }
    struct slice body;
    if (!base64_decode(encoded, must(buffer_reserve(out, BASE64_DECODED_BYTES(encoded.len))), &body))
        return error_set(err, ERR_INVALID, "\"bodyBase64\" is not Base64");
    buffer_commit(out, body.data + body.len);
    return true;
}

static bool property_is_spent(struct slice name)
{
    const struct slice names[] = {
        PROPERTY_UNIQUE_KEY,
        PROPERTY_WAIT,
        PROPERTY_CLUSTER,
        PROPERTY_REGION,
        PROPERTY_TRACE_ON,
        PROPERTY_POP_RECEIPT,
        PROPERTY_RECORD_CRC,
        PROPERTY_REAL_TOPIC,
        PROPERTY_REAL_QUEUE_ID,
        PROPERTY_DELAY_LEVEL,
        PROPERTY_RETRY_TOPIC,
        PROPERTY_RECONSUME_TIMES,
        PROPERTY_MAX_RECONSUME_TIMES,
        PROPERTY_TRANSACTION,
        PROPERTY_PRODUCER_GROUP,
        PROPERTY_TRANSACTION_ID,
        PROPERTY_CHECK_TIMES,
        PROPERTY_CHECK_IMMUNITY_SEC,
        PROPERTY_PREPARED_QUEUE_OFFSET,
        PROPERTY_TIMER_DELAY_SEC,
        PROPERTY_TIMER_DELAY_MS,
        PROPERTY_TIMER_DELIVER_MS,
        PROPERTY_TIMER_OUT_MS,
        PROPERTY_TIMER_ENQUEUE_MS,
        PROPERTY_TIMER_DEQUEUE_MS,
        PROPERTY_TIMER_ROLL_TIMES,
        PROPERTY_TIMER_CANCEL_KEY,
        SLICE("MIN_OFFSET"),
        SLICE("MAX_OFFSET"),
        SLICE("CONSUME_START_TIME"),
    };
    for (size_t i = 0; i < ARRAY_LEN(names); i++)
        if (slice_equal(name, names[i]))
            return true;
    return false;
}

static bool fill_message(rmq_message *message, const json_t *row, struct slice body, struct error *err)
{
    if (body.len == 0)
        return error_set(err, ERR_INVALID, "the message has no \"body\" or \"bodyBase64\"");
    FOR_EACH_MEMBER(name, json_object_get(row, "properties"))
        if (!property_is_spent(slice_of(name)) &&
            !library_ok(rmq_message_set_property(message, name, text_of(MEMBER(name))), err))
            return false;
    rmq_message_set_flag(message, (int32_t)int_in(row, "flag"));
    return (!*text_in(row, "tag") || library_ok(rmq_message_set_tag(message, text_in(row, "tag")), err)) &&
           (!*text_in(row, "keys") || library_ok(rmq_message_set_keys(message, text_in(row, "keys")), err)) &&
           library_ok(rmq_message_set_body(message, body.data, body.len), err);
}

bool message_of_row(const json_t *row, const char *topic, rmq_message **message, struct error *err)
{
    struct buffer body = {0};
    rmq_message *made = NULL;
    bool filled = message_body(row, &body, err) && library_ok(rmq_message_new(topic, &made), err) &&
                  fill_message(made, row, buffer_slice(&body), err);
    buffer_free(&body);
    if (filled)
        *message = made;
    else
        rmq_message_free(made);
    return filled;
}

static bool converter_open(const char *charset, iconv_t *converter)
{
    *converter = iconv_open("UTF-8", charset);
    return (intptr_t)*converter != -1;
}

bool charset_check(const char *charset, struct error *err)
{
    iconv_t converter;
    if (!charset)
        return true;
    if (!converter_open(charset, &converter))
        return error_set(err, ERR_INVALID, "this system knows no charset \"%s\"; iconv -l lists them", charset);
    iconv_close(converter);
    return true;
}

/* Leaves a body that is not in `charset` as it is. */
static void convert_body(json_t *row, struct slice body, const char *charset)
{
    iconv_t converter;
    if (!converter_open(charset, &converter))
        return;
    size_t in_left = body.len, out_left = body.len * 4;
    char *text = must_alloc(out_left), *in = (char *)body.data, *out = text;
    if (iconv(converter, &in, &in_left, &out, &out_left) != (size_t)-1)
        set_body(row, (struct slice){(const uint8_t *)text, (size_t)(out - text)});
    free(text);
    iconv_close(converter);
}

json_t *message_for_display(json_t *row, const char *charset)
{
    struct buffer body = {0};
    struct error ignored;
    if ((charset || json_object_get(row, "bodyBase64")) && message_body(row, &body, &ignored) && body.len) {
        if (charset)
            convert_body(row, buffer_slice(&body), charset);
        if (!output_is_json() && !json_object_get(row, "body"))
            json_object_set_new(row, "body", json_stringn_nocheck((const char *)body.data, body.len));
    }
    buffer_free(&body);
    return row;
}
