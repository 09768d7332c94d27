#include "admin/messages/reader.h"

#include <inttypes.h>

#include "admin/cluster/brokers.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/system/clock.h"

enum {
    POLL_MESSAGES_MAX = 64,
    DRAIN_POLL_MS = 10, /* A poll does not end when the filter drops the last messages of a range. */
    FOLLOW_POLL_MS = 200,
};

/* librmq would only say that there are no queues. */
static bool check_readable(struct run *run, const struct reading *reading, struct error *err)
{
    json_auto_t *brokers = NULL;
    json_t *named;
    if (!brokers_of_topic(run, reading->topic, ONE_OF_EACH, &brokers, err) ||
        (reading->broker && !brokers_find(brokers, reading->broker, &named, err)))
        return false;
    FOR_EACH_ITEM(broker, brokers)
        if (int_in(broker, "perm") & PERM_READ)
            return true;
    return error_set(err, ERR_REFUSED,
                     "topic \"%s\" may not be read; allow it with: rmq-admin updateTopicPerm -t %s -p 6",
                     reading->topic, reading->topic);
}

static bool measure(rmq_client *client, const struct reading *reading, struct queue_range *range, struct error *err)
{
    const rmq_queue *queue = &range->queue;
    return library_ok(reading->begin_ms ? rmq_client_offset_at(client, queue, reading->begin_ms, &range->begin)
                                        : rmq_client_min_offset(client, queue, &range->begin),
                      err) &&
           library_ok(reading->end_ms ? rmq_client_offset_at(client, queue, reading->end_ms + 1, &range->end)
                                      : rmq_client_max_offset(client, queue, &range->end),
                      err);
}

static bool consumer_open(struct reader *reader, const char *group, struct error *err)
{
    rmq_config *config;
    if (!library_config(reader->run, group ? group : (const char *)GROUP_TOOLS.data, &config, err))
        return false;
    bool opened = library_ok(rmq_consumer_new(config, &reader->consumer), err);
    rmq_config_free(config);
    return opened;
}

bool reader_open(struct reader *reader, struct run *run, const struct reading *reading, struct error *err)
{
    *reader = (struct reader){.run = run, .tags = reading->tags};
    if (!check_readable(run, reading, err) || !consumer_open(reader, reading->group, err))
        return false;
    rmq_client *client = rmq_consumer_client(reader->consumer);
    if (!library_ok(rmq_client_queues(client, reading->topic, RMQ_READABLE, &reader->queues), err))
        return false;
    size_t count = rmq_queue_list_count(reader->queues);
    reader->ranges = must_alloc(count * sizeof *reader->ranges);
    const char *failed_broker = "";
    for (size_t i = 0; i < count; i++) {
        struct queue_range range = {.queue = rmq_queue_list_items(reader->queues)[i]};
        if ((reading->broker && strcmp(range.queue.broker, reading->broker) != 0) ||
            (reading->has_queue && range.queue.id != reading->queue_id) ||
            strcmp(range.queue.broker, failed_broker) == 0)
            continue;
        if (measure(client, reading, &range, err)) {
            reader->ranges[reader->range_count++] = range;
        } else {
            run_report(run, err);
            failed_broker = range.queue.broker;
        }
    }
    if (reader->range_count == 0 && !*failed_broker)
        return error_set(err, ERR_NOT_FOUND, "topic \"%s\" has no such queue; see topicStatus", reading->topic);
    return reader->range_count > 0;
}

void reader_close(struct reader *reader)
{
    rmq_error_free(rmq_consumer_close(reader->consumer)); /* It has no offsets to store. */
    rmq_queue_list_free(reader->queues);
    free(reader->ranges);
}

int64_t reader_total(const struct reader *reader)
{
    int64_t total = 0;
    for (size_t i = 0; i < reader->range_count; i++)
        total = difference(total, MIN(difference(reader->ranges[i].begin, reader->ranges[i].end), 0));
    return total;
}

static bool assign(struct reader *reader, const struct queue_range *ranges, size_t count, bool at_end,
                   struct error *err)
{
    rmq_queue *queues = must_alloc(count * sizeof *queues);
    for (size_t i = 0; i < count; i++)
        queues[i] = ranges[i].queue;
    bool done = library_ok(rmq_consumer_assign(reader->consumer, queues, count, RMQ_FILTER_TAGS, reader->tags), err);
    for (size_t i = 0; i < count && done; i++)
        done =
            library_ok(rmq_consumer_seek(reader->consumer, &queues[i], at_end ? ranges[i].end : ranges[i].begin), err);
    free(queues);
    if (done && !reader->started)
        done = reader->started = library_ok(rmq_consumer_start_pull(reader->consumer), err);
    return done;
}

/* Frees the messages, having visited those before `end`. */
static bool visit_all(struct reader *reader, rmq_message **messages, size_t count, int64_t end, message_visitor *visit,
                      void *context, struct error *err)
{
    bool succeeded = true;
    for (size_t i = 0; i < count; i++) {
        if (succeeded && !reader->satisfied && rmq_message_queue_offset(messages[i]) < end) {
            json_auto_t *row = message_row(messages[i]);
            succeeded = visit(reader, row, context, err);
        }
        rmq_message_free(messages[i]);
    }
    return succeeded;
}

/* Reports a message that cannot be read and goes past it. Any other error goes to `err`. */
static bool step_over(struct reader *reader, rmq_error *error, struct error *err)
{
    const rmq_queue *queue = error ? rmq_error_queue(error) : NULL;
    if (!queue || rmq_error_offset(error) < 0 ||
        (rmq_error_code(error) != RMQ_ERR_DAMAGED && rmq_error_code(error) != RMQ_ERR_TOO_LARGE))
        return library_ok(error, err);
    error_format(err, ERR_DAMAGED, 0, "skipping a message: %s", rmq_error_text(error));
    run_report(reader->run, err);
    bool moved = library_ok(rmq_consumer_seek(reader->consumer, queue, rmq_error_offset(error) + 1), err);
    rmq_error_free(error);
    return moved;
}

static bool drain_range(struct reader *reader, const struct queue_range *range, message_visitor *visit, void *context,
                        struct error *err)
{
    if (!assign(reader, range, 1, false, err))
        return false;
    int64_t position = range->begin, moved_ms = clock_monotonic_ms();
    while (position < range->end && !reader->satisfied && !interrupted()) {
        rmq_message *messages[POLL_MESSAGES_MAX];
        size_t count = 0;
        int64_t before = position;
        if (!step_over(reader, rmq_consumer_poll(reader->consumer, DRAIN_POLL_MS, messages, POLL_MESSAGES_MAX, &count),
                       err) ||
            !visit_all(reader, messages, count, range->end, visit, context, err) ||
            !library_ok(rmq_consumer_position(reader->consumer, &range->queue, &position), err))
            return false;
        if (position != before)
            moved_ms = clock_monotonic_ms();
        else if (clock_monotonic_ms() - moved_ms > arg_int(reader->run, "timeout"))
            return error_set(err, ERR_TIMEOUT, "%s sent nothing of queue %d from offset %" PRId64 " on",
                             range->queue.broker, range->queue.id, position);
    }
    return true;
}

bool reader_drain(struct reader *reader, message_visitor *visit, void *context, struct error *err)
{
    for (size_t i = 0; i < reader->range_count && !reader->satisfied && !interrupted(); i++)
        if (reader->ranges[i].begin < reader->ranges[i].end &&
            !drain_range(reader, &reader->ranges[i], visit, context, err))
            return false;
    return true;
}

bool reader_follow(struct reader *reader, message_visitor *visit, void *context, struct error *err)
{
    if (!assign(reader, reader->ranges, reader->range_count, true, err))
        return false;
    while (!reader->satisfied && !interrupted()) {
        rmq_message *messages[POLL_MESSAGES_MAX];
        size_t count = 0;
        if (!step_over(reader, rmq_consumer_poll(reader->consumer, FOLLOW_POLL_MS, messages, POLL_MESSAGES_MAX, &count),
                       err))
            run_report(reader->run, err);
        if (!visit_all(reader, messages, count, INT64_MAX, visit, context, err))
            return false;
    }
    return true;
}
