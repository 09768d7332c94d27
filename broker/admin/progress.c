/* Where queues end, and how far groups have read them. */
#include <inttypes.h>

#include "broker/admin/handlers.h"
#include "broker/clients/members.h"
#include "broker/metadata/groups.h"
#include "broker/metadata/topics.h"
#include "broker/routing/routing.h"
#include "broker/stats/backlog.h"
#include "broker/stats/stats.h"
#include "common/message/names.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "remoting/wire/header.h"

enum {
    ANSWER_QUEUES_MAX = 120000, /* About what a frame holds. */
    ENTRIES_MAX = 10000
};

static json_t *queue_name(const struct broker *broker, struct slice topic, int32_t id)
{
    return json_pack("{sosiso}", "brokerName", json_from_slice(slice_of(broker->config.broker_name)), "queueId", id,
                     "topic", json_from_slice(topic));
}

static bool count_queues(int64_t *total, int32_t more, struct error *err)
{
    *total += more;
    return *total <= ANSWER_QUEUES_MAX ||
           error_refuse(err, RESP_SYSTEM_ERROR, "the answer would list more than %d queues", ANSWER_QUEUES_MAX);
}

static bool require_topic(struct broker *broker, const struct request *request, struct slice *name,
                          struct topic_config *config, struct error *err)
{
    return request_require(request, "topic", name, err) && topics_require(broker, *name, config, err);
}

/* Sets of names are JSON objects whose values mean nothing. */

static void note_topic(void *set, struct slice topic, struct slice group)
{
    (void)group;
    must_put(set, topic, json_null());
}

static void note_group(void *set, struct slice topic, struct slice group)
{
    (void)topic;
    must_put(set, group, json_null());
}

static void note_subscriptions(void *set, const struct group_view *group)
{
    for (size_t i = 0; i < group->data.subscription_count; i++)
        must_put(set, group->data.subscriptions[i].topic, json_null());
}

/* Takes from `topics` those that the group is online without. */
static void keep_subscribed(struct broker *broker, struct slice group, json_t *topics)
{
    json_t *subscribed = must(json_object()), *value;
    const char *topic;
    void *next;
    members_visit(broker->members, MEMBER_CONSUMER, group, note_subscriptions, subscribed);
    json_object_foreach_safe(topics, next, topic, value) {
        if (json_object_size(subscribed) > 0 && !json_object_get(subscribed, topic))
            json_object_del(topics, topic);
    }
    json_decref(subscribed);
}

/* Topics */

bool handle_topic_stats(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice topic;
    struct topic_config config;
    int64_t count = 0;
    if (!require_topic(broker, request, &topic, &config, err) ||
        !count_queues(&count, MAX(config.read_queue_count, config.write_queue_count), err))
        return false;
    json_t *table = must(json_object());
    for (int32_t id = 0; id < count; id++) {
        struct backlog backlog = backlog_of(broker, &(struct offset_key){.topic = topic, .queue_id = id});
        json_t *bounds = json_pack("{sIsIsI}", "lastUpdateTimestamp", BIG(backlog_store_ms(&backlog, backlog.max - 1)),
                                   "maxOffset", BIG(backlog.max), "minOffset", BIG(backlog.min));
        must_succeed(json_put_object_key(table, queue_name(broker, topic, id), bounds));
    }
    return answer_json(
        request, json_pack("{sosf}", "offsetTable", table, "topicPutTps", stats_rate(broker, topic, SLICE(""))), err);
}

struct readers {
    struct slice topic;
    json_t *groups;
};

static void note_if_subscribed(void *context, const struct group_view *group)
{
    struct readers *readers = context;
    for (size_t i = 0; i < group->data.subscription_count; i++) {
        if (slice_equal(group->data.subscriptions[i].topic, readers->topic))
            must_put(readers->groups, group->data.group, json_null());
    }
}

bool handle_topic_groups(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct readers readers;
    if (!request_require(request, "topic", &readers.topic, err))
        return false;
    readers.groups = must(json_object());
    offsets_each(broker->offsets, readers.topic, SLICE(""), note_group, readers.groups);
    members_visit(broker->members, MEMBER_CONSUMER, SLICE(""), note_if_subscribed, &readers);
    json_t *list = must(json_array()), *value;
    const char *group;
    json_object_foreach(readers.groups, group, value)
        must_append(list, json_string(group));
    json_decref(readers.groups);
    return answer_json(request, json_pack("{so}", "groupList", list), err);
}

struct entries_header {
    struct slice topic;
    int32_t queue_id, count;
    int64_t index;
};

static const struct header_field entries_fields[] = {
    REQUIRED("topic", struct entries_header, topic),
    REQUIRED("queueId", struct entries_header, queue_id),
    REQUIRED("index", struct entries_header, index),
    REQUIRED("count", struct entries_header, count),
};
static const struct header_type entries_header_type = HEADER_TYPE(entries_fields);

bool handle_queue_entries(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct entries_header header = {0};
    if (!header_decode(&entries_header_type, &request->frame, &header, err) ||
        !topics_require(broker, header.topic, NULL, err))
        return false;
    if (header.queue_id < 0 || header.queue_id >= QUEUE_ID_LIMIT || header.count < 0)
        return error_set(err, ERR_INVALID, "queueId %d or count %d is out of range", header.queue_id, header.count);
    struct backlog backlog =
        backlog_of(broker, &(struct offset_key){.topic = header.topic, .queue_id = header.queue_id});
    if (header.index < backlog.min || header.index >= backlog.max)
        return error_refuse(err, RESP_SYSTEM_ERROR,
                            "queue %d of %s has no entry %" PRId64 "; it starts at %" PRId64
                            " and ends before %" PRId64,
                            header.queue_id, PRINTABLE(header.topic), header.index, backlog.min, backlog.max);
    size_t count = (size_t)MIN(header.count, ENTRIES_MAX);
    struct queue_entry *entries = must_alloc(count * sizeof *entries);
    bool read = queue_entries(backlog.queue, header.index, entries, &count, err);
    json_t *list = read ? must(json_array()) : NULL;
    for (size_t i = 0; read && i < count; i++)
        must_append(list, json_pack("{sbsIsIsI}", "eval", false, "physicOffset", BIG(entries[i].log_offset),
                                    "physicSize", BIG(entries[i].size_bytes), "tagsCode", BIG(entries[i].tag_code)));
    free(entries);
    return read && answer_json(request,
                               json_pack("{sIsIso}", "maxQueueIndex", BIG(backlog.max), "minQueueIndex",
                                         BIG(backlog.min), "queueData", list),
                               err);
}

/* Groups */

struct progress_sums {
    int64_t queues, lag, in_flight;
};

/* Adds one topic to a body of request 208. */
static bool add_progress(struct broker *broker, struct slice topic, struct slice group, json_t *stats,
                         struct progress_sums *sums, struct error *err)
{
    struct topic_config config;
    if (!catalog_find(broker->topics, topic, &config))
        return true;
    if (!count_queues(&sums->queues, config.read_queue_count, err))
        return false;
    for (int32_t id = 0; id < config.read_queue_count; id++) {
        struct backlog backlog = backlog_of(broker, &(struct offset_key){topic, group, id});
        json_t *offsets = json_pack(
            "{sIsIsIsI}", "brokerOffset", BIG(backlog.max), "consumerOffset", BIG(backlog.committed), "lastTimestamp",
            BIG(backlog_store_ms(&backlog, backlog.committed - 1)), "pullOffset", BIG(backlog.pulled));
        must_succeed(
            json_put_object_key(json_object_get(stats, "offsetTable"), queue_name(broker, topic, id), offsets));
        sums->lag += backlog.max - MIN(backlog.committed, backlog.max);
        sums->in_flight += MIN(backlog.pulled, backlog.max) - MIN(backlog.committed, backlog.max);
    }
    must_put(stats, SLICE("consumeTps"),
             json_real(json_get_real(stats, "consumeTps", 0) + stats_rate(broker, topic, group)));
    return true;
}

static json_t *new_progress(void)
{
    return must(json_pack("{sfs{}}", "consumeTps", 0.0, "offsetTable"));
}

static bool require_group_name(const struct request *request, const char *key, struct slice *group, struct error *err)
{
    return request_require(request, key, group, err) && (group->len <= NAME_BYTES_MAX || group_name_check(*group, err));
}

bool handle_consume_stats(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice group, named = frame_field(&request->frame, SLICE("topicList")), one;
    if (!require_group_name(request, "consumerGroup", &group, err))
        return false;
    json_t *topics = must(json_object()), *stats = new_progress(), *value;
    if (named.len == 0)
        named = frame_field(&request->frame, SLICE("topic"));
    if (named.len == 0) {
        offsets_each(broker->offsets, SLICE(""), group, note_topic, topics);
        keep_subscribed(broker, group, topics);
    }
    while (take_until(&named, ';', &one)) {
        if (catalog_find(broker->topics, one, NULL)) /* As a key, a name with a zero byte would read as another. */
            must_put(topics, one, json_null());
    }
    struct progress_sums sums = {0};
    bool added = true;
    const char *topic;
    json_object_foreach(topics, topic, value)
        added = added && add_progress(broker, slice_of(topic), group, stats, &sums, err);
    json_decref(topics);
    if (!added)
        json_decref(stats);
    return added && answer_json(request, stats, err);
}

static void note_empty_group(void *by_group, const struct catalog_item *item)
{
    must_put(by_group, item->name, json_object());
}

static void note_pair(void *by_group, struct slice topic, struct slice group)
{
    json_t *topics = json_object_getn(by_group, (const char *)group.data, group.len);
    if (topics)
        must_put(topics, topic, json_null());
}

static bool add_group_progress(struct broker *broker, const char *group, json_t *topics, bool ordered_only,
                               json_t *list, struct progress_sums *sums, struct error *err)
{
    json_t *by_topic = must(json_array()), *value;
    const char *topic;
    must_append(list, json_pack("{so}", group, by_topic));
    keep_subscribed(broker, slice_of(group), topics);
    json_object_foreach(topics, topic, value) {
        struct topic_config config;
        if (!catalog_find(broker->topics, slice_of(topic), &config) || (ordered_only && !config.is_ordered))
            continue;
        json_t *stats = new_progress();
        must_append(by_topic, stats);
        if (!add_progress(broker, slice_of(topic), slice_of(group), stats, sums, err))
            return false;
    }
    return true;
}

bool handle_broker_consume_stats(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    json_t *by_group = must(json_object()), *list = must(json_array()), *topics;
    catalog_each(broker->groups, note_empty_group, by_group);
    offsets_each(broker->offsets, SLICE(""), SLICE(""), note_pair, by_group);
    struct progress_sums sums = {0};
    bool added = true, ordered_only = request_says(request, "isOrder");
    const char *group;
    json_object_foreach(by_group, group, topics)
        added = added && add_group_progress(broker, group, topics, ordered_only, list, &sums, err);
    json_decref(by_group);
    if (!added)
        json_decref(list);
    return added && answer_json(request,
                                json_pack("{sososIsI}", "brokerAddr",
                                          json_from_slice(slice_of(routing_address(broker))), "consumeStatsList", list,
                                          "totalDiff", BIG(sums.lag), "totalInflightDiff", BIG(sums.in_flight)),
                                err);
}

bool handle_time_spans(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice topic, group;
    struct topic_config config;
    if (!require_topic(broker, request, &topic, &config, err) || !require_group_name(request, "group", &group, err) ||
        !count_queues(&(int64_t){0}, config.write_queue_count, err))
        return false;
    json_t *list = must(json_array());
    for (int32_t id = 0; id < config.write_queue_count; id++) {
        struct backlog backlog = backlog_of(broker, &(struct offset_key){topic, group, id});
        int64_t unread = MAX(backlog.committed, backlog.min), unread_ms = backlog_store_ms(&backlog, unread);
        must_append(list, json_pack("{sIsIsIsosI}", "consumeTimeStamp",
                                    BIG(backlog_store_ms(&backlog, MAX(unread - 1, backlog.min))), "delayTime",
                                    BIG(unread_ms ? clock_wall_ms() - unread_ms : 0), "maxTimeStamp",
                                    BIG(backlog_store_ms(&backlog, backlog.max - 1)), "messageQueue",
                                    queue_name(broker, topic, id), "minTimeStamp",
                                    BIG(backlog_store_ms(&backlog, backlog.min))));
    }
    return answer_json(request, json_pack("{so}", "consumeTimeSpanSet", list), err);
}

static bool clone_topic(struct broker *broker, struct slice topic, struct slice from, struct slice to,
                        struct error *err)
{
    struct topic_config config = {0};
    catalog_find(broker->topics, topic, &config);
    for (int32_t id = 0; id < config.read_queue_count; id++) {
        int64_t offset = offsets_get(broker->offsets, &(struct offset_key){topic, from, id}).committed;
        if (offset != OFFSET_NONE &&
            !offsets_reset(broker->offsets, &(struct offset_key){topic, to, id}, offset, false))
            return error_set(err, ERR_TOO_LARGE, "the broker has its limit of %d consumer offsets", OFFSET_QUEUES_MAX);
    }
    return true;
}

bool handle_clone_offsets(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice from, to;
    struct group_config config;
    if (!request_require(request, "srcGroup", &from, err) || !request_require(request, "destGroup", &to, err) ||
        !groups_ensure(broker, to, &config, err))
        return false;
    json_t *topics = must(json_object()), *value;
    offsets_each(broker->offsets, frame_field(&request->frame, SLICE("topic")), from, note_topic, topics);
    if (!request_says(request, "offline"))
        keep_subscribed(broker, from, topics);
    bool cloned = true;
    const char *topic;
    json_object_foreach(topics, topic, value)
        cloned = cloned && clone_topic(broker, slice_of(topic), from, to, err);
    json_decref(topics);
    if (!cloned || !offsets_save(broker->offsets, err))
        return false;
    log_info("%s copied the offsets of group %s to %s", connection_name(request->connection), PRINTABLE(from),
             PRINTABLE(to));
    return answer_success(request);
}
