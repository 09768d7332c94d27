/* Storing offsets: in the background, at a feed's end, and when the application asks. */
#include <stdio.h>
#include <stdlib.h>

#include "client/consumer/feed.h"
#include "client/consumer/offsets_file.h"
#include "remoting/protocol/messaging.h"

/* What the latest poll gave is still being worked on. */
static int64_t finished_offset(const struct feed *feed)
{
    bool is_in_use = feed->poll_serial && feed->poll_serial == feed->consumer->poll_serial;
    return is_in_use ? feed->polled_from : backlog_position(feed);
}

static void commit_failed(struct feed *feed, struct error *err)
{
    rmq_consumer *consumer = feed->consumer;
    feed_report(feed, &feed->is_commit_failing, err, "store the offset of");
    if (consumer->is_draining && feed->stage == FEED_UNLOCKING && !consumer->close_failure)
        consumer->close_failure = failure_of(err);
}

static void on_commit(void *context, const struct frame *answer, const struct error *failure)
{
    struct errand *errand = context;
    struct feed *feed = errand_return(errand, failure);
    struct error err;
    feed->is_committing = false;
    if (call_succeeded(answer, failure, &err)) {
        feed->stored_offset = errand->fetch_serial == feed->fetch_serial ? errand->offset : -1;
        feed->is_commit_failing = false;
    } else {
        feed->stored_offset = -1;
        /* Without heartbeats, only the first pull makes the group. Until then nothing is consumed. */
        if (feed->pulled_ms || err.kind != ERR_REFUSED || err.code != RESP_GROUP_NOT_EXIST)
            commit_failed(feed, &err);
    }
    errand_end(errand);
}

void commit_now(struct feed *feed)
{
    rmq_consumer *consumer = feed->consumer;
    int64_t offset = finished_offset(feed);
    if (!consumer->client.config.auto_commit || consumer->mode == MODE_NEW || offset < 0 ||
        offset == feed->stored_offset)
        return;
    struct error err;
    if (consumer->file) {
        if (offsets_file_put(consumer->file, &feed->queue, offset, &err))
            feed->stored_offset = offset;
        else
            commit_failed(feed, &err);
        return;
    }
    struct set_offset_header header = {slice_of(consumer->client.group.text), slice_of(feed->subscription->topic.text),
                                       offset, feed->queue.id};
    struct outgoing call = {REQ_SET_CONSUMER_OFFSET, &set_offset_header_type, .header = &header};
    if (!(feed->is_committing = errand_start(feed, feed->home, &call, offset, on_commit, &err)))
        commit_failed(feed, &err);
}

int64_t commit_step(struct feed *feed, int64_t now_ms)
{
    const rmq_config *config = &feed->consumer->client.config;
    if (!config->auto_commit || feed->is_committing || feed->next_offset < 0)
        return DEADLINE_NEVER;
    if (now_ms >= feed->commit_due_ms) {
        /* On whole multiples, so that all feeds commit in one tick and one write. */
        feed->commit_due_ms = (now_ms / config->commit_interval_ms + 1) * config->commit_interval_ms;
        commit_now(feed);
    }
    return feed->commit_due_ms;
}

/* One offset to store, copied out from under the lock. */
struct commit {
    struct name topic, shown_topic, broker;
    char address[ADDRESS_BYTES_MAX];
    int32_t queue_id;
    int64_t offset;
};

static void add_commit(struct buffer *commits, struct feed *feed, int64_t offset)
{
    struct commit commit = {feed->subscription->topic, feed->subscription->shown_topic, .queue_id = feed->queue.id,
                            .offset = offset};
    snprintf(commit.broker.text, sizeof commit.broker.text, "%s", feed->broker);
    snprintf(commit.address, sizeof commit.address, "%s", feed->home ? feed->home->address : "");
    buffer_add(commits, (struct slice){(const uint8_t *)&commit, sizeof commit});
    feed->stored_offset = -1;
}

static bool store(rmq_consumer *consumer, const struct commit *commit, struct error *err)
{
    rmq_client *client = &consumer->client;
    rmq_queue queue = {commit->shown_topic.text, commit->broker.text, commit->queue_id};
    if (consumer->file)
        return offsets_file_put(consumer->file, &queue, commit->offset, err);
    struct set_offset_header header = {slice_of(client->group.text), slice_of(commit->topic.text), commit->offset,
                                       queue.id};
    struct outgoing call = {REQ_SET_CONSUMER_OFFSET, &set_offset_header_type, .header = &header};
    char found[ADDRESS_BYTES_MAX];
    bool done = (commit->address[0] || client_find_master(client, commit->topic.text, queue.broker, found, err)) &&
                client_ask(client, commit->address[0] ? commit->address : found, &call, NULL, err);
    return done || error_wrap(err, "store the offset of %s:%s:%d", QUEUE_ARGS(&queue));
}

/* Tries every broker, but one that cannot be reached only once. Gives the first error. */
static rmq_error *store_all(rmq_consumer *consumer, struct buffer *commits)
{
    rmq_error *failure = commits->failed ? failure_no_memory(false) : NULL;
    const struct commit *items = (const struct commit *)(void *)commits->data;
    const char *unreachable = "";
    struct error err;
    for (size_t i = 0; items && i < commits->len / sizeof *items; i++) {
        if (strcmp(items[i].broker.text, unreachable) == 0 || store(consumer, &items[i], &err))
            continue;
        failure = failure ? failure : failure_of(&err);
        unreachable = error_is_network(&err) ? items[i].broker.text : unreachable;
    }
    if (consumer->file && !offsets_file_save(consumer->file, &err) && !failure)
        failure = failure_of(&err);
    buffer_free(commits);
    return failure;
}

static rmq_error *may_commit(rmq_consumer *consumer, const char *function)
{
    if (consumer->client.config.model == MODEL_BROADCASTING && !consumer->file)
        return failure_format(RMQ_ERR_STATE, "a broadcasting consumer can commit only to an offsetsFile");
    return client_may_block(&consumer->client, function);
}

rmq_error *rmq_consumer_commit(rmq_consumer *consumer)
{
    REQUIRE_ARGUMENT(consumer);
    rmq_error *failure = may_commit(consumer, __func__);
    if (failure)
        return failure;
    struct buffer commits = {0};
    pthread_mutex_lock(&consumer->lock);
    consumer->poll_serial++; /* Or the next automatic commit would take the offsets back. */
    struct subscription *subscription;
    TAILQ_FOREACH(subscription, &consumer->subscriptions, link) {
        struct feed *feed;
        TAILQ_FOREACH(feed, &subscription->feeds, link) {
            if (feed->stage == FEED_READING && feed->next_offset >= 0 && feed_is_ours(feed, clock_monotonic_ms()))
                add_commit(&commits, feed, backlog_position(feed));
        }
    }
    pthread_mutex_unlock(&consumer->lock);
    return store_all(consumer, &commits);
}

rmq_error *rmq_consumer_commit_offset(rmq_consumer *consumer, const rmq_queue *queue, int64_t offset)
{
    REQUIRE_ARGUMENT(consumer);
    if (offset < 0)
        return failure_format(RMQ_ERR_INVALID, "an offset cannot be negative");
    rmq_error *failure = may_commit(consumer, __func__);
    struct feed *feed = failure ? NULL : feed_enter(consumer, queue, &failure);
    if (!feed)
        return failure;
    struct buffer commits = {0};
    add_commit(&commits, feed, offset);
    pthread_mutex_unlock(&consumer->lock);
    return store_all(consumer, &commits);
}
