/* Requests that only a consumer can answer: the broker asks it, over the consumer's own connection. The tool's fields
 * are not passed on as they came, since they hold its credentials. */
#include "broker/admin/handlers.h"
#include "broker/clients/members.h"
#include "broker/metadata/groups.h"
#include "broker/metadata/topics.h"
#include "common/system/clock.h"

enum {
    RELAY_TIMEOUT_MS = 10000,
    STATUS_TIMEOUT_MS = 3000 /* For all members together, as it holds a thread. */
};

static void pass_back(void *context, const struct frame *answer, const struct error *err)
{
    struct request *request = context;
    if (answer) {
        request_answer_with(request, answer->code, answer->remark, NULL, answer->body);
    } else {
        struct error failure;
        error_format(&failure, ERR_REFUSED, err->kind == ERR_TIMEOUT ? RESP_CONSUME_TIMEOUT : RESP_SYSTEM_ERROR,
                     "consumer %s did not answer: %.200s", PRINTABLE(frame_field(&request->frame, SLICE("clientId"))),
                     err->text);
        request_fail(request, &failure);
    }
    request_free(request);
}

static bool relay(struct broker *broker, const struct request *request, struct fields *fields, struct slice body,
                  struct error *err)
{
    struct slice group, client_id;
    if (!request_require(request, "consumerGroup", &group, err) ||
        !request_require(request, "clientId", &client_id, err))
        return false;
    struct connection *consumer = members_find(broker->members, MEMBER_CONSUMER, group, client_id);
    if (!consumer)
        return error_refuse(err, RESP_SYSTEM_ERROR, "consumer %s of group %s is not online", PRINTABLE(client_id),
                            PRINTABLE(group));
    fields_add(fields, SLICE("consumerGroup"), group);
    fields_add(fields, SLICE("clientId"), client_id);
    struct frame question = frame_of(request->frame.code, fields, body);
    struct request *kept = must(request_keep(request));
    bool sent =
        call_async(broker->endpoint, TO_CONNECTION(consumer), &question, RELAY_TIMEOUT_MS, pass_back, kept, err);
    if (!sent)
        request_free(kept);
    connection_release(consumer);
    return sent;
}

bool handle_running_info(void *context, struct request *request, struct error *err)
{
    struct fields fields = {0};
    fields_add_bool(&fields, SLICE("jstackEnable"), request_says(request, "jstackEnable"));
    return relay(context, request, &fields, SLICE(""), err);
}

static bool relay_record(struct broker *broker, const struct request *request, struct slice id,
                         const struct record *record, struct slice bytes, struct error *err)
{
    struct topic_config topic = {0};
    struct group_config group = {0};
    catalog_find(broker->topics, record->topic, &topic);
    catalog_find(broker->groups, frame_field(&request->frame, SLICE("consumerGroup")), &group);
    struct fields fields = {0};
    fields_add(&fields, SLICE("msgId"), id);
    fields_add(&fields, SLICE("topic"), record->topic);
    fields_add(&fields, SLICE("brokerName"), slice_of(broker->config.broker_name));
    fields_add_int(&fields, SLICE("topicSysFlag"), topic.sys_flag);
    fields_add_int(&fields, SLICE("groupSysFlag"), group.sys_flag);
    return relay(broker, request, &fields, bytes, err);
}

bool handle_consume_directly(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice id;
    struct host host;
    int64_t log_offset;
    if (!request_require(request, "msgId", &id, err))
        return false;
    if (!offset_id_decode(id, &host, &log_offset))
        return error_set(err, ERR_INVALID, "msgId \"%s\" is not an offset id", PRINTABLE(id));
    struct buffer bytes = {0};
    struct record record;
    bool relayed = store_read_at(broker->store, log_offset, &bytes, &record, err) &&
                   broker_may_read(broker, request, record.topic, err) &&
                   relay_record(broker, request, id, &record, buffer_slice(&bytes), err);
    buffer_free(&bytes);
    return relayed;
}

static void note_client_ids(void *ids, const struct group_view *group)
{
    for (size_t i = 0; i < group->client_count; i++)
        must_append(ids, json_from_slice(group->clients[i].id));
}

/* A member that fails to answer is left out. Its table's text is passed on, since the keys are objects. */
static void add_member_offsets(struct broker *broker, const struct frame *question, struct slice group, struct slice id,
                               int64_t timeout_ms, struct buffer *out)
{
    struct connection *consumer = timeout_ms > 0 ? members_find(broker->members, MEMBER_CONSUMER, group, id) : NULL;
    struct frame *answer = NULL;
    struct error err;
    if (!consumer)
        return;
    if (call_sync(broker->endpoint, TO_CONNECTION(consumer), question, timeout_ms, &answer, &err)) {
        struct slice table = json_walk_find(answer->body, SLICE("messageQueueTable"));
        json_t *checked = NULL;
        if (answer->code == RESP_SUCCESS && out->len < FRAME_BYTES_MAX && json_parse_body(table, &checked, &err)) {
            buffer_add(out, out->len && out->data[out->len - 1] == '}' ? SLICE(",") : SLICE(""));
            json_write_string(id, out);
            buffer_add_byte(out, ':');
            buffer_add(out, table);
        }
        json_decref(checked);
        free(answer);
    }
    connection_release(consumer);
}

bool handle_consumer_status(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice topic, group, only = frame_field(&request->frame, SLICE("clientAddr"));
    if (!request_require(request, "topic", &topic, err) || !request_require(request, "group", &group, err))
        return false;
    json_t *ids = must(json_array());
    if (members_visit(broker->members, MEMBER_CONSUMER, group, note_client_ids, ids) == 0) {
        json_decref(ids);
        return error_refuse(err, RESP_SYSTEM_ERROR, "the consumer group %s is not online", PRINTABLE(group));
    }
    struct fields fields = {0};
    fields_add(&fields, SLICE("topic"), topic);
    fields_add(&fields, SLICE("group"), group);
    struct frame question = frame_of(REQ_CLIENT_OFFSETS, &fields, SLICE(""));
    struct buffer body = {0};
    buffer_add(&body, SLICE("{\"consumerTable\":{"));
    int64_t deadline_ms = clock_monotonic_ms() + STATUS_TIMEOUT_MS;
    for (size_t i = 0; i < json_array_size(ids); i++) {
        struct slice id = json_as_slice(json_array_get(ids, i));
        if (only.len == 0 || slice_equal(only, id))
            add_member_offsets(broker, &question, group, id, deadline_ms - clock_monotonic_ms(), &body);
    }
    json_decref(ids);
    buffer_add(&body, SLICE("},\"messageQueueTable\":{}}"));
    return answer_buffer(request, NULL, &body, err);
}
