/* One queue that a consumer reads. Its life: take the broker's lock if orderly, learn where to start, pull for as long
 * as there is room, and at the end store the offset and unlock.
 * Ownership: its subscription's. It stays until its calls have ended and listeners have given its messages back.
 * Threads:   see consumer.h. `queue` and the two pointers before it never change. */
#pragma once

#include "client/consumer/consumer.h"

enum feed_stage {
    FEED_READING,
    FEED_LEAVING,
    FEED_UNLOCKING, /* The last commit has been tried. */
    FEED_GONE
};

struct feed {
    TAILQ_ENTRY(feed) link, ready_link, stirred_link;
    rmq_consumer *consumer;
    struct subscription *subscription;
    rmq_queue queue;
    enum feed_stage stage;
    bool is_ready, is_stirred, is_paused, is_failing;
    size_t calls;
    struct peer *home; /* Takes commits and retries. Kept when the route loses it, for the last commit. */

    /* Fetching. What a listener reports from an earlier epoch, or a broker under an earlier serial, is void. */
    uint64_t epoch, fetch_serial;
    int64_t next_offset; /* -1 until known. */
    int64_t max_offset, fetch_due_ms, advised_id, pulled_ms;
    bool is_fetching, has_no_stored_offset, is_full;

    /* Every unfinished message is in `held`, by offset. It is also in `waiting` or `delayed`, or else in a listener's
     * hands. */
    struct message_list held, waiting, delayed;
    size_t held_count, held_bytes, hands;
    int64_t suspended_until_ms, consumed_ms;
    uint64_t poll_serial; /* The last poll that gave any of its messages, */
    int64_t polled_from;  /* and the first of them. */

    int64_t stored_offset, commit_due_ms;
    bool is_committing, is_commit_failing;

    int64_t locked_until_ms, lock_due_ms; /* The first is 0 while we do not hold the lock. */
    bool is_locking;

    char broker[];
};

/* ---- feed.c ---- */

/* NULL: no memory. */
struct feed *feed_add(struct subscription *subscription, const rmq_queue *queue);
void feed_free(struct feed *feed);

/* Only one that is being read. NULL if there is none. */
struct feed *feed_find(rmq_consumer *consumer, const rmq_queue *queue);

void feed_stir(struct feed *feed);
void feed_leave(struct feed *feed);

/* Gives up the call in flight, and asks again. */
void feed_refetch(struct feed *feed);

/* -1 starts again from the stored offset. */
void feed_seek(struct feed *feed, int64_t offset);

/* Selector. Does what is due, which may be to free the feed. Returns when to call again. */
int64_t feed_step(struct feed *feed, int64_t now_ms);

/* Reports a failure to do `what`. */
void feed_report(struct feed *feed, bool *is_failing, struct error *err, const char *what);

/* A call for a feed. Its `done` starts with errand_return, which takes the lock, and ends with errand_end. */
struct errand {
    struct feed *feed;
    struct peer *peer;
    struct consumer_filter *filter;
    uint64_t fetch_serial;
    int64_t offset, asked_ms;
};

MUST_CHECK bool errand_start(struct feed *feed, struct peer *peer, const struct outgoing *call, int64_t offset,
                             call_done *done, struct error *err);
struct feed *errand_return(struct errand *errand, const struct error *failure);
void errand_end(struct errand *errand);

/* ---- Selector: fetch.c, commit.c and queue_lock.c. Each step returns when to call it again. ---- */

int64_t fetch_step(struct feed *feed, int64_t now_ms);
int64_t commit_step(struct feed *feed, int64_t now_ms);
int64_t queue_lock_step(struct feed *feed, int64_t now_ms);

/* Each starts its call, if one is needed. */
void commit_now(struct feed *feed);
void queue_lock_release(struct feed *feed);

static inline bool feed_needs_lock(const struct feed *feed)
{
    const rmq_config *config = &feed->consumer->client.config;
    return config->is_orderly && config->model == MODEL_CLUSTERING;
}

static inline bool feed_is_ours(const struct feed *feed, int64_t now_ms)
{
    return !feed_needs_lock(feed) || now_ms < feed->locked_until_ms;
}

/* RocketMQ's MessageQueue. NULL: no memory. */
json_t *feed_describe_queue(const struct feed *feed);

/* ---- backlog.c: the messages that a feed holds ---- */

/* Moves `messages`, which are linked by held_link, to the end. */
void backlog_append(struct feed *feed, struct message_list *messages);

/* Frees all that are not in a listener's hands, and forgets those. */
void backlog_clear(struct feed *feed);

bool backlog_is_full(const struct feed *feed);

/* The first offset that is not finished, or -1 if that is not known yet. */
int64_t backlog_position(const struct feed *feed);

/* Puts the feed in consumer->ready or takes it out, as its state demands. Returns whether that changed anything. */
bool backlog_update(struct feed *feed, int64_t now_ms);

/* Ends the waits that are over. Returns when to call again. */
int64_t backlog_step(struct feed *feed, int64_t now_ms);

/* Takes the feed whose turn it is out of consumer->ready. NULL if there is none. */
struct feed *backlog_next_feed(rmq_consumer *consumer, int64_t now_ms);

/* Takes up to `capacity` waiting messages. They stay held. */
size_t backlog_take(struct feed *feed, rmq_message **messages, size_t capacity);

/* The message is no longer held; the caller owns it. */
void backlog_finish(struct feed *feed, rmq_message *message);

/* ---- controls.c ---- */

/* Without the lock. Finds the feed of a queue that the application names, and on success leaves the lock held. */
struct feed *feed_enter(rmq_consumer *consumer, const rmq_queue *queue, rmq_error **failure);
