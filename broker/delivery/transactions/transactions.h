/* Transactions. A half message is open until a record of the op topic names its queue offset; a commit is a copy in
 * the real queue, appended just before that record. One thread takes all verdicts in turn, so the first one is final.
 * A check leaves the half message where it is, so the offsets that its producer holds stay good. It is copied forward
 * only for retention, or when it has fallen far behind; the copy then names the first offset, as Java's copies do.
 * Threads: the service's, but for the atomic members and `inbox`. */
#pragma once

#include "broker/delivery/service.h"
#include "common/base/table.h"
#include "store/timers/offset_set.h"

/* Only for a transaction that has been checked or copied forward. */
struct history {
    int64_t offset, first_offset;
    int64_t checks;
};

/* No op record below `op_offset` names a half message from `half_offset` on. */
struct op_mark {
    int64_t half_offset, op_offset;
};

struct request_list {
    struct request **items;
    size_t count, capacity;
};

struct transactions {
    struct service service;
    struct queue *halves, *ops;
    int64_t opened_log_end;
    bool is_loaded;
    int64_t last_news_ms;

    struct offset_set open;
    struct table histories, moved; /* By `offset`, and by `first_offset` if that differs. */
    struct op_mark safe_mark, next_mark;
    struct buffer op_body; /* Offsets that are closed and not yet in the outbox. */

    int64_t sweep_start_ms, sweep_offset, sweep_end; /* The offset is -1 between sweeps. */

    pthread_mutex_t inbox_lock;
    struct request_list inbox;
    struct request_list verdicts; /* Those below `judged` wait for the outbox; NULL once answered. */
    size_t answered, judged;

    _Atomic int64_t open_count, commits, rollbacks, checks, abandoned;
};

extern const struct service_type transactions_type;

/* Request 37. */
request_handler handle_end_transaction;

/* open.c: which are open. */

struct history *transactions_history(struct transactions *transactions, int64_t offset);
struct history *transactions_moved(struct transactions *transactions, int64_t first_offset);

/* Makes the history if there is none, from what the record says. */
struct history *transactions_remember(struct transactions *transactions, const struct record *half);

/* Closes it. transactions_add_ops puts that in the outbox. */
void transactions_close(struct transactions *transactions, int64_t offset);
void transactions_add_ops(struct broker *broker, int64_t now_ms);

/* Closes one whose record is gone; `*is_found` is then false. */
MUST_CHECK bool transactions_read(struct transactions *transactions, int64_t offset, struct record *half,
                                  bool *is_found, struct error *err);

/* For a copy that has been stored: it takes the place of the earlier copies of its transaction. */
void transactions_adopt_copy(struct transactions *transactions, const struct record *copy);

void transactions_forget_all(struct transactions *transactions);

/* Sets the properties of `half` to those that a producer or consumer is to see. */
void transactions_present(struct transactions *transactions, struct record *half, bool keeps_destination);

/* How long CHECK_IMMUNITY_TIME_IN_SECONDS keeps checks away after its birth; -1 if it has none. */
int64_t transactions_immunity_ms(const struct record *half);

/* load.c, verdicts.c and checks.c. */

MUST_CHECK bool transactions_load(struct broker *broker, struct error *err);

/* Answers the verdicts that the last call judged, and judges more. Returns whether it must be called again. */
bool transactions_judge(struct broker *broker, int64_t now_ms);
void transactions_drop_verdicts(struct broker *broker);

MUST_CHECK bool transactions_sweep(struct broker *broker, struct moment now, int64_t *wait_ms, struct error *err);
