/* Request and reply: a reply is stored, pushed to the client that it names, and answered once that client has it. */
#include <inttypes.h>

#include "broker/clients/members.h"
#include "broker/messaging/messaging.h"
#include "broker/metadata/topics.h"
#include "broker/role.h"
#include "broker/send/put.h"
#include "broker/send/settling.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/system/address.h"
#include "common/system/clock.h"
#include "remoting/protocol/delivery.h"
#include "remoting/protocol/messaging.h"

#define REPLY_TOPIC_SUFFIX SLICE("_REPLY_TOPIC")

enum {
    PUSH_TIMEOUT_MS = 10 * 1000
};

/* What the answer needs. */
struct relay {
    struct broker *broker;
    struct request *request;
    int32_t queue_id;
    int64_t queue_offset, log_offset, log_end; /* The end is 0 if the reply is not stored. */
    uint64_t epoch;
};

static bool check_topic(struct broker *broker, struct send_header *header, struct error *err)
{
    struct slice name = header->topic, suffix = REPLY_TOPIC_SUFFIX;
    if (!topic_name_check(name, err))
        return false;
    bool is_for_replies = name.len > suffix.len && slice_equal(slice_skip(name, name.len - suffix.len), suffix);
    /* Whoever may reply must not gain the right to write anywhere. */
    if (topic_is_internal(name) || (broker->hooks.authorize && !is_for_replies))
        return error_refuse(err, RESP_NO_PERMISSION, "topic %s takes no replies", PRINTABLE(name));
    /* A client with a namespace puts that in front, so its reply topic is made like any other of its topics. */
    int32_t queue_count = MAX(1, MIN(header->template_queue_count, broker->config.template_queue_count));
    struct topic_config topic = {
        .read_queue_count = queue_count, .write_queue_count = queue_count, .perm = PERM_READ | PERM_WRITE};
    bool may_create = broker->config.creates_topics && role_is_master(broker->role);
    if (!(may_create ? topics_ensure : topics_require)(broker, name, &topic, err))
        return false;
    if (clock_monotonic_ms() >= topic.writable_until_ms)
        return error_refuse(err, RESP_NO_PERMISSION, "topic %s takes no replies: its perm is %" PRId32, PRINTABLE(name),
                            topic.perm);
    header->queue_id = MAX(0, header->queue_id);
    return header->queue_id < MAX(topic.read_queue_count, topic.write_queue_count) ||
           error_set(err, ERR_INVALID, "topic %s has no queue %" PRId32, PRINTABLE(name), header->queue_id);
}

static bool store_reply(struct relay *relay, const struct request *request, const struct send_header *header,
                        struct error *err)
{
    const struct slice dropped[] = {PROPERTY_REAL_TOPIC, PROPERTY_REAL_QUEUE_ID};
    struct buffer properties = {0};
    properties_copy_except(&properties, header->properties, dropped, ARRAY_LEN(dropped));
    must_succeed(!properties.failed);
    struct append append = {.record = {.body = request->frame.body,
                                       .topic = header->topic,
                                       .properties = buffer_slice(&properties),
                                       .born_ms = header->born_ms,
                                       .queue_id = header->queue_id,
                                       .flag = header->flag,
                                       .sys_flag = header->sys_flag & (SYS_COMPRESSED | SYS_CODEC_MASK),
                                       .reconsume_times = header->reconsume_times,
                                       .born_host = *connection_peer(request->connection)}};
    struct broker *broker = relay->broker;
    bool ok = store_check_size(broker->store, &append, 1, err) && role_enter(broker->role, WRITER_CLIENT, err);
    if (ok) {
        ok = broker_put(broker, &append, 1, NULL, err);
        role_leave(broker->role);
    }
    buffer_free(&properties);
    if (!ok && err->kind == ERR_TOO_LARGE) {
        err->kind = ERR_REFUSED;
        err->code = RESP_MESSAGE_ILLEGAL;
    }
    relay->queue_offset = append.record.queue_offset;
    relay->log_offset = append.record.log_offset;
    relay->log_end = record_end(&append.record);
    return ok;
}

static void answer_success(const struct relay *relay)
{
    const struct broker_config *config = &relay->broker->config;
    uint8_t id[OFFSET_ID_BYTES_MAX], *id_end = offset_id_encode(&relay->broker->advertised, relay->log_offset, id);
    struct fields fields = {0};
    fields_add(&fields, SLICE("msgId"), relay->log_end ? (struct slice){id, (size_t)(id_end - id)} : SLICE("0"));
    fields_add_int(&fields, SLICE("queueId"), relay->queue_id);
    fields_add_int(&fields, SLICE("queueOffset"), relay->queue_offset);
    fields_add(&fields, PROPERTY_REGION, slice_of(config->region));
    fields_add_bool(&fields, PROPERTY_TRACE_ON, config->trace_on);
    settling_answer(relay->broker, relay->request, &fields, relay->log_end, relay->epoch);
}

static void on_pushed(void *context, const struct frame *answer, const struct error *failure)
{
    struct relay *relay = context;
    struct error refusal, err;
    if (answer && answer_check(answer, &refusal)) {
        answer_success(relay);
    } else {
        error_format(&err, ERR_REFUSED, RESP_SYSTEM_ERROR, "the requester did not take the reply: %s",
                     answer ? refusal.text : failure->text);
        request_fail(relay->request, &err);
    }
    request_free(relay->request);
    free(relay);
}

static bool push_reply(const struct relay *prepared, const struct request *request, const struct send_header *send,
                       struct connection *requester, struct error *err)
{
    struct broker *broker = prepared->broker;
    int64_t now_ms = clock_wall_ms();
    struct buffer properties = {0};
    properties_copy_except(&properties, send->properties, &PROPERTY_PUSH_REPLY_TIME, 1);
    properties_add_int(&properties, PROPERTY_PUSH_REPLY_TIME, now_ms);
    must_succeed(!properties.failed);
    struct push_reply_header header = {.producer_group = send->producer_group,
                                       .topic = send->topic,
                                       .template_topic = send->template_topic,
                                       .properties = buffer_slice(&properties),
                                       .born_host = slice_of(connection_name(request->connection)),
                                       .store_host = slice_of(HOST_TEXT(&broker->advertised)),
                                       .born_ms = send->born_ms,
                                       .store_ms = now_ms,
                                       .template_queue_count = send->template_queue_count,
                                       .queue_id = send->queue_id,
                                       .sys_flag = send->sys_flag,
                                       .flag = send->flag,
                                       .reconsume_times = send->reconsume_times,
                                       .unit_mode = send->unit_mode};
    struct fields fields = {0};
    header_encode(&push_reply_header_type, &header, &fields);
    struct frame push = frame_of(REQ_PUSH_REPLY, &fields, request->frame.body);
    struct relay *relay = must_alloc(sizeof *relay);
    *relay = *prepared;
    relay->request = must(request_keep(request));
    bool ok = call_async(broker->endpoint, TO_CONNECTION(requester), &push, PUSH_TIMEOUT_MS, on_pushed, relay, err);
    buffer_free(&properties);
    if (!ok) {
        request_free(relay->request);
        free(relay);
    }
    return ok;
}

bool handle_reply(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct send_header header = {0};
    const struct header_type *type =
        request->frame.code == REQ_SEND_REPLY ? &send_header_type : &send_short_header_type;
    if (!header_decode(type, &request->frame, &header, err) ||
        !check_message_fits_frame(request->frame.body, header.properties, err) || !check_topic(broker, &header, err))
        return false;
    struct slice client_id = properties_get(header.properties, PROPERTY_REPLY_TO_CLIENT);
    if (client_id.len == 0)
        return error_refuse(err, RESP_SYSTEM_ERROR, "the reply has no REPLY_TO_CLIENT");
    struct connection *requester = members_find(broker->members, MEMBER_PRODUCER, SLICE(""), client_id);
    if (!requester)
        return error_refuse(err, RESP_SYSTEM_ERROR, "the requester %s is not connected", PRINTABLE(client_id));
    struct relay relay = {.broker = broker, .queue_id = header.queue_id, .epoch = role_epoch(broker->role)};
    bool ok = (!broker->messaging->stores_replies || store_reply(&relay, request, &header, err)) &&
              push_reply(&relay, request, &header, requester, err);
    connection_release(requester);
    return ok;
}
