/* Moving a group's offsets to a time, to the end or to a given offset, and telling its consumers. */
#include <inttypes.h>

#include "broker/clients/members.h"
#include "broker/messaging/messaging.h"
#include "broker/metadata/groups.h"
#include "broker/metadata/offsets.h"
#include "broker/metadata/topics.h"
#include "broker/pull/parked.h"
#include "broker/role.h"
#include "common/base/memory.h"
#include "common/json/json.h"
#include "common/message/names.h"
#include "common/system/log.h"
#include "remoting/protocol/delivery.h"

struct reset {
    struct broker *broker;
    struct slice topic, group;
    int64_t time_ms, offset; /* A negative time is the end; an offset of -1 is none. */
    int32_t queue_id;        /* Negative: all. */
    bool force, is_pushed;

    int32_t first_queue, queue_count;
    int64_t *targets;
    struct buffer map, list; /* The two forms of the table. */
};

static const struct header_field reset_fields[] = {
    REQUIRED("topic", struct reset, topic),       REQUIRED("group", struct reset, group),
    REQUIRED("timestamp", struct reset, time_ms), OPTIONAL("isForce", struct reset, force),
    OPTIONAL("queueId", struct reset, queue_id),  OPTIONAL("offset", struct reset, offset),
};

static const struct header_type reset_header_type = HEADER_TYPE(reset_fields);

static bool find_target(const struct reset *reset, int32_t queue_id, int64_t *target, struct error *err)
{
    struct store_topic *topic = store_topic_find(reset->broker->store, reset->topic);
    struct queue *queue = topic ? store_queue_find(topic, queue_id) : NULL;
    int64_t min = queue ? queue_min_offset(queue) : 0, max = queue ? queue_max_offset(queue) : 0;
    if (reset->queue_id >= 0 && reset->offset != -1) {
        *target = reset->offset;
        return (*target >= min && *target <= max) ||
               error_refuse(err, RESP_SYSTEM_ERROR, "offset %" PRId64 " is outside the queue, %" PRId64 " to %" PRId64,
                            *target, min, max);
    }
    *target = max;
    if (queue && reset->time_ms >= 0 && !queue_search_time(queue, reset->time_ms, target, err))
        return false;
    /* As in Java, only a reset that is pushed heeds isForce. */
    struct offset_key key = {reset->topic, reset->group, queue_id};
    int64_t committed = offsets_get(reset->broker->offsets, &key).committed;
    if (reset->is_pushed && !reset->force && committed != OFFSET_NONE)
        *target = MIN(*target, committed);
    return true;
}

static bool store_targets(const struct reset *reset, struct error *err)
{
    for (int32_t i = 0; i < reset->queue_count; i++) {
        struct offset_key key = {reset->topic, reset->group, reset->first_queue + i};
        if (!offsets_reset(reset->broker->offsets, &key, reset->targets[i], !reset->is_pushed))
            return error_set(err, ERR_TOO_LARGE, "the table of consumer offsets is full");
    }
    parked_wake_all(reset->broker);
    return offsets_save(reset->broker->offsets, err);
}

/* Go cuts this text apart at ",{" and "}:", so it must have just this shape. */
static void render_table(const struct reset *reset, bool as_list, struct buffer *out)
{
    buffer_printf(out, "{\"offsetTable\":%c", as_list ? '[' : '{');
    for (int32_t i = 0; i < reset->queue_count; i++) {
        buffer_printf(out, "%s{\"brokerName\":", i ? "," : "");
        json_write_string(slice_of(reset->broker->config.broker_name), out);
        if (as_list)
            buffer_printf(out, ",\"offset\":%" PRId64, reset->targets[i]);
        buffer_printf(out, ",\"queueId\":%" PRId32 ",\"topic\":\"%.*s\"}", reset->first_queue + i,
                      SLICE_ARGS(reset->topic));
        if (!as_list)
            buffer_printf(out, ":%" PRId64, reset->targets[i]);
    }
    buffer_printf(out, "%c}", as_list ? ']' : '}');
    must_succeed(!out->failed);
}

/* Java picks the table's form by the language of the tool, and so sends C++ consumers one that they cannot read. */
static void push_to_members(void *context, const struct group_view *group)
{
    struct reset *reset = context;
    struct reset_client_header header = {reset->topic, reset->group, reset->time_ms, reset->force};
    struct fields fields = {0};
    header_encode(&reset_client_header_type, &header, &fields);
    for (size_t i = 0; i < group->client_count; i++) {
        const struct client *client = &group->clients[i];
        struct frame request = frame_of(REQ_RESET_CLIENT_OFFSETS, &fields,
                                        buffer_slice(client->language == LANGUAGE_CPP ? &reset->list : &reset->map));
        struct error err;
        if (!call_one_way(reset->broker->endpoint, TO_CONNECTION(client->connection), &request, &err))
            log_warn("cannot tell consumer %s of the reset: %s", PRINTABLE(client->id), err.text);
    }
}

static bool carry_out(struct reset *reset, const struct request *request, struct error *err)
{
    for (int32_t i = 0; i < reset->queue_count; i++)
        if (!find_target(reset, reset->first_queue + i, &reset->targets[i], err))
            return false;
    if (!store_targets(reset, err))
        return false;
    log_info("%s has reset the offsets of group %s in %" PRId32 " queues of topic %s",
             connection_name(request->connection), PRINTABLE(reset->group), reset->queue_count,
             PRINTABLE(reset->topic));
    render_table(reset, false, &reset->map);
    if (reset->is_pushed) {
        render_table(reset, true, &reset->list);
        if (members_visit(reset->broker->members, MEMBER_CONSUMER, reset->group, push_to_members, reset) == 0)
            return error_refuse(err, RESP_CONSUMER_NOT_ONLINE,
                                "the offsets are stored; no consumer is online to be told");
    }
    request_answer(request, NULL, buffer_slice(&reset->map));
    return true;
}

bool handle_reset_offsets(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct reset reset = {
        .broker = broker, .queue_id = -1, .offset = -1, .is_pushed = !broker->messaging->resets_on_server};
    struct topic_config topic;
    struct group_config group;
    if (!header_decode(&reset_header_type, &request->frame, &reset, err))
        return false;
    if (!role_is_master(broker->role))
        return error_refuse(err, RESP_SYSTEM_ERROR, "offsets are reset on the master, and this is a slave");
    if (slice_equal(reset.group, GROUP_TRANSACTIONS))
        return error_refuse(err, RESP_NO_PERMISSION, "only the broker moves the offsets of group %s",
                            PRINTABLE(reset.group));
    if (!topics_require(broker, reset.topic, &topic, err) || !groups_require(broker, reset.group, &group, err))
        return false;
    if (reset.queue_id >= topic.read_queue_count || topic.read_queue_count < 1)
        return error_refuse(err, RESP_SYSTEM_ERROR, "topic %s has only %" PRId32 " read queues", PRINTABLE(reset.topic),
                            topic.read_queue_count);
    reset.first_queue = MAX(0, reset.queue_id);
    reset.queue_count = reset.queue_id < 0 ? topic.read_queue_count : 1;
    reset.targets = must_alloc((size_t)reset.queue_count * sizeof *reset.targets);
    bool ok = carry_out(&reset, request, err);
    free(reset.targets);
    buffer_free(&reset.map);
    buffer_free(&reset.list);
    return ok;
}
