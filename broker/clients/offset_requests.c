/* A group's committed offsets, and a queue's bounds. */
#include "broker/clients/requests.h"

#include <inttypes.h>

#include "broker/metadata/groups.h"
#include "broker/metadata/offsets.h"
#include "broker/metadata/topics.h"
#include "remoting/protocol/messaging.h"

static bool answer_offset(const struct request *request, int64_t offset)
{
    struct fields fields;
    fields.count = 0;
    fields_add_int(&fields, SLICE("offset"), offset);
    request_answer(request, &fields, SLICE(""));
    return true;
}

static struct queue *find_queue(struct broker *broker, struct slice topic_name, int32_t queue_id)
{
    struct store_topic *topic = store_topic_find(broker->store, topic_name);
    return topic && queue_id >= 0 && queue_id < QUEUE_ID_LIMIT ? store_queue_find(topic, queue_id) : NULL;
}

static bool answer_bound(struct broker *broker, const struct request *request, int64_t (*bound)(const struct queue *),
                         struct error *err)
{
    struct queue_header header = {0};
    if (!header_decode(&queue_header_type, &request->frame, &header, err))
        return false;
    const struct queue *queue = find_queue(broker, header.topic, header.queue_id);
    return answer_offset(request, queue ? bound(queue) : 0);
}

bool handle_min_offset(void *context, struct request *request, struct error *err)
{
    return answer_bound(context, request, queue_min_offset, err);
}

bool handle_max_offset(void *context, struct request *request, struct error *err)
{
    return answer_bound(context, request, queue_max_offset, err);
}

static bool no_offset(const struct get_offset_header *header, struct error *err)
{
    return error_refuse(err, RESP_QUERY_NOT_FOUND, "group \"%s\" has no offset for queue %d of \"%s\"",
                        PRINTABLE(header->group), header->queue_id, PRINTABLE(header->topic));
}

/* A group with no offset starts a young queue at 0, even if it asked for the last offset. That is how a running
 * consumer misses nothing when its topic is made, or given more queues. */
static bool answer_if_young(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct get_offset_header header = {0};
    if (!header_decode(&get_offset_header_type, &request->frame, &header, err))
        return false;
    struct queue *queue = find_queue(broker, header.topic, header.queue_id);
    if (!queue || queue_min_offset(queue) > 0 || queue_max_offset(queue) == 0)
        return no_offset(&header, err);
    struct queue_entry first;
    size_t count = 1;
    if (!queue_entries(queue, 0, &first, &count, err))
        return false;
    if (count == 0 || store_marks(broker->store).written - first.log_offset > broker->config.young_queue_bytes)
        return no_offset(&header, err);
    return answer_offset(request, 0);
}

bool handle_get_consumer_offset(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct get_offset_header header = {.zero_if_young = true};
    if (!header_decode(&get_offset_header_type, &request->frame, &header, err))
        return false;
    struct offset_key key = {header.topic, header.group, header.queue_id};
    int64_t offset = offsets_get(broker->offsets, &key).committed;
    if (offset != OFFSET_NONE)
        return answer_offset(request, offset);
    if (!header.zero_if_young)
        return no_offset(&header, err);
    return request_continue_in(request, POOL_PULL, answer_if_young, broker, err);
}

bool handle_set_consumer_offset(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct set_offset_header header = {0};
    struct topic_config topic;
    if (!header_decode(&set_offset_header_type, &request->frame, &header, err) ||
        !groups_require(broker, header.group, NULL, err) || !topics_require(broker, header.topic, &topic, err))
        return false;
    /* An offset takes room for all the queues below its own. A topic that has shrunk keeps the queues that were used.
     */
    int32_t queue_count = MAX(topic.read_queue_count, topic.write_queue_count);
    if (header.queue_id < 0 || (header.queue_id >= queue_count && !find_queue(broker, header.topic, header.queue_id)))
        return error_set(err, ERR_INVALID, "queueId %d is out of range: topic \"%s\" has %d queues", header.queue_id,
                         PRINTABLE(header.topic), queue_count);
    /* Go commits -1 for a queue that it has not read yet. That must not erase what another member stored. */
    struct offset_key key = {header.topic, header.group, header.queue_id};
    enum commit_result result =
        header.offset < 0 ? COMMIT_STORED : offsets_commit(broker->offsets, &key, header.offset);
    if (result == COMMIT_RESERVED)
        return error_refuse(err, RESP_NO_PERMISSION, "only the broker moves the offsets of group %s",
                            PRINTABLE(header.group));
    if (result == COMMIT_TABLE_FULL)
        return error_set(err, ERR_TOO_LARGE, "the broker has its limit of %d consumer offsets", OFFSET_QUEUES_MAX);
    struct slice remark = result == COMMIT_BEATEN_BY_RESET ? SLICE("Offset has been previously reset") : SLICE("");
    request_answer_with(request, RESP_SUCCESS, remark, NULL, SLICE(""));
    return true;
}
