#include "remoting/protocol/register.h"

#include <stdlib.h>
#define ZLIB_CONST
#include <zlib.h>

static const struct header_field register_fields[] = {
    REQUIRED("clusterName", struct register_header, cluster),
    REQUIRED("brokerName", struct register_header, name),
    REQUIRED("brokerAddr", struct register_header, address),
    OPTIONAL("haServerAddr", struct register_header, ha_address),
    OPTIONAL("brokerId", struct register_header, id),
    OPTIONAL("heartbeatTimeoutMillis", struct register_header, silence_ms_max),
    OPTIONAL("bodyCrc32", struct register_header, body_crc),
    OPTIONAL("compressed", struct register_header, compressed),
    OPTIONAL("topicScope", struct register_header, scope),
};
const struct header_type register_header_type = HEADER_TYPE(register_fields);

/* Encoding */

static void encode_plain(const struct register_body *body, struct buffer *out)
{
    buffer_add(out, SLICE("{\"filterServerList\":[],\"topicConfigSerializeWrapper\":{\"dataVersion\":"));
    data_version_render(&body->version, out);
    buffer_add(out, SLICE(",\"topicConfigTable\":{"));
    for (size_t i = 0; i < body->count; i++) {
        const struct route_topic *topic = &body->topics[i];
        if (i > 0)
            buffer_add_byte(out, ',');
        json_write_string(topic->name, out);
        buffer_printf(out, ":{\"perm\":%d,\"readQueueNums\":%d,\"topicName\":", topic->perm, topic->read_queues);
        json_write_string(topic->name, out);
        buffer_printf(out, ",\"topicSysFlag\":%d,\"writeQueueNums\":%d}", topic->sys_flag, topic->write_queues);
    }
    buffer_add(out, SLICE("}}}"));
}

static size_t add_count(struct buffer *out, size_t count)
{
    uint8_t bytes[4];
    put_be32(bytes, (uint32_t)count);
    buffer_add(out, (struct slice){bytes, sizeof bytes});
    return out->len;
}

/* Fills in the count before `start` with the length of what follows. */
static void end_item(struct buffer *out, size_t start)
{
    if (!out->failed)
        put_be32(out->data + start - 4, (uint32_t)(out->len - start));
}

static void encode_compressed(const struct register_body *body, struct buffer *out)
{
    struct buffer items = {0};
    size_t start = add_count(&items, 0);
    data_version_render(&body->version, &items);
    end_item(&items, start);
    add_count(&items, body->count);
    for (size_t i = 0; i < body->count; i++) {
        const struct route_topic *topic = &body->topics[i];
        start = add_count(&items, 0);
        buffer_add(&items, topic->name);
        buffer_printf(&items, " %d %d %d SINGLE_TAG", topic->read_queues, topic->write_queues, topic->perm);
        end_item(&items, start);
    }
    buffer_add(&items, SLICE("\0\0\0\2[]\0\0\0\0")); /* No filter servers, and no static topics. */

    uLongf len = compressBound(items.len);
    uint8_t *room = items.failed ? NULL : buffer_reserve(out, len);
    if (room && compress2(room, &len, items.data, items.len, Z_BEST_SPEED) == Z_OK)
        buffer_commit(out, room + len);
    else
        out->failed = true;
    buffer_free(&items);
}

void register_body_encode(const struct register_body *body, bool compressed, struct buffer *out)
{
    if (compressed)
        encode_compressed(body, out);
    else
        encode_plain(body, out);
}

/* Decoding. A body may list 100,000 topics, so it is walked as text and never becomes a tree. */

static bool add_topic(struct register_body *body, const struct route_topic *topic, struct error *err)
{
    if (topic->name.len == 0 || topic->name.len > REGISTER_NAME_BYTES_MAX)
        return error_set(err, ERR_INVALID, "a topic's name has %zu bytes; 1 to %d are allowed", topic->name.len,
                         REGISTER_NAME_BYTES_MAX);
    if (body->count == REGISTER_TOPICS_MAX)
        return error_set(err, ERR_TOO_LARGE, "there are more than %d topics", REGISTER_TOPICS_MAX);
    if (body->count == body->capacity) {
        size_t capacity = 2 * body->capacity + 16;
        struct route_topic *topics = reallocarray(body->topics, capacity, sizeof *topics);
        if (!topics)
            return error_no_memory(err);
        body->topics = topics;
        body->capacity = capacity;
    }
    body->topics[body->count++] = *topic;
    return true;
}

static bool read_int32(struct slice text, int32_t *out)
{
    int64_t number;
    if (text.len >= 2 && text.data[0] == '"')
        text = (struct slice){text.data + 1, text.len - 2};
    if (!text_to_int(text, &number) || number < INT32_MIN || number > INT32_MAX)
        return false;
    *out = (int32_t)number;
    return true;
}

static bool read_plain_topic(struct slice text, struct route_topic *topic)
{
    struct json_walk walk = json_walk_start(text);
    for (struct slice key, value; json_walk_next(&walk, &key, &value);) {
        int32_t *member = slice_equal(key, SLICE("perm"))             ? &topic->perm
                          : slice_equal(key, SLICE("readQueueNums"))  ? &topic->read_queues
                          : slice_equal(key, SLICE("writeQueueNums")) ? &topic->write_queues
                          : slice_equal(key, SLICE("topicSysFlag"))   ? &topic->sys_flag
                                                                      : NULL;
        if (member && !read_int32(value, member))
            return false;
    }
    return !walk.failed;
}

/* A broker's and a cluster's name are topics too, and may hold anything. `names` is sized once, so it never moves. */
static bool unescape_name(struct slice *name, struct buffer *names, size_t body_bytes, struct error *err)
{
    if (name->len == 0 || name->len > REGISTER_NAME_BYTES_MAX || !memchr(name->data, '\\', name->len))
        return true;
    uint8_t text[REGISTER_NAME_BYTES_MAX + 4];
    uint8_t *end = put_slice(put_slice(put_slice(text, SLICE("[\"")), *name), SLICE("\"]"));
    json_t *array;
    if (!json_parse((struct slice){text, (size_t)(end - text)}, &array, err))
        return false;
    struct slice plain = json_as_slice(json_array_get(array, 0));
    bool kept = plain.len <= name->len ? names->data || buffer_reserve(names, body_bytes) || error_no_memory(err)
                                       : error_set(err, ERR_INVALID, "a topic's name is not UTF-8");
    if (kept) {
        *name = (struct slice){names->data + names->len, plain.len};
        buffer_add(names, plain);
    }
    json_decref(array);
    return kept;
}

static bool decode_plain(struct slice bytes, struct register_body *body, struct error *err)
{
    if (bytes.len == 0)
        return true;
    struct slice wrapper = json_walk_find(bytes, SLICE("topicConfigSerializeWrapper")), name, text;
    if (wrapper.len == 0)
        return error_set(err, ERR_INVALID, "topicConfigSerializeWrapper is missing or malformed");
    if (!data_version_parse(json_walk_find(wrapper, SLICE("dataVersion")), &body->version, err))
        return false;
    struct json_walk walk = json_walk_start(json_walk_find(wrapper, SLICE("topicConfigTable")));
    while (json_walk_next(&walk, &name, &text)) {
        struct route_topic topic = {.name = name, .read_queues = 16, .write_queues = 16, .perm = 6}; /* As in Java. */
        if (!read_plain_topic(text, &topic))
            return error_set(err, ERR_INVALID, "the entry of topic \"%s\" is malformed", PRINTABLE(name));
        if (!unescape_name(&topic.name, &body->names, bytes.len, err) || !add_topic(body, &topic, err))
            return false;
    }
    return !walk.failed || error_set(err, ERR_INVALID, "topicConfigTable is missing or malformed");
}

static bool inflate_body(struct slice bytes, struct buffer *out, struct error *err)
{
    z_stream stream = {.next_in = bytes.data, .avail_in = (uInt)bytes.len};
    if (inflateInit(&stream) != Z_OK)
        return error_no_memory(err);
    int status = Z_OK;
    while (status == Z_OK && out->len <= REGISTER_INFLATED_BYTES_MAX) {
        stream.avail_out = 64 * KIB;
        if (!(stream.next_out = buffer_reserve(out, stream.avail_out)))
            break;
        status = inflate(&stream, Z_NO_FLUSH);
        buffer_commit(out, stream.next_out);
    }
    inflateEnd(&stream);
    if (out->failed)
        return error_no_memory(err);
    if (out->len > REGISTER_INFLATED_BYTES_MAX)
        return error_set(err, ERR_TOO_LARGE, "it inflates to more than %d bytes", REGISTER_INFLATED_BYTES_MAX);
    return status == Z_STREAM_END || error_set(err, ERR_INVALID, "it is not a whole zlib stream");
}

static bool take_item(struct slice *in, struct slice *item)
{
    uint32_t len;
    return take_be32(in, &len) && take_bytes(in, len, item);
}

static bool take_number(struct slice *in, int32_t *out)
{
    struct slice word;
    return take_until(in, ' ', &word) && read_int32(word, out);
}

static bool decode_compressed(struct slice bytes, struct register_body *body, struct error *err)
{
    if (!inflate_body(bytes, &body->names, err))
        return false;
    struct slice in = buffer_slice(&body->names), item;
    uint32_t count;
    if (!take_item(&in, &item) || !take_be32(&in, &count))
        return error_set(err, ERR_INVALID, "it ends before its topics");
    if (!data_version_parse(item, &body->version, err))
        return false;
    for (uint32_t i = 0; i < count; i++) {
        struct route_topic topic = {0};
        if (!take_item(&in, &item) || !take_until(&item, ' ', &topic.name) || !take_number(&item, &topic.read_queues) ||
            !take_number(&item, &topic.write_queues) || !take_number(&item, &topic.perm))
            return error_set(err, ERR_INVALID, "topic %u of %u is malformed", i + 1, count);
        if (!add_topic(body, &topic, err))
            return false;
    }
    return true;
}

bool register_body_decode(struct slice bytes, bool compressed, struct register_body *out, struct error *err)
{
    struct register_body body = {0};
    if (compressed ? decode_compressed(bytes, &body, err) : decode_plain(bytes, &body, err)) {
        *out = body;
        return true;
    }
    register_body_free(&body);
    return error_wrap(err, "read the registration's body");
}

void register_body_free(struct register_body *body)
{
    free(body->topics);
    buffer_free(&body->names);
    *body = (struct register_body){0};
}
