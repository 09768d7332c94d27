/* The broker's lock on a queue, under which an orderly consumer reads it. */
#include "client/consumer/feed.h"

enum {
    RENEWAL_MS = 10000,
    TRUSTED_MS = 30000, /* Brokers grant 60 s: the rest is for a listener that is already running. */
};

static bool ask(struct feed *feed, int32_t code, call_done *done, struct error *err)
{
    const rmq_client *client = &feed->consumer->client;
    if (feed->home && feed->home->id != MASTER_ID)
        return error_set(err, ERR_UNAVAILABLE, "the broker has no master");
    json_t *root = json_pack("{sssss[]}", "clientId", client->id, "consumerGroup", client->group.text, "mqSet");
    if (json_array_append_new(json_object_get(root, "mqSet"), feed_describe_queue(feed)) != 0) {
        json_decref(root);
        root = NULL;
    }
    struct buffer body = {0};
    feed->is_locking =
        body_from_json(root, &body, err) &&
        errand_start(feed, feed->home, &(struct outgoing){code, .body = buffer_slice(&body)}, -1, done, err);
    buffer_free(&body);
    return feed->is_locking;
}

static bool read_grant(const struct frame *answer, bool *is_granted, struct error *err)
{
    json_t *root;
    if (!json_parse_object(answer->body, &root, err))
        return false;
    *is_granted = json_array_size(json_object_get(root, "lockOKMQSet")) > 0;
    json_decref(root);
    return true;
}

static void on_lock(void *context, const struct frame *answer, const struct error *failure)
{
    struct errand *errand = context;
    struct feed *feed = errand_return(errand, failure);
    struct error err;
    bool is_granted;
    feed->is_locking = false;
    if (!call_succeeded(answer, failure, &err) || !read_grant(answer, &is_granted, &err)) {
        feed_report(feed, &feed->is_failing, &err, "lock");
        errand_end(errand);
        return;
    }
    if (feed->locked_until_ms && (!is_granted || !feed_is_ours(feed, errand->asked_ms))) {
        /* Another member may have gone on meanwhile. */
        client_log(&feed->consumer->client, RMQ_LOG_WARNING,
                   "lost the lock on %s:%s:%d; going back to its stored offset", QUEUE_ARGS(&feed->queue));
        feed_seek(feed, -1);
    }
    feed->locked_until_ms = is_granted ? errand->asked_ms + TRUSTED_MS : 0;
    if (is_granted)
        feed->lock_due_ms = errand->asked_ms + RENEWAL_MS;
    errand_end(errand);
}

int64_t queue_lock_step(struct feed *feed, int64_t now_ms)
{
    if (feed->is_locking)
        return DEADLINE_NEVER;
    if (now_ms >= feed->lock_due_ms) {
        feed->lock_due_ms = now_ms + RETRY_DELAY_MS;
        struct error err;
        if (!ask(feed, REQ_LOCK_QUEUES, on_lock, &err))
            feed_report(feed, &feed->is_failing, &err, "lock");
    }
    return feed->lock_due_ms;
}

/* If it failed, the lock runs out by itself. */
static void on_unlock(void *context, const struct frame *answer, const struct error *failure)
{
    (void)answer;
    errand_return(context, failure)->is_locking = false;
    errand_end(context);
}

void queue_lock_release(struct feed *feed)
{
    if (feed->locked_until_ms == 0)
        return;
    feed->locked_until_ms = 0;
    struct error err;
    if (!ask(feed, REQ_UNLOCK_QUEUES, on_unlock, &err))
        feed_report(feed, &feed->is_failing, &err, "unlock");
}
