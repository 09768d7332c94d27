/* Asking producers about open transactions, in one sweep for each transactionCheckInterval. */
#include "broker/access/access.h"
#include "broker/clients/members.h"
#include "broker/delivery/held.h"
#include "broker/delivery/state.h"
#include "broker/metadata/topics.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/system/log.h"
#include "remoting/protocol/delivery.h"

static bool send_check(struct broker *broker, struct connection *producer, const struct record *half, struct error *err)
{
    uint8_t offset_id[OFFSET_ID_BYTES_MAX];
    struct slice id = properties_get(half->properties, PROPERTY_UNIQUE_KEY);
    struct check_transaction_header header = {
        .topic = half->topic,
        .message_id = id,
        .transaction_id = id,
        .offset_id = {offset_id,
                      (size_t)(offset_id_encode(&half->store_host, half->log_offset, offset_id) - offset_id)},
        .broker_name = slice_of(broker->config.broker_name),
        .queue_offset = half->queue_offset,
        .log_offset = half->log_offset};
    struct fields fields = {0};
    header_encode(&check_transaction_header_type, &header, &fields);
    uint8_t *body = must(malloc(record_size(half)));
    struct frame request =
        frame_of(REQ_CHECK_TRANSACTION, &fields, (struct slice){body, (size_t)(record_encode(half, body) - body)});
    bool ok = call_one_way(broker->endpoint, TO_CONNECTION(producer), &request, err);
    free(body);
    return ok;
}

/* Anybody can join a producer group, so pass over the members that could not have sent the message. */
static struct connection *next_producer(struct broker *broker, struct slice group, struct slice topic)
{
    enum {
        TRIES_MAX = 64
    };
    for (int i = 0; i < TRIES_MAX; i++) {
        struct connection *producer = members_next_producer(broker->members, group);
        if (!producer || access_producer_may_publish(broker, producer, topic))
            return producer;
        connection_release(producer);
    }
    return NULL;
}

/* As in Java, a check counts although no producer is there to be asked. */
static void check(struct broker *broker, struct record *half, struct history *history)
{
    struct transactions *transactions = &broker->delivery->transactions;
    history->checks++;
    transactions_present(transactions, half, true);
    struct slice group = properties_get(half->properties, PROPERTY_PRODUCER_GROUP);
    struct connection *producer = group.len > 0 ? next_producer(broker, group, half->topic) : NULL;
    struct error err;
    if (!producer) {
        log_warn("cannot check a transaction of topic %s: no producer of group \"%s\" is online",
                 PRINTABLE(half->topic), PRINTABLE(group));
        return;
    }
    if (send_check(broker, producer, half, &err))
        transactions->checks++;
    else if (err.kind == ERR_BUSY) /* Our own flood of checks must not use up its chances. */
        history->checks--;
    connection_release(producer);
}

static void abandon(struct broker *broker, struct record *half)
{
    struct transactions *transactions = &broker->delivery->transactions;
    struct topic_config config = {.read_queue_count = 1, .write_queue_count = 1, .perm = PERM_READ | PERM_WRITE};
    struct error err;
    if (!topics_ensure(broker, TOPIC_CHECK_LIMIT, &config, &err))
        log_warn("cannot make topic %.*s readable: %s", SLICE_ARGS(TOPIC_CHECK_LIMIT), err.text);
    log_warn("giving up on transaction %s of topic %s after transactionCheckMax checks; it is in topic %.*s",
             PRINTABLE(properties_get(half->properties, PROPERTY_UNIQUE_KEY)), PRINTABLE(half->topic),
             SLICE_ARGS(TOPIC_CHECK_LIMIT));
    transactions_present(transactions, half, true);
    half->topic = TOPIC_CHECK_LIMIT;
    half->queue_id = 0;
    outbox_add(&transactions->service.outbox, half, 0);
    transactions_close(transactions, half->queue_offset);
    transactions->abandoned++;
}

static bool is_old_enough(struct broker *broker, const struct record *half, int64_t now_ms)
{
    int64_t immunity_ms = transactions_immunity_ms(half);
    if (immunity_ms >= 0) /* A copy has the birth time of the first, and a producer's clock may be far ahead. */
        return MIN(half->born_ms, half->store_ms) < now_ms - immunity_ms;
    int32_t age_ms = broker->delivery->config.check_age_ms;
    return half->store_ms < now_ms - age_ms || half->store_ms > now_ms + age_ms + 1000; /* Or the clock was set back. */
}

static bool sweep_some(struct broker *broker, int64_t now_ms, struct error *err)
{
    struct transactions *transactions = &broker->delivery->transactions;
    for (size_t i = 0; i < OUTBOX_RECORDS && !outbox_is_full(&transactions->service.outbox); i++) {
        int64_t offset = offset_set_next(&transactions->open, transactions->sweep_offset);
        if (offset >= MIN(transactions->sweep_end, transactions->open.end)) {
            transactions->sweep_offset = -1;
            return true;
        }
        struct record half;
        bool is_found;
        if (!transactions_read(transactions, offset, &half, &is_found, err))
            return false;
        transactions->sweep_offset = offset + 1;
        if (!is_found || !is_old_enough(broker, &half, now_ms))
            continue;
        struct history *history = transactions_remember(transactions, &half);
        if (!held_release(&half))
            transactions_close(transactions, offset);
        else if (history->checks < broker->delivery->config.checks_max)
            check(broker, &half, history);
        else
            abandon(broker, &half);
    }
    return true;
}

bool transactions_sweep(struct broker *broker, struct moment now, int64_t *wait_ms, struct error *err)
{
    struct transactions *transactions = &broker->delivery->transactions;
    int64_t interval_ms = broker->delivery->config.check_interval_ms;
    int64_t elapsed_ms = now.monotonic_ms - transactions->sweep_start_ms;
    if (transactions->sweep_offset < 0 && elapsed_ms >= interval_ms) {
        /* Sweeps keep their beat through idle times, but are never closer than half an interval. */
        int64_t late_ms = elapsed_ms % interval_ms;
        transactions->sweep_start_ms = now.monotonic_ms - (late_ms < interval_ms / 2 ? late_ms : 0);
        transactions->sweep_offset = 0;
        transactions->sweep_end = queue_max_offset(transactions->halves);
    }
    if (transactions->sweep_offset >= 0 && !sweep_some(broker, now.wall_ms, err))
        return false;
    if (transactions->sweep_offset >= 0)
        *wait_ms = 0;
    else if (transactions->open.count > 0)
        *wait_ms = MIN(*wait_ms, MAX(0, transactions->sweep_start_ms + interval_ms - now.monotonic_ms));
    return true;
}
