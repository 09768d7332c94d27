/* The selector's side of a producer: finds each send its queue, sends it, retries it and ends it. */
#include <stdlib.h>

#include "client/producer/lanes.h"
#include "client/producer/producer.h"
#include "remoting/protocol/messaging.h"

enum {
    LOOKUP_GAP_MS = 50 /* Between look-ups for sends that cannot go without one. */
};

/* Returns the next of its lane, which the caller starts: a chain of failures must not become a recursion. */
MUST_CHECK static struct send *end(struct send *send, const rmq_receipt *receipt, const struct error *err)
{
    rmq_producer *producer = send->producer;
    rmq_error failure;
    if (err) {
        failure_init(&failure, err);
        failure.is_outcome_unknown = send->may_be_stored;
        error_prefix(&failure.cause, "send to topic %s", send->topic_name);
    }
    if (err && send->kind != SEND_NOTHING) {
        client_count(&producer->client, RMQ_STAT_FAILED_SENDS, 1);
    } else if (send->kind != SEND_NOTHING) {
        client_count(&producer->client, RMQ_STAT_SENT_MESSAGES, (int64_t)send->message_count);
        client_count(&producer->client, RMQ_STAT_SENT_BYTES, (int64_t)send->body_bytes);
    }
    struct send *next = send->lane ? lane_leave(&producer->lanes, send) : NULL;
    producer->ended++;
    producer->ended_bytes += send->held_bytes;
    peer_release(send->peer);
    topic_release(send->topic);
    send_end(send, receipt, err ? &failure : NULL);
    client_wake(&producer->client);
    return next;
}

static void aim(struct send *send, struct peer *peer, int32_t queue_id)
{
    peer_retain(peer);
    peer_release(send->peer);
    send->peer = peer;
    send->queue_id = queue_id;
}

static bool aim_at_broker(struct send *send, const char *broker, int32_t queue_id, struct error *err)
{
    struct peer *master = topic_master(send->topic, broker);
    if (master) {
        aim(send, master, queue_id);
        return true;
    }
    topic_refresh(send->topic, RETRY_DELAY_MS);
    return error_set(err, ERR_UNAVAILABLE, "its route has no master named %s", PRINTABLE(slice_of(broker)));
}

/* Takes the next queue in turn whose broker is neither down nor the one that just failed, or else the least bad. */
static bool aim_in_turn(struct send *send, int64_t now_ms, struct error *err)
{
    struct topic *topic = send->topic;
    const rmq_queue_list *queues = topic->queues;
    struct peer *best = NULL, *peer = NULL;
    size_t best_turn = 0;
    int best_penalty = INT32_MAX;
    const char *broker = NULL;
    for (size_t i = 0; i < queues->count && best_penalty > 0; i++) {
        const rmq_queue *queue = &queues->items[(topic->next_queue + i) % queues->count];
        if (queue->broker == broker || !(peer = topic_master(topic, broker = queue->broker)))
            continue;
        int penalty = (peer == send->peer) + 2 * peer_is_down(peer, now_ms);
        if (penalty < best_penalty) {
            best = peer;
            best_turn = topic->next_queue + i;
            best_penalty = penalty;
        }
    }
    if (!best)
        return error_set(err, ERR_UNAVAILABLE, "it has no writable queue");
    topic->next_queue = best_turn + 1;
    aim(send, best, queues->items[best_turn % queues->count].id);
    return true;
}

static void on_answer(void *context, const struct frame *answer, const struct error *failure);

static bool attempt(struct send *send, int64_t now_ms, struct error *err)
{
    rmq_client *client = &send->producer->client;
    if (now_ms >= send->deadline_ms)
        return error_set(err, ERR_TIMEOUT, "its time ran out before its turn came");
    bool is_aimed =
        send->lane || send->target_broker
            ? aim_at_broker(send, send->target_broker ? send->target_broker : send->peer->broker, send->queue_id, err)
            : aim_in_turn(send, now_ms, err);
    if (!is_aimed)
        return false;
    struct send_header header = {
        .producer_group = slice_of(client->group.text),
        .topic = slice_of(send->topic_name),
        .template_topic = TOPIC_TEMPLATE,
        .template_queue_count = client->config.new_topic_queues,
        .queue_id = send->queue_id,
        .sys_flag = send->sys_flag,
        .born_ms = send->born_ms,
        .flag = send->flag,
        .properties = send->properties,
        .is_batch = send->kind == SEND_BATCH,
        .broker_name = slice_of(send->peer->broker),
    };
    int32_t code = send->is_reply ? REQ_SEND_REPLY_SHORT : header.is_batch ? REQ_SEND_BATCH : REQ_SEND_SHORT;
    struct outgoing call = {code, &send_short_header_type, &header, send->body, send->deadline_ms - now_ms};
    return client_call(client, send->peer->address, &call, send->kind == SEND_ONE_WAY ? NULL : on_answer, send, err);
}

static bool is_worth_retrying(const struct error *err)
{
    if (err->kind != ERR_REFUSED)
        return err->kind == ERR_UNAVAILABLE || err->kind == ERR_INTERRUPTED || err->kind == ERR_BUSY;
    switch (err->code) {
    case RESP_SYSTEM_ERROR:
    case RESP_SYSTEM_BUSY:
    case RESP_SERVICE_NOT_AVAILABLE:
    case RESP_NO_PERMISSION: /* Also what a broker says that is being drained. */
    case RESP_TOPIC_NOT_EXIST:
    case RESP_GO_AWAY:
        return true;
    default:
        return false;
    }
}

static bool may_retry(struct send *send, const struct error *err, int64_t now_ms)
{
    rmq_client *client = &send->producer->client;
    if (!is_worth_retrying(err) || send->attempts >= client->config.send_retries || now_ms >= send->deadline_ms)
        return false;
    send->attempts++;
    client_count(client, RMQ_STAT_SEND_RETRIES, 1);
    return true;
}

/* Starts the send, and after it those of its lane for as long as they end at once. */
static void launch(struct send *send, int64_t now_ms)
{
    while (send) {
        struct error err;
        if (attempt(send, now_ms, &err)) {
            send = send->kind == SEND_ONE_WAY ? end(send, NULL, NULL) : NULL;
        } else if (!may_retry(send, &err, now_ms)) {
            send = end(send, NULL, &err);
            now_ms = clock_monotonic_ms();
        }
    }
}

static bool read_receipt(struct send *send, const struct frame *answer, struct name *topic, rmq_receipt *receipt,
                         struct error *err)
{
    int64_t queue_id, queue_offset;
    if (!answer_number(answer, SLICE("queueId"), &queue_id, err) ||
        !answer_number(answer, SLICE("queueOffset"), &queue_offset, err))
        return false;
    struct slice offset_id = frame_field(answer, SLICE("msgId")), handle = frame_field(answer, SLICE("recallHandle"));
    struct buffer *texts = &send->producer->receipt_texts;
    uint8_t *room = buffer_reserve(texts, offset_id.len + handle.len + 2);
    if (!room)
        return error_no_memory(err);
    *put_slice(room, offset_id) = '\0';
    *put_slice(room + offset_id.len + 1, handle) = '\0';
    namespace_strip(send->producer->client.config.name_space, slice_of(send->topic_name), topic);
    *receipt = (rmq_receipt){
        .id = send->id,
        .offset_id = (const char *)room,
        .recall_handle = handle.len ? (const char *)room + offset_id.len + 1 : NULL,
        .address = send->peer->address,
        .queue = {topic->text, send->peer->broker, (int32_t)(queue_id & INT32_MAX)},
        .queue_offset = queue_offset,
    };
    return true;
}

static bool is_stored(const struct frame *answer)
{
    return answer && (answer->code == RESP_SUCCESS || answer->code == RESP_FLUSH_DISK_TIMEOUT ||
                      answer->code == RESP_SLAVE_NOT_AVAILABLE || answer->code == RESP_FLUSH_SLAVE_TIMEOUT);
}

static struct send *end_stored(struct send *send, const struct frame *answer)
{
    struct error err;
    struct name topic;
    rmq_receipt receipt;
    send->may_be_stored = true;
    if (!read_receipt(send, answer, &topic, &receipt, &err))
        return end(send, NULL, &err);
    if (answer->code == RESP_SUCCESS)
        return end(send, &receipt, NULL);
    error_format(&err, ERR_REFUSED, answer->code, "broker %s stored it, but %s (code %d)", send->peer->broker,
                 answer->code == RESP_FLUSH_DISK_TIMEOUT    ? "did not flush it in time"
                 : answer->code == RESP_SLAVE_NOT_AVAILABLE ? "has no slave to copy it to"
                                                            : "its slave did not confirm it in time",
                 answer->code);
    return end(send, send->kind == SEND_HALF ? &receipt : NULL, &err);
}

static void on_answer(void *context, const struct frame *answer, const struct error *failure)
{
    struct send *send = context;
    struct error err;
    if (is_stored(answer)) {
        send = end_stored(send, answer);
    } else if (!call_succeeded(answer, failure, &err)) {
        send->may_be_stored |= err.kind == ERR_TIMEOUT || err.kind == ERR_INTERRUPTED;
        peer_note_failure(send->peer, &err);
        topic_refresh(send->topic, RETRY_DELAY_MS);
        error_prefix(&err, "broker %s", send->peer->broker);
        if (!may_retry(send, &err, clock_monotonic_ms()))
            send = end(send, NULL, &err);
    }
    if (send)
        launch(send, clock_monotonic_ms());
}

static bool aim_in_order(struct send *send, struct error *err)
{
    if (send->target_broker)
        return aim_at_broker(send, send->target_broker, send->queue_id, err);
    const rmq_queue_list *queues = send->topic->queues;
    const rmq_message *message = send->copies ? send->copies[0] : NULL;
    size_t index = message && message->select
                       ? message->select(message->select_context, message, queues->items, queues->count)
                       : (size_t)llabs(send->sharding_hash % (int64_t)queues->count);
    if (index >= queues->count)
        return error_set(err, ERR_INVALID, "the selector chose queue %zu of %zu", index, queues->count);
    return aim_at_broker(send, queues->items[index].broker, queues->items[index].id, err);
}

/* For a send that is in no lane yet. */
static void end_unsent(struct send *send, const struct error *err)
{
    struct send *next = end(send, NULL, err);
    ASSERT(!next);
}

static void start(struct send *send, int64_t now_ms)
{
    struct error err;
    bool is_first = true;
    bool is_ordered =
        !send->is_reply && (send->target_broker || send->has_sharding_key || (send->copies && send->copies[0]->select));
    if (send->kind == SEND_NOTHING)
        end_unsent(send, NULL);
    else if (is_ordered && !(aim_in_order(send, &err) &&
                             (lane_join(&send->producer->lanes, send, &is_first) || error_no_memory(&err))))
        end_unsent(send, &err);
    else if (is_first)
        launch(send, now_ms);
}

static bool is_introduced(const struct topic *topic)
{
    for (size_t i = 0; i < topic->peer_count; i++) {
        const struct peer *peer = topic->peers[i];
        if (peer->id == MASTER_ID && !peer->is_registered && !peer->is_failing)
            return false;
    }
    return true;
}

static void fail_without_route(struct send *send, bool has_looked)
{
    const struct topic *topic = send->topic;
    struct error err;
    if (!has_looked)
        error_format(&err, ERR_UNAVAILABLE, 0, "no name server gave its route in time");
    else if (topic->is_failing)
        err = topic->failure;
    else
        error_format(&err, ERR_UNAVAILABLE, 0, "it has no writable queue");
    end_unsent(send, &err);
}

/* Starts the send, fails it or leaves it waiting. */
static void consider(struct send *send, int64_t now_ms)
{
    rmq_producer *producer = send->producer;
    struct topic *topic = send->topic;
    bool has_route = topic->queues && topic->queues->count;
    bool has_looked = topic->lookups > send->lookups_at_arrival, is_late = now_ms >= send->deadline_ms;
    bool needs_heartbeat = send->kind == SEND_REQUEST || send->kind == SEND_NOTHING;
    if (has_route && (!needs_heartbeat || is_introduced(topic))) {
        start(send, now_ms);
    } else if (!has_route && (has_looked || is_late)) {
        fail_without_route(send, has_looked);
    } else if (is_late) {
        struct error err;
        error_format(&err, ERR_UNAVAILABLE, 0, "a broker did not answer the heartbeat in time");
        end_unsent(send, &err);
    } else {
        if (!has_route)
            topic_refresh(topic, LOOKUP_GAP_MS);
        STAILQ_INSERT_TAIL(&producer->waiting, send, link);
        producer->waiting_due_ms = MIN(producer->waiting_due_ms, send->deadline_ms);
    }
}

static void admit(struct send *send, int64_t now_ms)
{
    if (!(send->topic = topic_get(&send->producer->client, send->topic_name))) {
        struct error err;
        error_format(&err, ERR_NO_MEMORY, 0, "out of memory");
        end_unsent(send, &err);
        return;
    }
    send->lookups_at_arrival = send->topic->lookups;
    consider(send, now_ms);
}

static void take_each(struct send_list *list, void (*take)(struct send *, int64_t), int64_t now_ms)
{
    for (struct send *send = STAILQ_FIRST(list), *next; send; send = next) {
        next = STAILQ_NEXT(send, link);
        take(send, now_ms);
    }
}

int64_t producer_tick(rmq_client *client, int64_t now_ms)
{
    rmq_producer *producer = producer_of(client);
    struct send_list waiting = STAILQ_HEAD_INITIALIZER(waiting), arrived = STAILQ_HEAD_INITIALIZER(arrived);
    pthread_mutex_lock(&producer->lock);
    STAILQ_CONCAT(&arrived, &producer->inbox);
    producer->pending -= producer->ended;
    producer->pending_bytes -= producer->ended_bytes;
    pthread_mutex_unlock(&producer->lock);
    if (producer->ended)
        pthread_cond_broadcast(&producer->sends_ended);
    producer->ended = producer->ended_bytes = 0;

    /* Routes change only between ticks, so taking those that wait first keeps each topic's sends in order. */
    if (producer->news_seen != client->news || now_ms >= producer->waiting_due_ms) {
        producer->news_seen = client->news;
        producer->waiting_due_ms = DEADLINE_NEVER;
        STAILQ_CONCAT(&waiting, &producer->waiting);
        take_each(&waiting, consider, now_ms);
    }
    take_each(&arrived, admit, now_ms);
    return producer->waiting_due_ms;
}
