#include "broker/pull/pull.h"
#include "broker/filter/allowed.h"

#include <inttypes.h>

#include "broker/clients/members.h"
#include "broker/metadata/groups.h"
#include "broker/metadata/offsets.h"
#include "broker/metadata/topics.h"
#include "broker/peer.h"
#include "broker/pull/answer.h"
#include "broker/role.h"
#include "common/message/names.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "remoting/protocol/messaging.h"

enum {
    SCAN_ENTRIES_MIN = 800,
    ANSWER_BYTES_MAX = FRAME_BYTES_MAX - MIB,
    PARK_MS_MAX = 10 * 60 * 1000,
};

enum attempt {
    ATTEMPT_FIRST,
    ATTEMPT_COLD,  /* In the pool, after a first attempt. */
    ATTEMPT_WOKEN, /* A parked pull's queue has news. */
    ATTEMPT_LAST,  /* A parked pull's time is up, or it has been woken and needs the disk. */
};

enum outcome {
    PULL_ANSWERED,
    PULL_WAITS,
    PULL_NEEDS_DISK,
    PULL_FAILED
};

/* The answer's forbiddenType. */
enum forbidden {
    FORBIDDEN_NOTHING,
    FORBIDDEN_BROKER,
    FORBIDDEN_GROUP,
    FORBIDDEN_TOPIC,
    FORBIDDEN_BROADCAST
};

#define forbid(pull, what, err, ...) ((pull)->forbidden = (what), error_refuse(err, RESP_NO_PERMISSION, __VA_ARGS__))

struct pull {
    struct broker *broker;
    struct pull_progress *progress;
    enum attempt attempt;
    enum store_wait wait;
    struct buffer *out;

    struct pull_header header;
    struct group_config group;
    struct topic_config topic;
    struct filter *filter;
    struct offset_key key;
    enum forbidden forbidden;
};

static bool check_permissions(struct pull *pull, struct error *err)
{
    const struct broker_config *config = &pull->broker->config;
    if (!(config->permission & PERM_READ))
        return forbid(pull, FORBIDDEN_BROKER, err, "broker %s serves no pulls: brokerPermission is %d",
                      config->broker_name, config->permission);
    if (!pull->group.may_consume)
        return forbid(pull, FORBIDDEN_GROUP, err, "group \"%s\" has consumeEnable=false",
                      PRINTABLE(pull->header.group));
    if (!(pull->topic.perm & PERM_READ))
        return forbid(pull, FORBIDDEN_TOPIC, err, "topic \"%s\" serves no pulls: its perm is %d",
                      PRINTABLE(pull->header.topic), pull->topic.perm);
    if (!role_log_is_vouched_for(pull->broker->role))
        return error_set(err, ERR_UNAVAILABLE, "this broker has not compared its log with a master's yet");
    if (!config->slave_reads && !role_is_master(pull->broker->role))
        return error_set(err, ERR_BUSY, "this broker of %s is not the master, and has slaveReadEnable=false",
                         config->broker_name);
    return true;
}

static bool check_range(const struct pull *pull, struct error *err)
{
    const struct pull_header *header = &pull->header;
    if (header->queue_id < 0 || header->queue_id >= pull->topic.read_queue_count)
        return error_set(err, ERR_INVALID, "queueId %d is out of range: topic \"%s\" has %d read queues",
                         header->queue_id, PRINTABLE(header->topic), pull->topic.read_queue_count);
    return topic_name_check(header->topic, err);
}

static bool find_filter(struct pull *pull, struct error *err)
{
    const struct pull_header *header = &pull->header;
    if (header->sys_flag & PULL_HAS_SUBSCRIPTION)
        return filter_compile_allowed(pull->broker, header->expression_type, header->subscription, &pull->filter, err);
    struct group_subscription subscription;
    if (!members_subscription(pull->broker->members, header->group, header->topic, &subscription, err))
        return false;
    pull->filter = subscription.filter;
    if (subscription.model == MODEL_BROADCASTING && !pull->group.may_broadcast)
        return forbid(pull, FORBIDDEN_BROADCAST, err, "group \"%s\" has consumeBroadcastEnable=false",
                      PRINTABLE(header->group));
    if (subscription.version < header->subscription_version)
        return error_refuse(err, RESP_SUBSCRIPTION_NOT_LATEST,
                            "the pull has subVersion %" PRId64 ", the group's last heartbeat %" PRId64,
                            header->subscription_version, subscription.version);
    return !filter_is_sql(pull->filter) || filter_check_sql_allowed(pull->broker, err);
}

static bool admit(struct pull *pull, struct error *err)
{
    const struct pull_header *header = &pull->header;
    if (!topics_require(pull->broker, header->topic, &pull->topic, err) || !check_permissions(pull, err) ||
        !check_range(pull, err) || !find_filter(pull, err))
        return false;
    pull->key = (struct offset_key){header->topic, header->group, header->queue_id};
    if (pull->attempt == ATTEMPT_FIRST && header->sys_flag & PULL_COMMITS && header->commit_offset >= 0 &&
        offsets_commit(pull->broker->offsets, &pull->key, header->commit_offset) == COMMIT_TABLE_FULL)
        log_warn("cannot store an offset of group %s: the broker has its limit of %d", PRINTABLE(header->group),
                 OFFSET_QUEUES_MAX);
    if (!pull->progress->queue) {
        pull->progress->queue = store_queue(store_topic(pull->broker->store, header->topic), header->queue_id);
        pull->progress->offset = header->queue_offset;
        int64_t park_ms = pull->broker->config.long_polling ? header->park_ms : pull->broker->config.short_poll_ms;
        pull->progress->deadline_ms =
            (pull->progress->request->received_us + 999) / 1000 + MAX(0, MIN(park_ms, PARK_MS_MAX));
    }
    return true;
}

static enum outcome conclude(const struct pull *pull, const struct pull_writer *writer,
                             const struct pull_answer *answer)
{
    const struct request *request = pull->progress->request;
    pull_answer_end(writer, answer);
    if (request_is_one_way(request))
        pull_answer_cancel(writer);
    if (answer->code != RESP_PULL_NOT_FOUND)
        offsets_note_pull(pull->broker->offsets, &pull->key, answer->next_offset);
    request_was_answered(request, answer->code);
    return PULL_ANSWERED;
}

static enum outcome answer_empty(const struct pull *pull, struct pull_answer *answer, int32_t code, const char *remark,
                                 int64_t next_offset)
{
    answer->code = code;
    answer->remark = remark;
    answer->next_offset = next_offset;
    struct pull_writer writer = pull_answer_begin(pull->out, pull->progress->request->frame.opaque, answer);
    return conclude(pull, &writer, answer);
}

/* The pull has seen all that there is. */
static enum outcome caught_up(const struct pull *pull, struct pull_answer *answer)
{
    int64_t offset = pull->progress->offset;
    if (pull->attempt != ATTEMPT_LAST && pull->header.sys_flag & PULL_MAY_PARK)
        return PULL_WAITS;
    if (offset != pull->header.queue_offset)
        return answer_empty(pull, answer, RESP_PULL_RETRY_IMMEDIATELY, "NO_MATCHED_MESSAGE", offset);
    return answer_empty(pull, answer, RESP_PULL_NOT_FOUND,
                        answer->max_offset ? "OFFSET_OVERFLOW_ONE" : "NO_MESSAGE_IN_QUEUE", offset);
}

/* A reader that has fallen out of the page cache is sent to a slave, to spare the master's disk. */
static int64_t suggest_broker(const struct pull *pull, int64_t log_offset)
{
    const struct broker *broker = pull->broker;
    if (!broker->config.slave_reads)
        return 0;
    int64_t hot_bytes = broker->memory_bytes / 100 * broker->config.hot_memory_percent;
    bool is_slow = store_marks(broker->store).written - log_offset > hot_bytes;
    return is_slow ? pull->group.slow_broker_id : pull->group.broker_id;
}

static enum outcome read_records(const struct pull *pull, struct pull_answer *answer, struct error *err)
{
    struct broker *broker = pull->broker;
    struct pull_progress *progress = pull->progress;
    int32_t count_max = broker->config.pull_count_max, bytes_max = broker->config.pull_bytes_max;
    struct queue_read read = {.offset = progress->offset,
                              /* Go's pull consumer asks for 0 by default, and Java then gives it one. */
                              .count_max = (size_t)MAX(1, MIN(pull->header.count_max, count_max)),
                              .bytes_max = (size_t)MIN(bytes_max, ANSWER_BYTES_MAX),
                              .accept_tag = pull->filter ? filter_accepts_tag : NULL,
                              .accept_record = filter_needs_record(pull->filter) ? filter_accepts_record : NULL,
                              .filter = pull->filter};
    read.scan_max = MIN(MAX(read.count_max, SCAN_ENTRIES_MIN), filter_scan_max(pull->filter));
    answer->next_offset = MIN(read.offset + (int64_t)read.count_max, answer->max_offset);
    struct pull_writer writer = pull_answer_begin(pull->out, progress->request->frame.opaque, answer);
    enum store_status status = queue_read(progress->queue, &read, pull->wait, pull->out, err);
    if (status != STORE_DONE || read.count == 0)
        pull_answer_cancel(&writer);
    if (status != STORE_DONE)
        return status == STORE_WOULD_BLOCK ? PULL_NEEDS_DISK : PULL_FAILED;

    progress->offset = answer->next_offset = read.next_offset;
    answer->max_offset = MAX(answer->max_offset, read.next_offset);
    if (read.count == 0 && pull->attempt == ATTEMPT_WOKEN && read.next_offset == answer->max_offset)
        return PULL_WAITS;
    if (read.count == 0)
        return answer_empty(pull, answer, RESP_PULL_RETRY_IMMEDIATELY, "NO_MATCHED_MESSAGE", read.next_offset);
    answer->suggested_broker_id = suggest_broker(pull, read.last_log_offset);
    if (broker->hooks.on_pulled)
        broker->hooks.on_pulled(broker, pull->header.group, pull->header.topic, read.count,
                                pull->out->len - writer.body_start);
    return conclude(pull, &writer, answer);
}

static enum outcome serve(const struct pull *pull, struct error *err)
{
    const struct queue *queue = pull->progress->queue;
    int64_t offset = pull->progress->offset, reset_offset;
    struct pull_answer answer = {.code = RESP_SUCCESS,
                                 .remark = "FOUND",
                                 .min_offset = queue_min_offset(queue),
                                 .max_offset = queue_max_offset(queue),
                                 .suggested_broker_id = pull->broker->config.slave_reads ? pull->group.broker_id : 0,
                                 .topic_sys_flag = pull->topic.sys_flag,
                                 .group_sys_flag = pull->group.sys_flag};
    if (offsets_take_reset(pull->broker->offsets, &pull->key, &reset_offset) && reset_offset != offset)
        return answer_empty(pull, &answer, RESP_PULL_OFFSET_MOVED, "OFFSET_RESET", reset_offset);

    /* Only the master may move a consumer: a slave can lack what the master has, at either end. */
    bool is_master = role_is_master(pull->broker->role);
    if (offset < answer.min_offset)
        return is_master
                   ? answer_empty(pull, &answer, RESP_PULL_OFFSET_MOVED,
                                  answer.max_offset ? "OFFSET_TOO_SMALL" : "NO_MESSAGE_IN_QUEUE", answer.min_offset)
                   : answer_empty(pull, &answer, RESP_PULL_RETRY_IMMEDIATELY, "OFFSET_TOO_SMALL", offset);
    if (is_master && offset > queue_next_offset(queue))
        return answer_empty(pull, &answer, RESP_PULL_OFFSET_MOVED,
                            answer.max_offset ? "OFFSET_OVERFLOW_BADLY" : "NO_MESSAGE_IN_QUEUE", answer.max_offset);
    if (offset >= answer.max_offset)
        return caught_up(pull, &answer);

    /* Nothing slows these attempts down when the client does not read, so they must not pile up records for it. */
    if (pull->attempt != ATTEMPT_FIRST && connection_is_congested(pull->progress->request->connection))
        return answer_empty(pull, &answer, RESP_PULL_RETRY_IMMEDIATELY, "FLOW_CONTROL", offset);
    return read_records(pull, &answer, err);
}

static enum outcome attempt_pull(struct pull *pull, struct error *err)
{
    struct broker *broker = pull->broker;
    if (!header_decode(&pull_header_type, &pull->progress->request->frame, &pull->header, err))
        return PULL_FAILED;
    if (!catalog_find(broker->groups, pull->header.group, &pull->group)) {
        if (pull->wait == STORE_NO_WAIT)
            return PULL_NEEDS_DISK;
        if (!groups_ensure(broker, pull->header.group, &pull->group, err))
            return PULL_FAILED;
    }
    enum outcome outcome = admit(pull, err) ? serve(pull, err) : PULL_FAILED;
    filter_release(pull->filter);
    if (LIKELY(!pull->forbidden))
        return outcome;
    struct fields fields;
    fields.count = 0;
    fields_add_int(&fields, SLICE("forbiddenType"), pull->forbidden);
    request_answer_with(pull->progress->request, RESP_NO_PERMISSION, slice_of(err->text), &fields, SLICE(""));
    return PULL_ANSWERED;
}

static struct parked *parked_of(struct broker *broker, const struct request *request)
{
    return broker->parked[selector_index_of(request->connection)];
}

static bool pull_in_pool(struct broker *broker, struct request *request, enum attempt attempt, struct error *err)
{
    struct buffer out = {0};
    struct pull_progress progress = {.request = request};
    struct pull pull = {.broker = broker, .progress = &progress, .attempt = attempt, .wait = STORE_WAIT, .out = &out};
    enum outcome outcome = attempt_pull(&pull, err);
    if (outcome == PULL_ANSWERED)
        connection_send(request->connection, &out);
    buffer_free(&out);
    return outcome == PULL_WAITS ? parked_add(parked_of(broker, request), &progress, err) : outcome == PULL_ANSWERED;
}

static bool pull_for_new_group(void *broker, struct request *request, struct error *err)
{
    return pull_in_pool(broker, request, ATTEMPT_FIRST, err);
}

static bool pull_from_disk(void *broker, struct request *request, struct error *err)
{
    return pull_in_pool(broker, request, ATTEMPT_COLD, err);
}

static bool pull_after_waking(void *broker, struct request *request, struct error *err)
{
    return pull_in_pool(broker, request, ATTEMPT_LAST, err);
}

static enum outcome pull_on_selector(struct broker *broker, struct pull_progress *progress, enum attempt attempt,
                                     struct error *err)
{
    struct request *request = progress->request;
    struct pull pull = {.broker = broker,
                        .progress = progress,
                        .attempt = attempt,
                        .wait = STORE_NO_WAIT,
                        .out = connection_output(request->connection)};
    enum outcome outcome = attempt_pull(&pull, err);
    if (outcome != PULL_NEEDS_DISK)
        return outcome;
    request_handler *handle = progress->queue ? pull_from_disk : pull_for_new_group;
    struct request queued = *request;
    if (attempt != ATTEMPT_FIRST) { /* The time that it was parked must not count against maxRequestWaitMs. */
        queued.received_us = clock_monotonic_us();
        handle = pull_after_waking;
    }
    return request_continue_in(&queued, POOL_PULL, handle, broker, err) ? PULL_ANSWERED : PULL_FAILED;
}

bool handle_pull(void *broker, struct request *request, struct error *err)
{
    struct pull_progress progress = {.request = request};
    enum outcome outcome = pull_on_selector(broker, &progress, ATTEMPT_FIRST, err);
    return outcome == PULL_WAITS ? parked_add(parked_of(broker, request), &progress, err) : outcome == PULL_ANSWERED;
}

bool pull_try_again(struct broker *broker, struct pull_progress *progress, bool is_last)
{
    struct error err;
    enum outcome outcome = pull_on_selector(broker, progress, is_last ? ATTEMPT_LAST : ATTEMPT_WOKEN, &err);
    if (outcome == PULL_FAILED)
        request_fail(progress->request, &err);
    return outcome == PULL_WAITS;
}
