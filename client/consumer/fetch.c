/* Finding where a feed starts, and pulling from there. */
#include <inttypes.h>

#include "client/consumer/feed.h"
#include "client/consumer/offsets_file.h"
#include "client/consumer/pull_answer.h"
#include "remoting/protocol/delivery.h"
#include "remoting/protocol/messaging.h"

enum {
    PARK_MS = 15000,
    PULL_TIMEOUT_MS = 30000,
    PULL_GAP_MS = 100, /* Between pulls that bring nothing, should a broker not park them. */
};

static void fetch_failed(struct feed *feed, struct error *err, const char *what)
{
    bool is_shed = err->kind == ERR_REFUSED && (err->code == RESP_FLOW_CONTROL || err->code == RESP_SYSTEM_BUSY);
    feed->fetch_due_ms = clock_monotonic_ms() + (is_shed || !feed->is_failing ? PULL_GAP_MS : RETRY_DELAY_MS);
    if (error_is_network(err)) /* A broker that crashed has lost the latest commits. */
        feed->stored_offset = -1;
    client_count(&feed->consumer->client, RMQ_STAT_FAILED_PULLS, 1);
    feed_report(feed, &feed->is_failing, err, what);
}

static bool is_current(const struct errand *errand)
{
    return errand->fetch_serial == errand->feed->fetch_serial && errand->feed->stage == FEED_READING;
}

static void on_start_offset(void *context, const struct frame *answer, const struct error *failure)
{
    struct feed *feed = errand_return(context, failure);
    struct error err;
    if (is_current(context)) {
        feed->is_fetching = false;
        if (answer && answer->code == RESP_QUERY_NOT_FOUND && !feed->has_no_stored_offset)
            feed->has_no_stored_offset = true;
        else if (!call_succeeded(answer, failure, &err) ||
                 !answer_number(answer, SLICE("offset"), &feed->next_offset, &err))
            fetch_failed(feed, &err, "find where to start in");
    }
    errand_end(context);
}

static bool is_retry_feed(const struct feed *feed)
{
    return strcmp(feed->subscription->topic.text, feed->consumer->retry_topic.text) == 0;
}

/* Settles the start, where that needs no broker. */
static void start_alone(struct feed *feed)
{
    const rmq_consumer *consumer = feed->consumer;
    if (consumer->client.config.model == MODEL_BROADCASTING) {
        feed->next_offset = consumer->file ? offsets_file_get(consumer->file, &feed->queue) : -1;
        feed->has_no_stored_offset = feed->next_offset < 0;
    }
    if (feed->has_no_stored_offset && (consumer->client.config.start_point == START_FIRST || is_retry_feed(feed)))
        feed->next_offset = 0; /* If that has expired, the first pull is told where the queue begins. */
}

static bool ask_start(struct feed *feed, struct peer *peer, struct error *err)
{
    const rmq_client *client = &feed->consumer->client;
    struct slice topic = slice_of(feed->subscription->topic.text);
    bool is_by_time = client->config.start_point == START_TIME;
    /* A broker answers 0 for a young queue, so that a topic or queue made after the consumer began loses nothing. */
    struct get_offset_header stored = {slice_of(client->group.text), topic, feed->queue.id,
                                       .zero_if_young = !is_by_time};
    struct search_offset_header search = {
        .topic = topic, .queue_id = feed->queue.id, .time_ms = client->config.start_time_ms};
    struct outgoing call = {REQ_GET_CONSUMER_OFFSET, &get_offset_header_type, .header = &stored};
    if (feed->has_no_stored_offset)
        call = (struct outgoing){is_by_time ? REQ_SEARCH_OFFSET : REQ_MAX_OFFSET, &search_offset_header_type,
                                 .header = &search};
    return errand_start(feed, peer, &call, -1, on_start_offset, err);
}

static void follow_move(struct feed *feed, const struct pull_answer *answer)
{
    client_log(&feed->consumer->client, answer->is_reset || feed->next_offset == 0 ? RMQ_LOG_INFO : RMQ_LOG_WARNING,
               "%s:%s:%d goes on from %" PRId64 ": offset %" PRId64 " %s", QUEUE_ARGS(&feed->queue),
               answer->next_offset, feed->next_offset, answer->is_reset ? "was reset" : "is not in the queue");
    /* When the queue has only expired ahead of us, what we hold is the last copy. */
    if (answer->is_reset || answer->next_offset < feed->next_offset)
        feed_seek(feed, answer->next_offset);
}

static void take_answer(struct feed *feed, const struct errand *errand, struct pull_answer *answer)
{
    if (answer->has_moved)
        follow_move(feed, answer);
    if (answer->next_offset == errand->offset)
        feed->fetch_due_ms = errand->asked_ms + PULL_GAP_MS;
    feed->next_offset = answer->next_offset;
    feed->max_offset = MAX(answer->max_offset, answer->next_offset);
    feed->advised_id = answer->advised_id;
    feed->pulled_ms = clock_monotonic_ms();
    backlog_append(feed, &answer->messages);
}

static void on_pull(void *context, const struct frame *frame, const struct error *failure)
{
    struct errand *errand = context;
    struct feed *feed = errand->feed;
    struct pull_question question = {
        .config = &feed->consumer->client.config,
        .filter = errand->filter,
        .topic = feed->subscription->topic.text,
        .broker = feed->broker,
        .retry_topic = feed->consumer->retry_topic.text,
        .queue_id = feed->queue.id,
        .offset = errand->offset,
    };
    struct error err;
    struct pull_answer answer = {.messages = TAILQ_HEAD_INITIALIZER(answer.messages), .next_offset = errand->offset};
    bool is_whole = frame ? pull_answer_read(&question, frame, &answer, &err) : call_succeeded(NULL, failure, &err);
    errand_return(errand, failure);
    if (is_current(errand)) {
        feed->is_fetching = false;
        bool has_progress = is_whole || answer.next_offset > errand->offset;
        if (has_progress) { /* An unreadable record comes first in the next answer. */
            take_answer(feed, errand, &answer);
            feed->is_failing = false;
        } else if (frame && err.kind != ERR_REFUSED && feed->held_count) {
            feed->fetch_due_ms = clock_monotonic_ms() + RETRY_DELAY_MS; /* Report it after the messages before it. */
        } else {
            error_prefix(&err, "offset %" PRId64, errand->offset);
            feed->advised_id = MASTER_ID;
            fetch_failed(feed, &err, "pull");
        }
    }
    errand_end(errand);
    pull_answer_free(&answer);
}

static bool pull(struct feed *feed, struct peer *peer, struct error *err)
{
    const rmq_client *client = &feed->consumer->client;
    const struct consumer_filter *filter = feed->subscription->filter;
    /* The filter goes along, so that a pull depends on no heartbeat, ours or another member's. */
    struct pull_header header = {
        .group = slice_of(client->group.text),
        .topic = slice_of(feed->subscription->topic.text),
        .subscription = slice_of(filter->expression),
        .expression_type = slice_of(consumer_filter_type_name(filter)),
        .subscription_version = filter->version,
        .broker_name = slice_of(feed->broker),
        .queue_id = feed->queue.id,
        .queue_offset = feed->next_offset,
        .count_max = client->config.pull_batch,
        .park_ms = PARK_MS,
        .sys_flag = PULL_MAY_PARK | PULL_HAS_SUBSCRIPTION,
    };
    struct outgoing call = {REQ_PULL, &pull_header_type, &header, .timeout_ms = PULL_TIMEOUT_MS};
    return errand_start(feed, peer, &call, feed->next_offset, on_pull, err);
}

int64_t fetch_step(struct feed *feed, int64_t now_ms)
{
    if (feed->is_fetching || !feed->subscription->is_checked || feed->consumer->is_closing)
        return DEADLINE_NEVER;
    if (now_ms < feed->fetch_due_ms)
        return feed->fetch_due_ms;
    if (feed->next_offset < 0)
        start_alone(feed);
    if ((feed->is_full = backlog_is_full(feed)) || (feed->is_paused && feed->next_offset >= 0))
        return DEADLINE_NEVER;
    struct error err;
    struct peer *peer = topic_reader(feed->subscription->route, feed->broker, feed->advised_id, now_ms);
    if ((feed->is_fetching = (feed->next_offset < 0 ? ask_start : pull)(feed, peer, &err)))
        return DEADLINE_NEVER;
    if (!feed->subscription->route->queues) /* An assigned queue of a topic that was never found. */
        err = feed->subscription->route->failure;
    fetch_failed(feed, &err, "pull");
    return feed->fetch_due_ms;
}
