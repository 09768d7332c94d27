#include "broker/delivery/transactions/transactions.h"

#include "broker/delivery/state.h"
#include "broker/metadata/offsets.h"
#include "common/message/names.h"
#include "common/message/properties.h"

enum {
    SETTLE_POLL_MS = 20,
    NEWS_PAUSE_MS = 100, /* While half messages keep coming, so that their sends need not wake us. */
    SPAN_MAX = 16 * MIB  /* Of half messages: a start reads the ops of all since the oldest open one. */
};

static bool open_transactions(struct broker *broker, struct error *err)
{
    (void)err;
    struct transactions *transactions = &broker->delivery->transactions;
    transactions->halves = store_queue(store_topic(broker->store, TOPIC_HALF), 0);
    transactions->ops = store_queue(store_topic(broker->store, TOPIC_HALF_OP), 0);
    transactions->opened_log_end = store_marks(broker->store).written;
    transactions->is_loaded = false;
    transactions->sweep_offset = -1;
    return true;
}

static void close_transactions(struct broker *broker)
{
    transactions_drop_verdicts(broker);
    transactions_forget_all(&broker->delivery->transactions);
    broker->delivery->transactions.open_count = 0;
}

static void track_new_halves(struct transactions *transactions, int64_t end)
{
    offset_set_extend(&transactions->open, end, true);
    transactions->open_count = transactions->open.count;
}

/* Called while the outbox still has the record, now with its new offset. The source of a copy is 1 more than its place
 * there; all else has 0. */
static void on_sent(struct broker *broker, int64_t source)
{
    if (source == 0)
        return;
    struct transactions *transactions = &broker->delivery->transactions;
    const struct record *copy = &transactions->service.outbox.appends[source - 1].record;
    track_new_halves(transactions, copy->queue_offset + 1);
    transactions_adopt_copy(transactions, copy);
}

static void add_copy(struct transactions *transactions, struct record *half)
{
    struct service *service = &transactions->service;
    int64_t first_offset = transactions_remember(transactions, half)->first_offset;
    transactions_present(transactions, half, true);
    properties_add_int(&service->properties, PROPERTY_PREPARED_QUEUE_OFFSET, first_offset);
    half->properties = buffer_slice(&service->properties);
    outbox_add(&service->outbox, half, (int64_t)service->outbox.count + 1);
}

/* Copies forward some of the oldest, from below both offsets. `*is_done` says that there were none left. */
static bool copy_oldest(struct transactions *transactions, int64_t below_offset, int64_t below_log_offset,
                        bool *is_done, struct error *err)
{
    below_offset = MIN(below_offset, MIN(transactions->open.end, queue_max_offset(transactions->halves)));
    for (int64_t offset = 0; !outbox_is_full(&transactions->service.outbox); offset++) {
        struct record half;
        bool is_found = false;
        offset = offset_set_next(&transactions->open, offset);
        if (offset < below_offset && !transactions_read(transactions, offset, &half, &is_found, err))
            return false;
        if (offset >= below_offset || (is_found && half.log_offset >= below_log_offset)) {
            *is_done = transactions->service.outbox.count == 0;
            break;
        }
        if (is_found)
            add_copy(transactions, &half);
    }
    return true;
}

static bool vacate(struct broker *broker, int64_t log_offset, bool *is_done, struct error *err)
{
    struct transactions *transactions = &broker->delivery->transactions;
    if (!transactions->is_loaded)
        return true;
    track_new_halves(transactions, queue_max_offset(transactions->halves));
    return copy_oldest(transactions, INT64_MAX, log_offset, is_done, err);
}

static bool step(struct broker *broker, struct moment now, int64_t *wait_ms, struct error *err)
{
    struct transactions *transactions = &broker->delivery->transactions;
    if (!transactions->is_loaded) {
        *wait_ms = SETTLE_POLL_MS;
        if (store_marks(broker->store).settled < transactions->opened_log_end)
            return true; /* Readers would not see the last verdicts. */
        if (!transactions_load(broker, err))
            return false;
        transactions->is_loaded = true;
        transactions->sweep_start_ms = now.monotonic_ms;
    }
    int64_t known_end = transactions->open.end;
    bool is_judging = transactions_judge(broker, now.wall_ms), is_done;
    track_new_halves(transactions, queue_max_offset(transactions->halves));
    bool ok = transactions_sweep(broker, now, wait_ms, err);
    if (ok && transactions->open.end - transactions->open.base > SPAN_MAX && transactions->service.outbox.count == 0)
        ok = copy_oldest(transactions, transactions->open.end - SPAN_MAX / 2, INT64_MAX, &is_done, err);
    transactions_add_ops(broker, now.wall_ms);

    if (transactions->open.end > known_end)
        transactions->last_news_ms = now.monotonic_ms;
    if (now.monotonic_ms - transactions->last_news_ms < NEWS_PAUSE_MS) {
        *wait_ms = MIN(*wait_ms, NEWS_PAUSE_MS);
    } else {
        queue_watch(transactions->halves, WATCHER_TRANSACTIONS);
        if (transactions->open.end < queue_max_offset(transactions->halves))
            *wait_ms = 0;
    }
    if (is_judging || transactions->service.outbox.count > 0)
        *wait_ms = 0;
    return ok;
}

/* The offsets may lag, but neither may pass an open half message or an op that names a later one. */
static bool note(struct broker *broker, struct moment now, struct buffer *out)
{
    (void)now;
    struct transactions *transactions = &broker->delivery->transactions;
    if (!transactions->is_loaded || transactions->service.outbox.count > 0 || transactions->op_body.len > 0)
        return false;
    struct op_mark present = {transactions->open.end, queue_next_offset(transactions->ops)};
    int64_t lowest = offset_set_trim(&transactions->open);
    if (lowest >= transactions->next_mark.half_offset) {
        transactions->safe_mark = lowest == present.half_offset ? present : transactions->next_mark;
        transactions->next_mark = present;
    }
    struct op_mark progress = {lowest, transactions->safe_mark.op_offset};
    buffer_add(out, (struct slice){(const uint8_t *)&progress, sizeof progress});
    return true;
}

/* The half offset goes first: should the offsets be written out in between, the pair is still safe. */
static bool save(struct broker *broker, struct slice content, struct error *err)
{
    struct op_mark progress;
    ASSERT(content.len == sizeof progress);
    memcpy(&progress, content.data, sizeof progress);
    struct offset_key half = {.topic = TOPIC_HALF, .group = GROUP_TRANSACTIONS};
    struct offset_key op = {.topic = TOPIC_HALF_OP, .group = GROUP_TRANSACTIONS};
    if (!offsets_reset(broker->offsets, &half, progress.half_offset, false) ||
        !offsets_reset(broker->offsets, &op, progress.op_offset, false))
        return error_set(err, ERR_TOO_LARGE, "the table of consumer offsets is full");
    return true;
}

const struct service_type transactions_type = {.name = "transactions",
                                               .open = open_transactions,
                                               .close = close_transactions,
                                               .step = step,
                                               .vacate = vacate,
                                               .on_sent = on_sent,
                                               .note = note,
                                               .save = save};
