/* Finding messages by key, by log offset and by time. */
#include "broker/delivery/held.h"
#include "broker/messaging/messaging.h"
#include "common/message/names.h"
#include "remoting/protocol/delivery.h"
#include "remoting/protocol/messaging.h"

enum {
    QUERY_BYTES_MAX = FRAME_BYTES_MAX / 2
};

static enum key_kind kind_of(const struct query_header *header)
{
    if (slice_equal(header->index_type, SLICE("T")))
        return KEY_TAG;
    return header->by_unique_key || slice_equal(header->index_type, SLICE("U")) ? KEY_UNIQUE : KEY_ANY;
}

bool handle_query(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct query_header header = {0};
    if (!header_decode(&query_header_type, &request->frame, &header, err) || !topic_name_check(header.topic, err))
        return false;
    int32_t count_max = header.by_unique_key ? broker->messaging->unique_query_count : header.count_max;
    int32_t count_limit = broker->messaging->query_count_max;
    if (count_max < 1)
        return error_set(err, ERR_INVALID, "maxNum must be at least 1");
    struct key_query query = {.topic = header.topic,
                              .key = header.key,
                              .kind = kind_of(&header),
                              .begin_ms = header.begin_ms,
                              .end_ms = header.end_ms,
                              .count_max = (size_t)MIN(count_max, count_limit),
                              .bytes_max = QUERY_BYTES_MAX};
    struct buffer records = {0};
    bool ok = store_query(broker->store, &query, &records, err) && (!records.failed || error_no_memory(err));
    if (ok) {
        struct fields fields = {0};
        fields_add_int(&fields, SLICE("indexLastUpdateTimestamp"), query.index_end_ms);
        fields_add_int(&fields, SLICE("indexLastUpdatePhyoffset"), query.index_end_offset);
        if (query.count > 0)
            request_answer(request, &fields, buffer_slice(&records));
        else
            request_answer_with(request, RESP_QUERY_NOT_FOUND, SLICE("no message has this key in this time range"),
                                &fields, SLICE(""));
    }
    buffer_free(&records);
    return ok;
}

bool handle_view(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct view_header header = {0};
    struct buffer bytes = {0};
    struct record record;
    bool ok = header_decode(&view_header_type, &request->frame, &header, err) &&
              store_read_at(broker->store, header.log_offset, &bytes, &record, err) &&
              broker_may_read(broker, request, held_real_topic(&record), err);
    if (ok)
        request_answer(request, NULL, buffer_slice(&bytes));
    buffer_free(&bytes);
    return ok;
}

/* NULL if it has never been used. */
static struct queue *find_queue(struct broker *broker, struct slice name, int32_t queue_id)
{
    struct store_topic *topic = store_topic_find(broker->store, name);
    return topic && queue_id >= 0 && queue_id < QUEUE_ID_LIMIT ? store_queue_find(topic, queue_id) : NULL;
}

static bool answer_number(const struct request *request, struct slice key, int64_t value)
{
    struct fields fields = {0};
    fields_add_int(&fields, key, value);
    request_answer(request, &fields, SLICE(""));
    return true;
}

bool handle_search_offset(void *context, struct request *request, struct error *err)
{
    struct search_offset_header header = {0};
    if (!header_decode(&search_offset_header_type, &request->frame, &header, err))
        return false;
    struct queue *queue = find_queue(context, header.topic, header.queue_id);
    bool wants_last = text_equal_any_case(header.boundary, SLICE("UPPER"));
    int64_t offset = 0, time_ms = MIN(header.time_ms, INT64_MAX - 1) + wants_last;
    if (queue && !queue_search_time(queue, time_ms, &offset, err))
        return false;
    if (queue && wants_last && offset > queue_min_offset(queue))
        offset--;
    return answer_number(request, SLICE("offset"), offset);
}

bool handle_earliest_store_time(void *context, struct request *request, struct error *err)
{
    struct queue_header header = {0};
    if (!header_decode(&queue_header_type, &request->frame, &header, err))
        return false;
    struct queue *queue = find_queue(context, header.topic, header.queue_id);
    int64_t store_ms = -1;
    if (queue && !queue_store_time(queue, queue_min_offset(queue), &store_ms, err)) {
        if (err->kind != ERR_NOT_FOUND)
            return false;
        store_ms = -1;
    }
    return answer_number(request, SLICE("timestamp"), store_ms);
}
