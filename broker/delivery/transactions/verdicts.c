/* Commits and rollbacks. A selector only queues the request; the service's thread judges them in batches. */
#include <inttypes.h>

#include "broker/delivery/held.h"
#include "broker/delivery/state.h"
#include "broker/role.h"
#include "broker/send/settling.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/system/log.h"
#include "remoting/protocol/delivery.h"

static bool enqueue(struct broker *broker, const struct request *request, struct error *err)
{
    struct transactions *transactions = &broker->delivery->transactions;
    struct request_list *inbox = &transactions->inbox;
    struct request *kept = must(request_keep(request));
    pthread_mutex_lock(&transactions->inbox_lock);
    size_t waiting = inbox->count;
    bool has_room = waiting < (size_t)broker->delivery->config.waiting_verdicts_max;
    if (has_room) {
        inbox->items = must_reserve((void *)inbox->items, &inbox->capacity, waiting + 1, sizeof(void *));
        inbox->items[inbox->count++] = kept;
    }
    pthread_mutex_unlock(&transactions->inbox_lock);
    if (!has_room) {
        request_free(kept);
        return error_set(err, ERR_BUSY, "%zu verdicts are waiting, as many as endTransactionPoolQueueCapacity allows",
                         waiting);
    }
    if (waiting == 0)
        service_wake(&transactions->service);
    return true;
}

bool handle_end_transaction(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    if (!role_is_master(broker->role))
        return error_refuse(err, RESP_SLAVE_NOT_AVAILABLE, "a slave cannot end a transaction");
    if (!role_enter(broker->role, WRITER_CLIENT, err))
        return false;
    bool ok = enqueue(broker, request, err);
    role_leave(broker->role);
    return ok;
}

/* The producer holds the offsets of the first copy, which may be deleted by now. Its id vouches for the offset. */
static bool find_moved_half(struct broker *broker, const struct end_transaction_header *header, int64_t offset,
                            struct record *half, struct error *err)
{
    struct transactions *transactions = &broker->delivery->transactions;
    if (!reader_get(&transactions->service.reader, transactions->halves, offset, half, err))
        return false;
    struct slice id = properties_get(half->properties, PROPERTY_UNIQUE_KEY);
    return slice_equal(id, header->message_id) || slice_equal(id, header->transaction_id) ||
           error_set(err, ERR_NOT_FOUND, "the half message at queue offset %" PRId64 " has another id",
                     header->queue_offset);
}

static bool find_half(struct broker *broker, const struct end_transaction_header *header, struct record *half,
                      struct error *err)
{
    struct transactions *transactions = &broker->delivery->transactions;
    const struct history *moved = transactions_moved(transactions, header->queue_offset);
    if (moved)
        return find_moved_half(broker, header, moved->offset, half, err);
    if (reader_get(&transactions->service.reader, transactions->halves, header->queue_offset, half, err) &&
        half->log_offset == header->log_offset)
        return true;
    /* It has yet to settle, or an offset is wrong. */
    transactions->service.input.len = 0;
    if (!store_read_at(broker->store, header->log_offset, &transactions->service.input, half, err))
        return error_wrap(err, "find the half message");
    if (!slice_equal(half->topic, TOPIC_HALF) || half->queue_id != 0)
        return error_set(err, ERR_NOT_FOUND, "commitLogOffset %" PRId64 " is no half message", header->log_offset);
    if (half->queue_offset != header->queue_offset)
        return error_set(err, ERR_NOT_FOUND, "tranStateTableOffset %" PRId64 " is not that of the half message",
                         header->queue_offset);
    return true;
}

static bool check_verdict(struct broker *broker, const struct end_transaction_header *header, const struct record *half,
                          int64_t now_ms, struct error *err)
{
    if (!slice_equal(properties_get(half->properties, PROPERTY_PRODUCER_GROUP), header->producer_group))
        return error_refuse(err, RESP_SYSTEM_ERROR, "the transaction is not of producer group \"%s\"",
                            PRINTABLE(header->producer_group));
    int64_t immunity_ms = header->from_check ? -1 : transactions_immunity_ms(half);
    if (immunity_ms >= 0 && half->born_ms < now_ms - MAX(immunity_ms, broker->delivery->config.check_age_ms))
        return error_refuse(err, RESP_ILLEGAL_OPERATION,
                            "CHECK_IMMUNITY_TIME_IN_SECONDS has passed, so only a check can end the transaction");
    return true;
}

static void commit(struct transactions *transactions, struct record *half)
{
    if (!held_release(half))
        return;
    transactions_present(transactions, half, false);
    half->sys_flag = (half->sys_flag & ~SYS_TRANSACTION_MASK) | SYS_TRANSACTION_COMMIT;
    half->half_offset = half->log_offset;
    outbox_add(&transactions->service.outbox, half, 0);
    transactions->commits++;
}

static bool judge(struct broker *broker, const struct request *request, int64_t now_ms, struct error *err)
{
    struct transactions *transactions = &broker->delivery->transactions;
    struct end_transaction_header header = {0};
    struct record half;
    if (!header_decode(&end_transaction_header_type, &request->frame, &header, err))
        return false;
    if (header.decision == 0)
        return true;
    if (header.decision != SYS_TRANSACTION_COMMIT && header.decision != SYS_TRANSACTION_ROLLBACK)
        return error_set(err, ERR_INVALID, "commitOrRollback is %" PRId32 "; use 8, 12 or 0", header.decision);
    if (!find_half(broker, &header, &half, err) || !broker_may_read(broker, request, held_real_topic(&half), err) ||
        !check_verdict(broker, &header, &half, now_ms, err))
        return false;
    /* The verdict may have overtaken the news of its half message. */
    offset_set_extend(&transactions->open, half.queue_offset + 1, true);
    if (!offset_set_has(&transactions->open, half.queue_offset))
        return true;
    if (header.decision == SYS_TRANSACTION_COMMIT)
        commit(transactions, &half);
    else
        transactions->rollbacks++;
    transactions_close(transactions, half.queue_offset);
    return true;
}

static void answer_judged(struct broker *broker)
{
    struct transactions *transactions = &broker->delivery->transactions;
    int64_t log_end = store_marks(broker->store).written;
    for (; transactions->answered < transactions->judged; transactions->answered++) {
        struct request *request = transactions->verdicts.items[transactions->answered];
        if (!request)
            continue;
        if (request_is_one_way(request))
            request_answer(request, NULL, SLICE(""));
        else
            settling_answer(broker, request, NULL, log_end, role_epoch(broker->role));
        request_free(request);
    }
}

static void take_inbox(struct transactions *transactions)
{
    free((void *)transactions->verdicts.items);
    transactions->answered = transactions->judged = 0;
    pthread_mutex_lock(&transactions->inbox_lock);
    transactions->verdicts = transactions->inbox;
    transactions->inbox = (struct request_list){0};
    pthread_mutex_unlock(&transactions->inbox_lock);
}

bool transactions_judge(struct broker *broker, int64_t now_ms)
{
    struct transactions *transactions = &broker->delivery->transactions;
    struct request_list *verdicts = &transactions->verdicts;
    answer_judged(broker);
    if (transactions->judged == verdicts->count)
        take_inbox(transactions);
    size_t end = MIN(verdicts->count, transactions->judged + OUTBOX_RECORDS);
    for (; transactions->judged < end && !outbox_is_full(&transactions->service.outbox); transactions->judged++) {
        struct request **request = &verdicts->items[transactions->judged];
        struct error err;
        if (judge(broker, *request, now_ms, &err))
            continue;
        if (request_is_one_way(*request))
            log_warn("ignoring a transaction's verdict from %s: %s", connection_name((*request)->connection), err.text);
        request_fail(*request, &err);
        request_free(*request);
        *request = NULL;
    }
    return verdicts->count > 0;
}

void transactions_drop_verdicts(struct broker *broker)
{
    struct transactions *transactions = &broker->delivery->transactions;
    struct error err;
    error_format(&err, ERR_UNAVAILABLE, 0, "the broker has stopped leading; a check will settle the transaction");
    do {
        for (size_t i = transactions->answered; i < transactions->verdicts.count; i++) {
            if (transactions->verdicts.items[i]) {
                request_fail(transactions->verdicts.items[i], &err);
                request_free(transactions->verdicts.items[i]);
            }
        }
        take_inbox(transactions);
    } while (transactions->verdicts.count > 0);
}
