/* The messages that a feed holds, from their pull until they are finished. */
#include "client/consumer/feed.h"

void backlog_append(struct feed *feed, struct message_list *messages)
{
    size_t count = 0, bytes = 0, body_bytes = 0;
    rmq_message *message;
    TAILQ_FOREACH(message, messages, held_link) {
        TAILQ_INSERT_TAIL(&feed->waiting, message, turn_link);
        count++;
        bytes += message_bytes(message);
        body_bytes += message->body.len;
    }
    TAILQ_CONCAT(&feed->held, messages, held_link);
    feed->held_count += count;
    feed->held_bytes += bytes;
    feed->consumer->held_bytes += bytes;
    feed->subscription->pulled += (int64_t)count;
    client_count(&feed->consumer->client, RMQ_STAT_RECEIVED_MESSAGES, (int64_t)count);
    client_count(&feed->consumer->client, RMQ_STAT_RECEIVED_BYTES, (int64_t)body_bytes);
}

static void free_turns(struct message_list *list)
{
    for (rmq_message *message = TAILQ_FIRST(list), *next; message; message = next) {
        next = TAILQ_NEXT(message, turn_link);
        rmq_message_free(message);
    }
    TAILQ_INIT(list);
}

void backlog_clear(struct feed *feed)
{
    free_turns(&feed->waiting);
    free_turns(&feed->delayed);
    TAILQ_INIT(&feed->held);
    feed->consumer->held_bytes -= feed->held_bytes;
    feed->held_count = feed->held_bytes = 0;
    feed->suspended_until_ms = 0;
    feed->epoch++;
    backlog_update(feed, 0);
}

bool backlog_is_full(const struct feed *feed)
{
    const rmq_config *config = &feed->consumer->client.config;
    if (feed->held_count == 0)
        return false;
    /* The span bounds what comes again after a crash, since the stored offset stays at the oldest. */
    return feed->held_count >= (size_t)config->held_max ||
           feed->consumer->held_bytes >= (size_t)config->held_bytes_max ||
           feed->next_offset - backlog_position(feed) > config->span_max;
}

int64_t backlog_position(const struct feed *feed)
{
    const rmq_message *oldest = TAILQ_FIRST(&feed->held);
    return oldest ? oldest->stored.queue_offset : feed->next_offset;
}

static bool may_deliver(const struct feed *feed, int64_t now_ms)
{
    if (TAILQ_EMPTY(&feed->waiting) || feed->stage != FEED_READING || feed->is_paused)
        return false;
    return !feed->consumer->client.config.is_orderly ||
           (feed->hands == 0 && now_ms >= feed->suspended_until_ms && feed_is_ours(feed, now_ms));
}

bool backlog_update(struct feed *feed, int64_t now_ms)
{
    if (may_deliver(feed, now_ms) == feed->is_ready)
        return false;
    feed->is_ready = !feed->is_ready;
    if (feed->is_ready)
        TAILQ_INSERT_TAIL(&feed->consumer->ready, feed, ready_link);
    else
        TAILQ_REMOVE(&feed->consumer->ready, feed, ready_link);
    return true;
}

int64_t backlog_step(struct feed *feed, int64_t now_ms)
{
    rmq_message *message;
    while ((message = TAILQ_FIRST(&feed->delayed)) && message->due_ms <= now_ms) {
        TAILQ_REMOVE(&feed->delayed, message, turn_link);
        TAILQ_INSERT_HEAD(&feed->waiting, message, turn_link);
    }
    if (backlog_update(feed, now_ms))
        consumer_signal(feed->consumer);
    if (now_ms < feed->suspended_until_ms)
        return feed->suspended_until_ms;
    return message ? message->due_ms : DEADLINE_NEVER;
}

struct feed *backlog_next_feed(rmq_consumer *consumer, int64_t now_ms)
{
    while (consumer_has_work(consumer)) {
        struct feed *feed = TAILQ_FIRST(&consumer->ready);
        TAILQ_REMOVE(&consumer->ready, feed, ready_link);
        feed->is_ready = false;
        if (may_deliver(feed, now_ms)) /* Its lock may have run out. */
            return feed;
    }
    return NULL;
}

size_t backlog_take(struct feed *feed, rmq_message **messages, size_t capacity)
{
    size_t count = 0;
    for (rmq_message *message; count < capacity && (message = TAILQ_FIRST(&feed->waiting));) {
        TAILQ_REMOVE(&feed->waiting, message, turn_link);
        messages[count++] = message;
    }
    return count;
}

void backlog_finish(struct feed *feed, rmq_message *message)
{
    TAILQ_REMOVE(&feed->held, message, held_link);
    feed->held_count--;
    feed->held_bytes -= message_bytes(message);
    feed->consumer->held_bytes -= message_bytes(message);
    if (feed->is_full && !backlog_is_full(feed)) {
        feed->is_full = false;
        feed_stir(feed);
    }
}
