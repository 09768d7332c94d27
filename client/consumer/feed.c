#include "client/consumer/feed.h"

#include <inttypes.h>
#include <stdlib.h>

struct feed *feed_add(struct subscription *subscription, const rmq_queue *queue)
{
    size_t name_bytes = strlen(queue->broker) + 1;
    struct feed *feed = calloc(1, sizeof *feed + name_bytes);
    if (!feed)
        return NULL;
    feed->consumer = subscription->consumer;
    feed->subscription = subscription;
    feed->queue =
        (rmq_queue){subscription->shown_topic.text, memcpy(feed->broker, queue->broker, name_bytes), queue->id};
    feed->next_offset = feed->stored_offset = -1;
    TAILQ_INIT(&feed->held);
    TAILQ_INIT(&feed->waiting);
    TAILQ_INIT(&feed->delayed);
    TAILQ_INSERT_TAIL(&subscription->feeds, feed, link);
    feed_stir(feed);
    return feed;
}

void feed_free(struct feed *feed)
{
    backlog_clear(feed);
    if (feed->is_stirred)
        TAILQ_REMOVE(&feed->consumer->stirred, feed, stirred_link);
    TAILQ_REMOVE(&feed->subscription->feeds, feed, link);
    peer_release(feed->home);
    free(feed);
}

struct feed *feed_find(rmq_consumer *consumer, const rmq_queue *queue)
{
    struct subscription *subscription;
    TAILQ_FOREACH(subscription, &consumer->subscriptions, link) {
        struct feed *feed;
        TAILQ_FOREACH(feed, &subscription->feeds, link) {
            if (feed->queue.id == queue->id && feed->stage == FEED_READING && queue_compare(&feed->queue, queue) == 0)
                return feed;
        }
    }
    return NULL;
}

void feed_stir(struct feed *feed)
{
    if (!feed->is_stirred)
        TAILQ_INSERT_TAIL(&feed->consumer->stirred, feed, stirred_link);
    feed->is_stirred = true;
    client_wake(&feed->consumer->client);
}

void feed_leave(struct feed *feed)
{
    if (feed->stage != FEED_READING)
        return;
    feed->stage = FEED_LEAVING;
    feed->subscription->leaving_count++;
    if (backlog_update(feed, 0))
        consumer_signal(feed->consumer);
    feed_stir(feed);
}

void feed_refetch(struct feed *feed)
{
    feed->fetch_serial++;
    feed->fetch_due_ms = 0;
    feed->is_fetching = feed->is_failing = false;
    feed_stir(feed);
}

void feed_seek(struct feed *feed, int64_t offset)
{
    backlog_clear(feed);
    feed->next_offset = offset;
    feed->stored_offset = -1;
    feed->commit_due_ms = 0;
    feed->poll_serial = 0;
    feed->has_no_stored_offset = false;
    consumer_signal(feed->consumer);
    feed_refetch(feed);
}

void feed_report(struct feed *feed, bool *is_failing, struct error *err, const char *what)
{
    error_prefix(err, "%s %s:%s:%d", what, QUEUE_ARGS(&feed->queue));
    consumer_report(feed->consumer, is_failing, err, &feed->queue, feed->next_offset);
    if (feed->subscription->route)
        topic_refresh(feed->subscription->route, RETRY_DELAY_MS);
}

json_t *feed_describe_queue(const struct feed *feed)
{
    return json_pack("{sssiss}", "brokerName", feed->broker, "queueId", feed->queue.id, "topic",
                     feed->subscription->topic.text);
}

bool errand_start(struct feed *feed, struct peer *peer, const struct outgoing *call, int64_t offset, call_done *done,
                  struct error *err)
{
    if (!peer)
        return error_set(err, ERR_UNAVAILABLE, "the topic's route lacks that broker");
    struct errand *errand = malloc(sizeof *errand);
    if (!errand)
        return error_no_memory(err);
    if (!client_call(&feed->consumer->client, peer->address, call, done, errand, err)) {
        free(errand);
        peer_note_failure(peer, err);
        return false;
    }
    *errand = (struct errand){.feed = feed,
                              .peer = peer_retain(peer),
                              .filter = consumer_filter_retain(feed->subscription->filter),
                              .fetch_serial = feed->fetch_serial,
                              .offset = offset,
                              .asked_ms = clock_monotonic_ms()};
    feed->calls++;
    return true;
}

struct feed *errand_return(struct errand *errand, const struct error *failure)
{
    if (failure)
        peer_note_failure(errand->peer, failure);
    pthread_mutex_lock(&errand->feed->consumer->lock);
    return errand->feed;
}

void errand_end(struct errand *errand)
{
    struct feed *feed = errand->feed;
    feed->calls--;
    consumer_filter_release(errand->filter);
    feed_stir(feed);
    pthread_mutex_unlock(&feed->consumer->lock);
    peer_release(errand->peer);
    free(errand);
}

static void find_home(struct feed *feed, int64_t now_ms)
{
    const struct topic *route = feed->subscription->route;
    struct peer *home = route ? topic_master(route, feed->broker) : NULL;
    if (!home && route)
        home = topic_reader(route, feed->broker, MASTER_ID, now_ms);
    if (!home || home == feed->home)
        return;
    peer_release(feed->home);
    feed->home = peer_retain(home);
    feed->stored_offset = -1;
}

/* An earlier feed of this queue must store its offset and unlock first. */
static bool has_predecessor(const struct feed *feed)
{
    if (feed->subscription->leaving_count == 0)
        return false;
    const struct feed *other;
    TAILQ_FOREACH(other, &feed->subscription->feeds, link) {
        if (other->stage != FEED_READING && other->stage != FEED_GONE &&
            queue_compare(&other->queue, &feed->queue) == 0)
            return true;
    }
    return false;
}

static int64_t leave_step(struct feed *feed, int64_t now_ms)
{
    rmq_consumer *consumer = feed->consumer;
    if (feed->stage == FEED_LEAVING) {
        /* The next owner must not start while a listener is at work here. */
        if (feed_needs_lock(feed) && feed->hands)
            return queue_lock_step(feed, now_ms);
        if (feed->is_committing || feed->is_locking)
            return DEADLINE_NEVER;
        feed->stage = FEED_UNLOCKING;
        if (feed_is_ours(feed, now_ms))
            commit_now(feed);
        backlog_clear(feed);
    }
    if (feed->stage == FEED_UNLOCKING && !feed->is_committing) {
        queue_lock_release(feed);
        if (feed->is_locking)
            return DEADLINE_NEVER;
        feed->stage = FEED_GONE;
        feed->subscription->leaving_count--;
        consumer_stir(consumer);
    }
    if (feed->stage == FEED_GONE && feed->calls == 0 && feed->hands == 0) {
        feed_free(feed);
        consumer_stir(consumer);
    }
    return DEADLINE_NEVER;
}

int64_t feed_step(struct feed *feed, int64_t now_ms)
{
    find_home(feed, now_ms);
    if (feed->stage != FEED_READING)
        return leave_step(feed, now_ms);
    const struct topic *route = feed->subscription->route;
    if (!route || route->lookups == 0 || has_predecessor(feed))
        return DEADLINE_NEVER;
    int64_t due_ms = feed_needs_lock(feed) ? queue_lock_step(feed, now_ms) : DEADLINE_NEVER;
    if (!feed_is_ours(feed, now_ms))
        return due_ms;
    int64_t fetch_ms = fetch_step(feed, now_ms), commit_ms = commit_step(feed, now_ms);
    int64_t backlog_ms = backlog_step(feed, now_ms);
    return MIN(MIN(due_ms, fetch_ms), MIN(commit_ms, backlog_ms));
}
