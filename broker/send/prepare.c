#include "broker/send/batch.h"

#include "broker/send/put.h"
#include "common/base/memory.h"
#include "common/message/batch.h"
#include "common/message/properties.h"
#include "common/system/clock.h"

enum {
    BATCH_ENTRIES_MAX = 100000, /* Their ids must fit into one answer. */
    /* The bits that say how to read the body. The others are the broker's to set. */
    CLIENT_SYS_FLAGS = SYS_COMPRESSED | SYS_MULTI_TAG | SYS_CODEC_MASK,
};

/* What one pass over a message's properties finds. */
struct scan {
    struct slice tags, unique_key;
    bool waits, may_be_held, needs_cleaning;
};

/* Only the broker may say where a held message goes, and what a record's checksum is. */
static bool is_forbidden(struct slice name)
{
    return slice_equal(name, PROPERTY_REAL_TOPIC) || slice_equal(name, PROPERTY_REAL_QUEUE_ID) ||
           slice_equal(name, PROPERTY_RECORD_CRC) || slice_equal(name, PROPERTY_POP_RECEIPT);
}

static bool is_stamp(struct slice name)
{
    return slice_equal(name, PROPERTY_REGION) || slice_equal(name, PROPERTY_TRACE_ON) ||
           slice_equal(name, PROPERTY_CLUSTER);
}

static bool asks_to_be_held(struct property property)
{
    if (slice_equal(property.name, PROPERTY_DELAY_LEVEL))
        return !slice_equal(property.value, SLICE("0"));
    return slice_equal(property.name, PROPERTY_TRANSACTION) || slice_starts_with(property.name, SLICE("TIMER_"));
}

static struct scan scan_properties(struct slice properties)
{
    struct scan scan = {.waits = true};
    for (struct property property; properties_next(&properties, &property);) {
        if (slice_equal(property.name, PROPERTY_UNIQUE_KEY))
            scan.unique_key = property.value;
        else if (slice_equal(property.name, PROPERTY_TAGS))
            scan.tags = property.value;
        else if (slice_equal(property.name, PROPERTY_WAIT))
            scan.waits = !text_equal_any_case(property.value, SLICE("false"));
        else if (asks_to_be_held(property))
            scan.may_be_held = true;
        else if (is_forbidden(property.name) || is_stamp(property.name))
            scan.needs_cleaning = true;
    }
    return scan;
}

static void copy_properties(struct buffer *out, struct slice properties, const struct scan *scan, bool keeps_stamps)
{
    if (LIKELY(!scan->needs_cleaning)) {
        buffer_add(out, properties);
        if (properties.len && properties.data[properties.len - 1] != PROPERTY_VALUE_END)
            buffer_add_byte(out, PROPERTY_VALUE_END);
        return;
    }
    for (struct property property; properties_next(&properties, &property);)
        if (!is_forbidden(property.name) && (keeps_stamps || !is_stamp(property.name)))
            properties_add(out, property.name, property.value);
}

/* The settings that a send would give its unknown topic. */
static bool inherit_topic(struct broker *broker, const struct send_header *header, struct topic_config *out,
                          struct error *err)
{
    *out = (struct topic_config){.read_queue_count = 1, .write_queue_count = 1, .perm = PERM_READ | PERM_WRITE};
    if (slice_starts_with(header->topic, RETRY_PREFIX))
        return true;
    struct topic_config template;
    if (!broker->config.creates_topics || !catalog_find(broker->topics, header->template_topic, &template) ||
        !(template.perm & PERM_INHERIT))
        return topics_require(broker, header->topic, out, err);
    out->write_queue_count = MAX(1, MIN(header->template_queue_count, template.write_queue_count));
    out->read_queue_count = out->write_queue_count;
    out->perm = template.perm & ~PERM_INHERIT;
    return true;
}

static enum store_status find_topic(struct broker *broker, struct send_batch *batch, const struct send_header *header,
                                    enum store_wait wait, struct error *err)
{
    if (LIKELY(batch->topic && slice_equal(batch->topic_name, header->topic)))
        return STORE_DONE;
    batch->topic = NULL;
    if (!topic_name_check(header->topic, err))
        return STORE_FAILED;
    if (topic_is_internal(header->topic)) {
        error_format(err, ERR_REFUSED, RESP_NO_PERMISSION, "only the broker writes to \"%s\"",
                     PRINTABLE(header->topic));
        return STORE_FAILED;
    }
    if (!catalog_find(broker->topics, header->topic, &batch->topic_config)) {
        if (!inherit_topic(broker, header, &batch->topic_config, err))
            return STORE_FAILED;
        if (wait == STORE_NO_WAIT)
            return STORE_WOULD_BLOCK;
        if (!topics_ensure(broker, header->topic, &batch->topic_config, err))
            return STORE_FAILED;
    }
    batch->topic_name = header->topic;
    batch->topic = store_topic(broker->store, header->topic);
    return STORE_DONE;
}

/* An order topic gets no grace: its producers must not see a queue take writes that it was told to refuse. */
static bool check_permission(const struct broker *broker, const struct send *send, const struct topic_config *topic,
                             struct error *err)
{
    int64_t now_ms = topic->is_ordered ? INT64_MAX - 1 : send->request.received_us / 1000;
    if (UNLIKELY(now_ms >= broker->writable_until_ms))
        return error_refuse(err, RESP_NO_PERMISSION, "broker %s takes no sends: brokerPermission is %d",
                            broker->config.broker_name, broker->config.permission);
    if (UNLIKELY(now_ms >= topic->writable_until_ms))
        return error_refuse(err, RESP_NO_PERMISSION, "topic \"%s\" takes no sends: its perm is %d",
                            PRINTABLE(send->header.topic), topic->perm);
    return true;
}

/* A queue that is only readable still takes a send, so that shrinking a topic fails none. */
static bool choose_queue(struct send_batch *batch, struct send_header *header, struct error *err)
{
    const struct topic_config *topic = &batch->topic_config;
    int32_t queue_count = MAX(topic->read_queue_count, topic->write_queue_count);
    if (header->queue_id < 0 && topic->write_queue_count > 0)
        header->queue_id = (int32_t)(batch->next_queue++ % (uint32_t)topic->write_queue_count);
    return (header->queue_id >= 0 && header->queue_id < queue_count) ||
           error_set(err, ERR_INVALID, "queueId %d is out of range: topic \"%s\" has %d queues", header->queue_id,
                     PRINTABLE(header->topic), queue_count);
}

/* Its properties are those of the batch from `properties_at`, and stay valid until more are added. */
static struct append *add_append(const struct broker *broker, struct send_batch *batch, const struct send *send,
                                 struct slice tags, size_t properties_at)
{
    if (UNLIKELY(batch->append_count == batch->append_capacity))
        batch->appends =
            must_reserve(batch->appends, &batch->append_capacity, batch->append_count + 1, sizeof *batch->appends);
    must_succeed(!batch->properties.failed);
    const struct send_header *header = &send->header;
    struct append *append = &batch->appends[batch->append_count++];
    append->queue = store_queue(batch->topic, header->queue_id);
    append->tag_code = tag_code_of(tags);
    append->joins_previous = false;
    struct record *record = &append->record;
    record->body = send->request.frame.body;
    record->topic = header->topic;
    record->properties = slice_skip(buffer_slice(&batch->properties), properties_at);
    record->born_ms = header->born_ms;
    record->half_offset = 0;
    record->queue_id = header->queue_id;
    record->flag = header->flag;
    record->sys_flag = header->sys_flag & CLIENT_SYS_FLAGS;
    record->reconsume_times = MAX(header->reconsume_times, 0);
    record->born_host = *connection_peer(send->request.connection);
    record->store_host = broker->advertised;
    return append;
}

static enum store_status divert(struct broker *broker, struct send_batch *batch, struct send *send,
                                struct append *append, enum store_wait wait, struct error *err)
{
    if (!broker->hooks.divert) {
        error_format(err, ERR_UNSUPPORTED, 0, "retries, delays, timers and transactions are not supported");
        return STORE_FAILED;
    }
    struct record *record = &append->record;
    size_t properties_at = batch->properties.len - record->properties.len;
    batch->diverted.len = batch->recall_handle.len = 0;
    struct diversion diversion = {&send->request,   &send->header,         record,
                                  &batch->diverted, &batch->recall_handle, &send->topic_room};
    enum store_status status = broker->hooks.divert(broker, &diversion, wait, err);
    if (status != STORE_DONE)
        return status;
    must_succeed(!batch->diverted.failed && !batch->recall_handle.failed);
    if (batch->diverted.len) {
        batch->properties.len = properties_at;
        buffer_add(&batch->properties, buffer_slice(&batch->diverted));
        record->properties = buffer_slice(&batch->diverted);
    }
    buffer_add(&batch->texts, buffer_slice(&batch->recall_handle));
    send->recall_handle_len = batch->recall_handle.len;
    append->queue = store_queue(store_topic(broker->store, record->topic), record->queue_id);
    return STORE_DONE;
}

static enum store_status add_message(struct broker *broker, struct send_batch *batch, struct send *send,
                                     const struct scan *scan, enum store_wait wait, struct error *err)
{
    struct buffer *properties = &batch->properties;
    size_t properties_at = properties->len;
    copy_properties(properties, send->header.properties, scan, false);
    if (UNLIKELY(!scan->unique_key.len)) {
        uint8_t room[UNIQUE_KEY_BYTES];
        struct slice key = unique_keys_next(&broker->unique_keys, clock_wall_ms(), room);
        properties_add(properties, PROPERTY_UNIQUE_KEY, key);
        buffer_add(&batch->texts, key);
        send->unique_key_len = key.len;
    }
    properties_add(properties, PROPERTY_REGION, slice_of(broker->config.region));
    properties_add(properties, PROPERTY_TRACE_ON, broker->config.trace_on ? SLICE("true") : SLICE("false"));
    properties_add(properties, PROPERTY_CLUSTER, slice_of(broker->config.cluster_name));
    struct append *append = add_append(broker, batch, send, scan->tags, properties_at);
    if (UNLIKELY(scan->may_be_held || slice_starts_with(send->header.topic, RETRY_PREFIX)))
        return divert(broker, batch, send, append, wait, err);
    return STORE_DONE;
}

static bool add_entries(struct broker *broker, struct send_batch *batch, const struct send *send,
                        const struct scan *header_scan, struct error *err)
{
    if (slice_starts_with(send->header.topic, RETRY_PREFIX))
        return error_refuse(err, RESP_MESSAGE_ILLEGAL, "a batch cannot go to a retry topic");
    if (header_scan->may_be_held || send->header.sys_flag & SYS_TRANSACTION_MASK)
        return error_refuse(err, RESP_MESSAGE_ILLEGAL, "a batch cannot be delayed, timed or part of a transaction");
    struct slice rest = send->request.frame.body;
    if (rest.len > (size_t)broker->store_config.body_bytes_max)
        return error_refuse(err, RESP_MESSAGE_ILLEGAL, "the batch has %zu bytes, maxMessageSize allows %d", rest.len,
                            broker->store_config.body_bytes_max);
    must(buffer_reserve(&batch->properties, rest.len)); /* So that it does not move under this send's records. */
    for (size_t count = 0; rest.len; count++) {
        struct batch_entry entry;
        if (count == BATCH_ENTRIES_MAX)
            return error_refuse(err, RESP_MESSAGE_ILLEGAL, "a batch may have %d messages", BATCH_ENTRIES_MAX);
        if (!batch_take(&rest, &entry, err))
            return error_refuse(err, RESP_SYSTEM_ERROR, "message %zu of the batch: %s", count + 1, err->text);
        struct scan scan = scan_properties(entry.properties);
        size_t properties_at = batch->properties.len;
        copy_properties(&batch->properties, entry.properties, &scan, true);
        struct append *append = add_append(broker, batch, send, scan.tags, properties_at);
        append->record.body = entry.body;
        append->record.flag = entry.flag;
        append->joins_previous = count > 0;
    }
    return true;
}

static enum store_status add_appends(struct broker *broker, struct send_batch *batch, struct send *send,
                                     enum store_wait wait, struct error *err)
{
    if (UNLIKELY(send->request.frame.body.len == 0)) {
        error_format(err, ERR_REFUSED, RESP_MESSAGE_ILLEGAL, "the message's body is empty");
        return STORE_FAILED;
    }
    if (!check_message_fits_frame(send->request.frame.body, send->header.properties, err))
        return STORE_FAILED;
    enum store_status status = find_topic(broker, batch, &send->header, wait, err);
    if (status != STORE_DONE)
        return status;
    if (!check_permission(broker, send, &batch->topic_config, err) || !choose_queue(batch, &send->header, err))
        return STORE_FAILED;
    struct scan scan = scan_properties(send->header.properties);
    send->waits = scan.waits;
    send->unique_key_at = batch->texts.len;
    send->unique_key_len = scan.unique_key.len;
    send->recall_handle_len = 0;
    buffer_add(&batch->texts, scan.unique_key);
    if (send->header.is_batch)
        return add_entries(broker, batch, send, &scan, err) ? STORE_DONE : STORE_FAILED;
    return add_message(broker, batch, send, &scan, wait, err);
}

enum store_status send_prepare(struct broker *broker, struct send_batch *batch, struct send *send, enum store_wait wait,
                               struct error *err)
{
    size_t properties_at = batch->properties.len;
    send->first_append = batch->append_count;
    enum store_status status = add_appends(broker, batch, send, wait, err);
    if (status == STORE_DONE && !store_check_size(broker->store, batch->appends + send->first_append,
                                                  batch->append_count - send->first_append, err)) {
        error_format(err, ERR_REFUSED, RESP_MESSAGE_ILLEGAL, "%s", err->text);
        status = STORE_FAILED;
    }
    if (status != STORE_DONE) {
        batch->append_count = send->first_append;
        batch->properties.len = properties_at;
    }
    send->append_count = batch->append_count - send->first_append;
    return status;
}
