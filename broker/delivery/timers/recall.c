/* Recalling a timer message. The handle is URL-safe base64 of "v1 topic broker time UNIQ_KEY", as in Java. */
#include <inttypes.h>
#include <openssl/evp.h>

#include "broker/delivery/held.h"
#include "broker/delivery/state.h"
#include "broker/metadata/topics.h"
#include "broker/role.h"
#include "broker/send/put.h"
#include "broker/send/settling.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/system/clock.h"
#include "remoting/protocol/delivery.h"

enum {
    HANDLE_BYTES_MAX = 2048
};

struct recall {
    struct slice topic, broker_name, unique_key;
    int64_t due_ms;
    uint8_t text[HANDLE_BYTES_MAX];
};

void recall_handle_encode(struct slice topic, struct slice broker_name, int64_t due_ms, struct slice unique_key,
                          struct buffer *out)
{
    uint8_t text[HANDLE_BYTES_MAX / 4 * 3];
    if (topic.len + broker_name.len + unique_key.len + DECIMAL_BYTES_MAX + SLICE("v1    ").len > sizeof text)
        return;
    uint8_t *end = put_slice(put_slice(put_slice(text, SLICE("v1 ")), topic), SLICE(" "));
    end = put_decimal(put_slice(put_slice(end, broker_name), SLICE(" ")), due_ms);
    end = put_slice(put_slice(end, SLICE(" ")), unique_key);
    uint8_t *handle = must(buffer_reserve(out, (size_t)(end - text) / 3 * 4 + 5));
    int len = EVP_EncodeBlock(handle, text, (int)(end - text));
    for (int i = 0; i < len; i++)
        if (handle[i] == '+' || handle[i] == '/')
            handle[i] = handle[i] == '+' ? '-' : '_';
    buffer_commit(out, handle + len);
}

static bool decode_handle(struct slice handle, struct recall *out)
{
    uint8_t standard[HANDLE_BYTES_MAX];
    while (handle.len > 0 && handle.data[handle.len - 1] == '=')
        handle.len--;
    size_t padded_len = (handle.len + 3) / 4 * 4;
    if (handle.len == 0 || padded_len > sizeof standard)
        return false;
    memset(standard, '=', padded_len);
    for (size_t i = 0; i < handle.len; i++) {
        standard[i] = handle.data[i];
        if (standard[i] == '-' || standard[i] == '_')
            standard[i] = standard[i] == '-' ? '+' : '/';
    }
    if (EVP_DecodeBlock(out->text, standard, (int)padded_len) != (int)(padded_len / 4 * 3))
        return false;
    struct slice rest = {out->text, handle.len * 3 / 4}, version, time;
    bool ok = take_until(&rest, ' ', &version) && take_until(&rest, ' ', &out->topic) &&
              take_until(&rest, ' ', &out->broker_name) && take_until(&rest, ' ', &time);
    out->unique_key = rest;
    return ok && slice_equal(version, SLICE("v1")) && text_to_int(time, &out->due_ms) && rest.len > 0 &&
           !memchr(rest.data, PROPERTY_NAME_END, rest.len) && !memchr(rest.data, PROPERTY_VALUE_END, rest.len);
}

static bool check_request(struct broker *broker, const struct recall_header *header, struct recall *recall,
                          struct error *err)
{
    if (!broker->delivery->config.accepts_recalls)
        return error_refuse(err, RESP_NO_PERMISSION, "recalls are off; set recallMessageEnable=true");
    if (!topics_require(broker, header->topic, NULL, err))
        return false;
    if (topic_is_internal(header->topic))
        return error_refuse(err, RESP_NO_PERMISSION, "only the broker writes to topic %s", PRINTABLE(header->topic));
    if (!decode_handle(header->handle, recall))
        return error_refuse(err, RESP_ILLEGAL_OPERATION, "the recall handle is malformed");
    if (!slice_equal(recall->topic, header->topic) ||
        !slice_equal(recall->broker_name, slice_of(broker->config.broker_name)))
        return error_refuse(err, RESP_ILLEGAL_OPERATION, "the recall handle is for topic %s of broker %s",
                            PRINTABLE(recall->topic), PRINTABLE(recall->broker_name));
    return true;
}

/* Under the lock that a timer needs to fire, so that one whose recall is accepted has not fired and will not. */
static bool store_recall(struct broker *broker, const struct recall *recall, struct append *append, struct error *err)
{
    struct timers *timers = &broker->delivery->timers;
    pthread_mutex_lock(&timers->recalled.lock);
    int64_t now_ms = clock_wall_ms();
    bool ok;
    if (recall->due_ms <= now_ms)
        ok = error_refuse(err, RESP_ILLEGAL_OPERATION, "it is too late to recall a message that was due at %" PRId64,
                          recall->due_ms);
    else if (recall->due_ms - now_ms > broker->delivery->config.timer_delay_sec_max * INT64_C(1000))
        ok = error_refuse(err, RESP_ILLEGAL_OPERATION, "the recall handle's time is beyond timerMaxDelaySec");
    else
        ok = broker_put(broker, append, 1, NULL, err);
    if (ok) {
        int64_t offset = append->record.queue_offset;
        recalled_hold(&timers->recalled, &timers->recalled.unscanned, recall->topic, recall->unique_key, offset,
                      offset + 1);
        timers->recalls++;
    }
    pthread_mutex_unlock(&timers->recalled.lock);
    return ok;
}

bool handle_recall(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct recall_header header = {0};
    struct recall recall;
    uint64_t epoch = role_epoch(broker->role);
    if (!header_decode(&recall_header_type, &request->frame, &header, err) ||
        !check_request(broker, &header, &recall, err) || !role_enter(broker->role, WRITER_CLIENT, err))
        return false;

    struct append append = {.record = {.body = SLICE("0"),
                                       .topic = recall.topic,
                                       .born_ms = clock_wall_ms(),
                                       .born_host = *connection_peer(request->connection)}};
    struct buffer properties = {0};
    properties_add(&properties, PROPERTY_TAGS, SLICE("_RECALL_TAG_"));
    properties_add(&properties, PROPERTY_UNIQUE_KEY, recall.unique_key);
    properties_add(&properties, PROPERTY_TIMER_CANCEL_KEY, recall.unique_key);
    timer_add_properties(&properties, recall.due_ms, broker->delivery->config.timer_slot_ms);
    held_redirect(&append.record, TOPIC_TIMER, 0, &properties);
    must_succeed(!properties.failed);
    append.record.properties = buffer_slice(&properties);
    bool ok = store_recall(broker, &recall, &append, err);
    role_leave(broker->role);
    buffer_free(&properties);
    if (!ok)
        return false;

    struct fields fields = {0};
    fields_add(&fields, SLICE("msgId"), recall.unique_key);
    fields_add(&fields, PROPERTY_REGION, slice_of(broker->config.region));
    settling_answer(broker, request, &fields, record_end(&append.record), epoch);
    return true;
}
