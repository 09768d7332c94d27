/* A producer. Calling threads put sends in the inbox; the selector takes all that are there in one turn, so that they
 * leave in one write. A blocking send takes the same way, and waits for its callback.
 * Threads: `lock` guards what is marked so. The rest is the selector's, or constant. */
#pragma once

#include "client/producer/receipt.h"
#include "client/producer/send.h"
#include "common/message/unique_key.h"

struct rmq_producer {
    rmq_client client;
    struct unique_keys keys;

    /* Under the lock. */
    pthread_mutex_t lock;
    pthread_cond_t sends_ended;
    struct send_list inbox;
    size_t pending, pending_bytes; /* From the inbox until the callback has returned. */
    bool is_closing;
    bool is_checking;
    pthread_t checker; /* Runs the transaction check just now, if is_checking. */
    LIST_HEAD(, reply_wait) reply_waits;

    struct send_list waiting; /* For a route or a heartbeat. */
    int64_t waiting_due_ms;
    uint64_t news_seen;
    struct table lanes;
    size_t ended, ended_bytes; /* Not yet taken off `pending`. */
    struct buffer receipt_texts;
};

static inline rmq_producer *producer_of(rmq_client *client)
{
    return CONTAINER_OF(client, rmq_producer, client);
}

/* Blocks. `timeout_ms` of 0 is sendMsgTimeout. `receipt` may be NULL. A half message that is stored but not durable
 * gives both a receipt and an error. */
rmq_error *producer_send_and_wait(rmq_producer *producer, const char *function, enum send_kind kind,
                                  const rmq_message *const *messages, size_t count, int64_t timeout_ms,
                                  rmq_receipt **receipt);

/* dispatch.c: the selector's side. */
int64_t producer_tick(rmq_client *client, int64_t now_ms);

/* transaction.c and request.c: requests from brokers. The context is the client. */
request_handler handle_check_transaction, handle_push_reply;
