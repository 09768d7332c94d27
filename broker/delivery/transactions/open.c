/* Which transactions are open, and what little is known of them beside their records. */
#include "broker/delivery/state.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/system/log.h"

enum {
    ADDED_BYTES_MAX = 64, /* Of properties. */
    IMMUNITY_SEC_MAX = 72 * 3600
};

static struct slice key_of(const int64_t *offset)
{
    return (struct slice){(const uint8_t *)offset, sizeof *offset};
}

struct history *transactions_history(struct transactions *transactions, int64_t offset)
{
    return transactions->histories.count ? table_find(&transactions->histories, key_of(&offset)) : NULL;
}

struct history *transactions_moved(struct transactions *transactions, int64_t first_offset)
{
    return transactions->moved.count ? table_find(&transactions->moved, key_of(&first_offset)) : NULL;
}

struct history *transactions_remember(struct transactions *transactions, const struct record *half)
{
    struct history *history = transactions_history(transactions, half->queue_offset);
    if (history)
        return history;
    history = must_alloc(sizeof *history);
    history->offset = history->first_offset = half->queue_offset;
    if (!properties_get_int(half->properties, PROPERTY_CHECK_TIMES, &history->checks))
        history->checks = 0;
    must_succeed(table_insert(&transactions->histories, key_of(&history->offset), history));
    return history;
}

static void forget(struct transactions *transactions, int64_t offset)
{
    transactions->service.has_progressed |= offset_set_remove(&transactions->open, offset);
    struct history *history = transactions_history(transactions, offset);
    if (!history)
        return;
    table_remove(&transactions->histories, key_of(&offset));
    if (history->first_offset != offset)
        table_remove(&transactions->moved, key_of(&history->first_offset));
    free(history);
}

static void add_op(struct transactions *transactions, int64_t offset)
{
    buffer_add_decimal(&transactions->op_body, offset);
    buffer_add_byte(&transactions->op_body, ',');
}

void transactions_close(struct transactions *transactions, int64_t offset)
{
    const struct history *history = transactions_history(transactions, offset);
    if (history && history->first_offset != offset)
        add_op(transactions, history->first_offset);
    add_op(transactions, offset);
    forget(transactions, offset);
}

void transactions_add_ops(struct broker *broker, int64_t now_ms)
{
    enum {
        OP_BYTES = 512 /* Fits any likely maxMessageSize. */
    };
    struct transactions *transactions = &broker->delivery->transactions;
    must_succeed(!transactions->op_body.failed);
    struct record op = {.topic = TOPIC_HALF_OP,
                        .properties = SLICE("TAGS\001d\002"),
                        .born_ms = now_ms,
                        .born_host = broker->advertised};
    for (struct slice rest = buffer_slice(&transactions->op_body); rest.len > 0; rest = slice_skip(rest, op.body.len)) {
        op.body = (struct slice){rest.data, MIN(rest.len, OP_BYTES)};
        while (op.body.data[op.body.len - 1] != ',')
            op.body.len--;
        outbox_add(&transactions->service.outbox, &op, 0);
    }
    transactions->op_body.len = 0;
}

bool transactions_read(struct transactions *transactions, int64_t offset, struct record *half, bool *is_found,
                       struct error *err)
{
    *is_found = reader_get(&transactions->service.reader, transactions->halves, offset, half, err);
    if (*is_found || err->kind != ERR_NOT_FOUND)
        return *is_found;
    log_error("an open transaction is lost: %s", err->text);
    transactions_close(transactions, offset);
    return true;
}

void transactions_adopt_copy(struct transactions *transactions, const struct record *copy)
{
    int64_t first_offset;
    if (!properties_get_int(copy->properties, PROPERTY_PREPARED_QUEUE_OFFSET, &first_offset) || first_offset < 0 ||
        first_offset >= copy->queue_offset)
        return;
    /* The first gets no op record until the end, since Java would take that for the verdict. */
    const struct history *earlier = transactions_moved(transactions, first_offset);
    if (earlier) {
        add_op(transactions, earlier->offset);
        forget(transactions, earlier->offset);
    }
    forget(transactions, first_offset);
    struct history *history = transactions_remember(transactions, copy);
    history->first_offset = first_offset;
    must_succeed(table_insert(&transactions->moved, key_of(&history->first_offset), history));
}

void transactions_forget_all(struct transactions *transactions)
{
    TABLE_FOREACH(struct history, history, &transactions->histories)
        free(history);
    table_free(&transactions->histories);
    table_free(&transactions->moved);
    transactions->histories = transactions->moved = (struct table){0};
    offset_set_reset(&transactions->open, 0);
    buffer_free(&transactions->op_body);
}

void transactions_present(struct transactions *transactions, struct record *half, bool keeps_destination)
{
    const struct slice dropped[] = {PROPERTY_CHECK_TIMES, PROPERTY_PREPARED_QUEUE_OFFSET, PROPERTY_RECORD_CRC,
                                    PROPERTY_REAL_TOPIC, PROPERTY_REAL_QUEUE_ID};
    const struct history *history = transactions_history(transactions, half->queue_offset);
    struct buffer *properties = &transactions->service.properties;
    properties->len = 0;
    properties_copy_except(properties, half->properties, dropped, ARRAY_LEN(dropped) - (keeps_destination ? 2 : 0));
    if (history && history->checks > 0 && properties->len + ADDED_BYTES_MAX <= PROPERTIES_BYTES_MAX)
        properties_add_int(properties, PROPERTY_CHECK_TIMES, history->checks);
    half->properties = buffer_slice(properties);
}

int64_t transactions_immunity_ms(const struct record *half)
{
    int64_t seconds;
    if (!properties_get_int(half->properties, PROPERTY_CHECK_IMMUNITY_SEC, &seconds) || seconds < 0)
        return -1;
    return MIN(seconds, IMMUNITY_SEC_MAX) * 1000;
}
