#include "broker/send/send.h"

#include "broker/peer.h"
#include "broker/send/batch.h"
#include "common/base/memory.h"
#include "common/system/clock.h"

enum {
    SENDS_PER_RUN_MAX = 128
};

/* Sends that had to wait, with copies of their bytes. A connection's first one is in the send pool. */
struct deferred {
    struct task task;
    struct broker *broker;
    struct connection *connection;
    struct deferred *next;
    size_t bytes, count, done;
    struct send sends[]; /* The bytes follow. */
};

static struct send_batch *batch_of(struct broker *broker, const struct connection *connection)
{
    return broker->send_batches[selector_index_of(connection)];
}

static void move_slice(struct slice *slice, uint8_t **room)
{
    const uint8_t *copy = *room;
    *room = put_slice(*room, *slice);
    slice->data = copy;
}

static struct deferred *deferred_create(struct broker *broker, const struct send *sends, size_t count)
{
    size_t bytes = sizeof(struct deferred) + count * sizeof *sends;
    for (const struct send *send = sends; send < sends + count; send++)
        bytes += send->request.frame.body.len + send->header.producer_group.len + send->header.topic.len +
                 send->header.template_topic.len + send->header.properties.len + send->header.broker_name.len;
    struct deferred *deferred = must(malloc(bytes));
    *deferred = (struct deferred){
        .broker = broker, .connection = connection_retain(sends->request.connection), .bytes = bytes, .count = count};
    memcpy(deferred->sends, sends, count * sizeof *sends);
    uint8_t *room = (uint8_t *)(deferred->sends + count);
    for (struct send *send = deferred->sends; send < deferred->sends + count; send++) {
        move_slice(&send->request.frame.body, &room);
        move_slice(&send->header.producer_group, &room);
        move_slice(&send->header.topic, &room);
        move_slice(&send->header.template_topic, &room);
        move_slice(&send->header.properties, &room);
        move_slice(&send->header.broker_name, &room);
    }
    connection_charge(deferred->connection, (int64_t)bytes);
    return deferred;
}

static void refuse(struct send *send, const struct error *err)
{
    if (!send->is_refused)
        request_fail(&send->request, err);
    send->is_refused = true;
    send->append_count = 0;
}

static void refuse_rest(struct deferred *deferred, const struct error *err)
{
    for (; deferred->done < deferred->count; deferred->done++)
        refuse(&deferred->sends[deferred->done], err);
}

/* Its client has given up by now, and sent the message elsewhere: storing it here as well would double it. Nobody
 * would send a one-way message again. */
static void refuse_if_stale(struct deferred *deferred)
{
    int64_t waited_ms = (clock_monotonic_us() - deferred->sends->request.received_us) / 1000;
    if (waited_ms <= deferred->broker->config.queue_wait_ms)
        return;
    struct error err;
    error_format(&err, ERR_BUSY, 0, "the send waited %lld ms for the store and was not stored", (long long)waited_ms);
    for (size_t i = deferred->done; i < deferred->count; i++)
        if (!request_is_one_way(&deferred->sends[i].request))
            refuse(&deferred->sends[i], &err);
}

static void deferred_run(struct deferred *deferred, struct send_batch *batch, enum store_wait wait, struct buffer *out)
{
    refuse_if_stale(deferred);
    if (deferred->done < deferred->count)
        deferred->done += send_batch_run(deferred->broker, batch, deferred->sends + deferred->done,
                                         deferred->count - deferred->done, wait, out);
}

static void resume_on_selector(struct task *task);

static void run_in_pool(struct task *task)
{
    struct deferred *deferred = CONTAINER_OF(task, struct deferred, task);
    struct send_batch batch = {0};
    struct buffer answers = {0};
    deferred_run(deferred, &batch, STORE_WAIT, &answers);
    connection_send(deferred->connection, &answers);
    buffer_free(&answers);
    send_batch_free(&batch);
    task->run = resume_on_selector;
    selector_post(connection_selector(deferred->connection), task);
}

/* Works through the connection's deferred sends on the selector, up to one that must wait for the pool. */
static void advance(struct peer *peer)
{
    for (struct deferred *deferred = peer->first_deferred, *next; deferred; deferred = next) {
        struct broker *broker = deferred->broker;
        struct connection *connection = deferred->connection;
        deferred_run(deferred, batch_of(broker, connection), STORE_NO_WAIT, connection_output(connection));
        if (deferred->done < deferred->count) {
            struct error err;
            deferred->task.run = run_in_pool;
            if (pool_submit(broker->pools[POOL_SEND], &deferred->task, &err))
                return;
            refuse_rest(deferred, &err);
        }
        peer->first_deferred = next = deferred->next;
        connection_charge(connection, -(int64_t)deferred->bytes);
        free(deferred);
        connection_release(connection);
    }
}

static void resume_on_selector(struct task *task)
{
    advance(peer_of(CONTAINER_OF(task, struct deferred, task)->connection));
}

void send_flush(struct broker *broker, struct connection *connection)
{
    struct send_batch *batch = batch_of(broker, connection);
    size_t count = batch->count, done = 0;
    if (count == 0)
        return;
    batch->count = 0;
    struct peer *peer = peer_of(connection);
    if (LIKELY(!peer->first_deferred))
        done = send_batch_run(broker, batch, batch->sends, count, STORE_NO_WAIT, connection_output(connection));
    if (LIKELY(done == count))
        return;
    struct deferred *deferred = deferred_create(broker, batch->sends + done, count - done);
    if (peer->first_deferred) {
        peer->last_deferred->next = deferred;
        peer->last_deferred = deferred;
    } else {
        peer->first_deferred = peer->last_deferred = deferred;
        advance(peer);
    }
}

bool handle_send(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct send_batch *batch = batch_of(broker, request->connection);
    if (UNLIKELY(batch->count == batch->capacity))
        batch->sends = must_reserve(batch->sends, &batch->capacity, batch->count + 1, sizeof *batch->sends);
    struct send *send = &batch->sends[batch->count];
    send->header = (struct send_header){.reconsume_times_max = INT32_MIN};
    const struct header_type *type = request->frame.code == REQ_SEND ? &send_header_type : &send_short_header_type;
    if (!header_decode(type, &request->frame, &send->header, err))
        return false;
    send->request = *request;
    send->request.frame.field_count = 0;
    send->request.frame.remark = SLICE("");
    send->is_refused = false;
    if (++batch->count == SENDS_PER_RUN_MAX)
        send_flush(broker, request->connection);
    return true;
}
