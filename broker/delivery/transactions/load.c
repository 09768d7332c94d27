/* Working out the open transactions from the two topics, starting at the offsets of group CID_RMQ_SYS_TRANS. */
#include "broker/delivery/held.h"
#include "broker/delivery/state.h"
#include "broker/metadata/offsets.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/message/properties.h"

enum {
    READ_RECORDS = 1024,
    READ_BYTES = 256 * KIB,
    TAIL_RECORDS = 1024 /* Covers the commits of one outbox. */
};

struct load {
    struct broker *broker;
    struct transactions *transactions;
    int64_t last_op_end;   /* A log offset. */
    int64_t *closed_below; /* Offsets below the starting point that ops name. */
    size_t closed_count, closed_capacity;
    struct table destinations; /* Each `struct queue *` of an open transaction, by itself. */
};

static int64_t start_of(struct broker *broker, struct slice topic, struct queue *queue)
{
    struct offset_key key = {.topic = topic, .group = GROUP_TRANSACTIONS};
    int64_t offset = offsets_get(broker->offsets, &key).committed;
    return MIN(MAX(offset, queue_min_offset(queue)), queue_max_offset(queue));
}

static void apply_op(struct load *load, const struct record *op)
{
    load->last_op_end = op->log_offset + op->size_bytes;
    if (!slice_equal(properties_get(op->properties, PROPERTY_TAGS), SLICE("d")))
        return;
    int64_t offset;
    for (struct slice rest = op->body, text; take_until(&rest, ',', &text);) {
        if (!text_to_int(text, &offset) || offset_set_remove(&load->transactions->open, offset) ||
            offset >= load->transactions->safe_mark.half_offset)
            continue;
        load->closed_below =
            must_reserve(load->closed_below, &load->closed_capacity, load->closed_count + 1, sizeof offset);
        load->closed_below[load->closed_count++] = offset;
    }
}

static bool apply_ops(struct load *load, struct error *err)
{
    struct transactions *transactions = load->transactions;
    struct buffer *input = &transactions->service.input;
    for (int64_t offset = transactions->safe_mark.op_offset; offset < queue_max_offset(transactions->ops);) {
        struct queue_read read = {
            .offset = offset, .count_max = READ_RECORDS, .scan_max = READ_RECORDS, .bytes_max = READ_BYTES};
        input->len = 0;
        if (queue_read(transactions->ops, &read, STORE_WAIT, input, err) != STORE_DONE)
            return false;
        for (struct slice rest = buffer_slice(input); rest.len > 0;) {
            struct record op;
            if (!record_decode(&rest, &op, err))
                return false;
            apply_op(load, &op);
        }
        offset = read.next_offset;
    }
    return true;
}

static int compare_offsets(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) - (*(const int64_t *)a < *(const int64_t *)b);
}

/* Java settles a copy by an op that names the first offset. */
static bool first_is_closed(const struct load *load, const struct record *half)
{
    const struct transactions *transactions = load->transactions;
    int64_t first;
    if (!properties_get_int(half->properties, PROPERTY_PREPARED_QUEUE_OFFSET, &first) || first >= half->queue_offset)
        return false;
    if (first >= transactions->safe_mark.half_offset)
        return !offset_set_has(&transactions->open, first) && !transactions_moved(load->transactions, first);
    return load->closed_count > 0 &&
           bsearch(&first, load->closed_below, load->closed_count, sizeof first, compare_offsets);
}

static void note_destination(struct load *load, struct record half)
{
    struct store_topic *topic = held_release(&half) ? store_topic_find(load->broker->store, half.topic) : NULL;
    struct queue *queue = topic ? store_queue_find(topic, half.queue_id) : NULL;
    if (!queue || table_find(&load->destinations, (struct slice){(const uint8_t *)&queue, sizeof(void *)}))
        return;
    struct queue **entry = must_alloc(sizeof(void *));
    *entry = queue;
    must_succeed(table_insert(&load->destinations, (struct slice){(const uint8_t *)entry, sizeof(void *)}, entry));
}

static bool read_open_halves(struct load *load, int64_t end, struct error *err)
{
    struct transactions *transactions = load->transactions;
    if (load->closed_count > 0)
        qsort(load->closed_below, load->closed_count, sizeof *load->closed_below, compare_offsets);
    for (int64_t offset = 0; (offset = offset_set_next(&transactions->open, offset)) < end; offset++) {
        struct record half;
        bool is_found;
        if (!transactions_read(transactions, offset, &half, &is_found, err))
            return false;
        if (is_found && first_is_closed(load, &half)) {
            transactions_close(transactions, offset);
        } else if (is_found) {
            transactions_adopt_copy(transactions, &half);
            note_destination(load, half);
        }
    }
    return true;
}

/* A crash can fall between a commit's copy and its op record. Such copies are the last messages of their queues. */
static bool close_committed(struct load *load, struct queue *queue, int64_t end, struct error *err)
{
    struct transactions *transactions = load->transactions;
    struct buffer *input = &transactions->service.input;
    int64_t lowest = MAX(queue_min_offset(queue), end - TAIL_RECORDS);
    for (int64_t offset = end - 1; offset >= lowest; offset--) {
        struct record record, half;
        bool ok = reader_get(&transactions->service.reader, queue, offset, &record, err);
        if (ok && record.log_offset < load->last_op_end)
            break;
        if (ok && (record.sys_flag & SYS_TRANSACTION_MASK) == SYS_TRANSACTION_COMMIT) {
            input->len = 0;
            ok = store_read_at(load->broker->store, record.half_offset, input, &half, err);
            /* The retry of a committed message has the flag too, and names log offset 0. */
            if (ok && slice_equal(half.topic, TOPIC_HALF) && half.born_ms == record.born_ms &&
                half.body_crc == record.body_crc && offset_set_has(&transactions->open, half.queue_offset))
                transactions_close(transactions, half.queue_offset);
        }
        if (!ok && err->kind != ERR_NOT_FOUND && err->kind != ERR_DAMAGED)
            return false;
    }
    return true;
}

/* The first offset of a queue that was written after the broker began to lead. */
static bool end_at_opening(const struct load *load, struct queue *queue, int64_t *end, struct error *err)
{
    int64_t low = queue_min_offset(queue), high = queue_max_offset(queue);
    while (low < high) {
        struct queue_entry entry;
        size_t count = 1;
        int64_t middle = low + (high - low) / 2;
        if (!queue_entries(queue, middle, &entry, &count, err))
            return false;
        if (count == 0 || entry.log_offset < load->transactions->opened_log_end)
            low = middle + 1;
        else
            high = middle;
    }
    *end = low;
    return true;
}

bool transactions_load(struct broker *broker, struct error *err)
{
    struct transactions *transactions = &broker->delivery->transactions;
    struct load load = {.broker = broker, .transactions = transactions};
    int64_t end = queue_max_offset(transactions->halves);
    transactions->safe_mark = (struct op_mark){start_of(broker, TOPIC_HALF, transactions->halves),
                                               start_of(broker, TOPIC_HALF_OP, transactions->ops)};
    transactions->next_mark = transactions->safe_mark;
    offset_set_reset(&transactions->open, transactions->safe_mark.half_offset);
    offset_set_extend(&transactions->open, end, true);

    bool ok = apply_ops(&load, err) && read_open_halves(&load, end, err);
    TABLE_FOREACH(struct queue *, queue, &load.destinations) {
        ok = ok && end_at_opening(&load, *queue, &end, err) && close_committed(&load, *queue, end, err);
        free((void *)queue);
    }
    table_free(&load.destinations);
    free(load.closed_below);
    if (!ok)
        transactions_forget_all(transactions);
    return ok;
}
