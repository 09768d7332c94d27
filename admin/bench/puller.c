#include "admin/bench/puller.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/system/clock.h"
#include "remoting/codes.h"
#include "remoting/protocol/messaging.h"

enum {
    PULL_COUNT = 32,
    PARK_MS = 15000,
    HEARTBEAT_SECONDS = 30,
    IDLE_QUEUES = 8,
    GROUP_NAME_BYTES = 40,
};

/* One group's place in one queue. */
struct cursor {
    struct puller *puller;
    struct link *link;
    const char *group;
    int32_t queue_id;
    int64_t offset;
    bool is_idle;
};

struct puller {
    struct trial *trial;
    struct link **links;
    size_t link_count;
    char (*groups)[GROUP_NAME_BYTES];
    struct cursor *cursors;
    size_t cursor_count;
    struct name_buffer idle_topic_room;
    struct slice idle_topic;
    char expression[64];
    int64_t subscription_version;
    int64_t heartbeat_due_ns; /* 0 before the first tick. */
    uint8_t *received;        /* A bit for each sequence number. */
    size_t received_bytes;
};

static answer_handler on_pull_answer;

static bool reads_backlog(const struct puller *puller)
{
    return puller->trial->plan.workload == WORKLOAD_PULL;
}

static struct slice expression_type(const struct puller *puller)
{
    return puller->trial->plan.match_tenths ? SLICE("SQL92") : SLICE("TAG");
}

static void pull(struct cursor *cursor)
{
    struct puller *puller = cursor->puller;
    struct trial *trial = puller->trial;
    struct pull_header header = {.group = slice_of(cursor->group),
                                 .topic = trial->plan.topic,
                                 .expression_type = expression_type(puller),
                                 .queue_id = cursor->queue_id,
                                 .queue_offset = cursor->offset,
                                 .commit_offset = cursor->offset,
                                 .count_max = PULL_COUNT,
                                 .park_ms = PARK_MS,
                                 .subscription_version = puller->subscription_version,
                                 .sys_flag = reads_backlog(puller) ? PULL_COMMITS : PULL_COMMITS | PULL_MAY_PARK};
    if (cursor->is_idle) {
        header.topic = puller->idle_topic;
        header.subscription = SLICE("*");
        header.sys_flag = PULL_MAY_PARK | PULL_HAS_SUBSCRIPTION;
    }
    struct fields fields;
    fields.count = 0;
    header_encode(&pull_header_type, &header, &fields);
    link_send(cursor->link, frame_of(REQ_PULL, &fields, SLICE("")), on_pull_answer, cursor, trial->load.now_ns);
    trial->in_flight += reads_backlog(puller);
}

static bool mark_received(struct puller *puller, int64_t sequence)
{
    size_t byte = (size_t)sequence / 8, had_bytes = puller->received_bytes;
    puller->received = must_reserve(puller->received, &puller->received_bytes, byte + 1, 1);
    memset(puller->received + had_bytes, 0, puller->received_bytes - had_bytes);
    uint8_t bit = (uint8_t)(1U << sequence % 8);
    bool is_first = !(puller->received[byte] & bit);
    puller->received[byte] |= bit;
    return is_first;
}

static void count_receipt(struct puller *puller, const struct record *record)
{
    struct trial *trial = puller->trial;
    struct stamp stamp = {0};
    memcpy(&stamp, record->body.data, MIN(record->body.len, sizeof stamp));
    if (stamp.trial_id != trial->id)
        return;
    if (stamp.sequence < 0 || stamp.sequence >= trial->begun || (int64_t)record->body.len != trial->plan.body_bytes ||
        stamp.sequence % trial->plan.queues != record->queue_id || stamp.started_ns < trial->start_ns) {
        trial_count_error(trial, "the message at offset %" PRId64 " of queue %d was not sent like that",
                          record->queue_offset, record->queue_id);
    } else if (!mark_received(puller, stamp.sequence)) {
        trial_count_error(trial, "message %" PRId64 " arrived twice", stamp.sequence);
    } else {
        int64_t late_ns = trial->load.now_ns - stamp.started_ns - trial->plan.delay_ms * NS_PER_MS;
        histogram_add(&trial->recent.receipts, late_ns);
        trial->recent.early += late_ns < -NS_PER_MS; /* Brokers keep time in whole milliseconds. */
        trial->recent.done++;
        trial->undelivered--;
        trial->progress_ns = trial->load.now_ns;
    }
}

static void count_backlog_record(struct trial *trial, const struct record *record)
{
    int64_t level;
    if (trial->plan.match_tenths &&
        (!properties_get_int(record->properties, SLICE("level"), &level) || level >= trial->plan.match_tenths)) {
        trial_count_error(trial, "the message at offset %" PRId64 " of queue %d does not match the filter",
                          record->queue_offset, record->queue_id);
        return;
    }
    trial->recent.done++;
    trial->ending |= ++trial->begun == trial->plan.count;
}

static bool take_records(struct cursor *cursor, struct slice records)
{
    struct trial *trial = cursor->puller->trial;
    struct error err;
    for (struct record record; records.len > 0; cursor->offset = record.queue_offset + 1) {
        if (!record_decode(&records, &record, &err))
            return load_fail(&trial->load, "malformed record: %s", err.text);
        bool may_skip = trial->plan.match_tenths > 0;
        if (record.queue_id != cursor->queue_id || record.queue_offset == INT64_MAX ||
            (may_skip ? record.queue_offset < cursor->offset : record.queue_offset != cursor->offset))
            return load_fail(&trial->load, "queue %d gave offset %" PRId64 " of queue %d where %" PRId64 " was due",
                             cursor->queue_id, record.queue_offset, record.queue_id, cursor->offset);
        if (crc32_masked(record.body) != record.body_crc)
            trial_count_error(trial, "the message at offset %" PRId64 " of queue %d fails its checksum",
                              record.queue_offset, record.queue_id);
        else if (reads_backlog(cursor->puller))
            count_backlog_record(trial, &record);
        else
            count_receipt(cursor->puller, &record);
    }
    return true;
}

static void on_pull_answer(void *context, struct link *link, const struct frame *answer, int64_t started_ns)
{
    (void)link;
    struct cursor *cursor = context;
    struct trial *trial = cursor->puller->trial;
    bool is_backlog = reads_backlog(cursor->puller);
    int64_t next, first, end;
    trial->in_flight -= is_backlog;
    if (!text_to_int(frame_field(answer, SLICE("nextBeginOffset")), &next) ||
        !text_to_int(frame_field(answer, SLICE("minOffset")), &first) ||
        !text_to_int(frame_field(answer, SLICE("maxOffset")), &end)) {
        load_fail(&trial->load, "a pull got code %d: %s", answer->code, PRINTABLE(answer->remark));
        return;
    }
    if (answer->code == RESP_SUCCESS && !take_records(cursor, answer->body))
        return;
    if (answer->code == RESP_PULL_OFFSET_MOVED && !is_backlog)
        trial_count_refusal(trial, "pull", answer);
    cursor->offset = next;
    if (is_backlog) {
        histogram_add(&trial->recent.answers, trial->load.now_ns - started_ns);
        trial->progress_ns = trial->load.now_ns;
        cursor->offset = next < end ? next : first;
    }
    if (!is_backlog || (!trial->ending && first < end))
        pull(cursor);
}

static struct buffer heartbeat_body(const struct puller *puller, size_t group)
{
    const struct trial *trial = puller->trial;
    struct buffer body = {0};
    buffer_printf(&body,
                  "{\"clientID\":\"rmq_bench@%016" PRIX64 "\",\"producerDataSet\":[],\"consumerDataSet\":[{"
                  "\"groupName\":\"%s\",\"consumeType\":\"CONSUME_PASSIVELY\",\"messageModel\":\"CLUSTERING\","
                  "\"consumeFromWhere\":\"CONSUME_FROM_LAST_OFFSET\",\"subscriptionDataSet\":[{\"topic\":\"%.*s\","
                  "\"expressionType\":\"%.*s\",\"subString\":\"%s\",\"subVersion\":%" PRId64
                  ",\"tagsSet\":[],\"codeSet\":[]}]}]}",
                  trial->id, puller->groups[group], SLICE_ARGS(trial->plan.topic), SLICE_ARGS(expression_type(puller)),
                  puller->expression, puller->subscription_version);
    must_succeed(!body.failed);
    return body;
}

static void send_heartbeats(struct puller *puller, bool wait)
{
    struct trial *trial = puller->trial;
    for (size_t i = 0; i < (size_t)trial->plan.groups; i++) {
        struct buffer body = heartbeat_body(puller, i);
        struct frame request = frame_of(REQ_HEARTBEAT, NULL, buffer_slice(&body));
        struct link *link = puller->links[i % puller->link_count];
        if (!wait)
            link_send(link, request, NULL, NULL, 0);
        bool failed = wait && !link_call(link, request, trial_require_success, trial);
        buffer_free(&body);
        if (failed)
            return;
    }
}

static void keep_offset(void *context, struct link *link, const struct frame *answer, int64_t started_ns)
{
    struct cursor *cursor = context;
    trial_require_success(cursor->puller->trial, link, answer, started_ns);
    if (!text_to_int(frame_field(answer, SLICE("offset")), &cursor->offset))
        load_fail(&cursor->puller->trial->load, "the answer to an offset query has no offset");
}

static bool find_start(struct cursor *cursor)
{
    struct puller *puller = cursor->puller;
    struct fields fields = {.count = 0};
    header_encode(&queue_header_type, &(struct queue_header){puller->trial->plan.topic, cursor->queue_id}, &fields);
    int32_t code = reads_backlog(puller) ? REQ_MIN_OFFSET : REQ_MAX_OFFSET;
    return link_call(cursor->link, frame_of(code, &fields, SLICE("")), keep_offset, cursor);
}

static bool add_group_cursors(struct puller *puller)
{
    struct trial *trial = puller->trial;
    size_t queues = (size_t)trial->plan.queues, count = (size_t)trial->plan.groups * queues;
    ASSERT(puller->link_count > 0 && queues > 0);
    for (size_t i = 0; i < puller->link_count; i++)
        if (!(puller->links[i] = link_open(&trial->load, count / puller->link_count + 1)))
            return false;
    for (size_t i = 0; i < count; i++) {
        struct cursor *cursor = &puller->cursors[puller->cursor_count++];
        *cursor = (struct cursor){.puller = puller,
                                  .link = puller->links[i % puller->link_count],
                                  .group = puller->groups[i / queues],
                                  .queue_id = (int32_t)(i % queues)};
        if (i >= queues)
            cursor->offset = puller->cursors[i % queues].offset;
        else if (!find_start(cursor))
            return false;
    }
    send_heartbeats(puller, true);
    return !trial->load.failed;
}

static void park_idle_connections(struct puller *puller)
{
    struct trial *trial = puller->trial;
    puller->idle_topic = name_join(&puller->idle_topic_room, SLICE("idle_"), trial->plan.topic);
    if (!trial_ensure_topic(trial, puller->links[0], puller->idle_topic, IDLE_QUEUES))
        return;
    for (int64_t i = 0; i < trial->plan.idle_connections; i++) {
        struct cursor *cursor = &puller->cursors[puller->cursor_count++];
        *cursor = (struct cursor){.puller = puller,
                                  .link = link_open(&trial->load, 2),
                                  .group = "rmq_bench_idle",
                                  .queue_id = (int32_t)(i % IDLE_QUEUES),
                                  .is_idle = true};
        if (!cursor->link)
            return;
        pull(cursor);
        /* An answer to a later request shows that the broker has accepted the connection and read the pull. */
        if (!find_start(&(struct cursor){.puller = puller, .link = cursor->link}))
            return;
    }
}

struct puller *puller_create(struct trial *trial)
{
    const struct plan *plan = &trial->plan;
    struct puller *puller = must_alloc(sizeof *puller);
    puller->trial = trial;
    puller->subscription_version = clock_wall_ms();
    puller->link_count = (size_t)MIN(plan->connections, plan->groups * plan->queues);
    puller->links = must_alloc(puller->link_count * sizeof(struct link *));
    puller->cursors =
        must_alloc((size_t)(plan->groups * plan->queues + plan->idle_connections) * sizeof(struct cursor));
    puller->groups = must_alloc((size_t)plan->groups * GROUP_NAME_BYTES);
    for (int64_t i = 0; i < plan->groups; i++)
        snprintf(puller->groups[i], GROUP_NAME_BYTES, "rmq_bench_%d", (int)i);
    if (plan->match_tenths)
        snprintf(puller->expression, sizeof puller->expression, "TAGS IN ('TagA', 'TagB') AND level < %d",
                 (int)plan->match_tenths);
    else
        puller->expression[0] = '*';
    if (add_group_cursors(puller) && plan->idle_connections > 0)
        park_idle_connections(puller);
    return puller;
}

void puller_tick(struct puller *puller)
{
    int64_t now_ns = puller->trial->load.now_ns;
    if (now_ns < puller->heartbeat_due_ns)
        return;
    if (puller->heartbeat_due_ns > 0)
        send_heartbeats(puller, false);
    else
        for (size_t i = 0; i < puller->cursor_count && !puller->cursors[i].is_idle; i++)
            pull(&puller->cursors[i]);
    puller->heartbeat_due_ns = now_ns + HEARTBEAT_SECONDS * NS_PER_SECOND;
}

void puller_free(struct puller *puller)
{
    if (!puller)
        return;
    free(puller->links);
    free(puller->groups);
    free(puller->cursors);
    free(puller->received);
    free(puller);
}
