/* A message's properties: name, byte 1, value, byte 2, repeated, with no escaping.
 * As in Java, the last byte 2 is optional, a pair with an empty half does not count, and of two equal names the last
 * one wins. */
#pragma once

#include "common/base/buffer.h"

enum {
    PROPERTY_NAME_END = 1,
    PROPERTY_VALUE_END = 2,
    PROPERTIES_BYTES_MAX = INT16_MAX
};

#define PROPERTY_TAGS SLICE("TAGS")
#define PROPERTY_KEYS SLICE("KEYS")
#define PROPERTY_UNIQUE_KEY SLICE("UNIQ_KEY")
#define PROPERTY_WAIT SLICE("WAIT")
#define PROPERTY_CLUSTER SLICE("CLUSTER")
#define PROPERTY_REGION SLICE("MSG_REGION")
#define PROPERTY_TRACE_ON SLICE("TRACE_ON")
#define PROPERTY_POP_RECEIPT SLICE("POP_CK")
#define PROPERTY_RECORD_CRC SLICE("__CRC32#")
#define PROPERTY_SHARDING_KEY SLICE("__SHARDINGKEY")
#define PROPERTY_INSTANCE_ID SLICE("INSTANCE_ID")

#define PROPERTY_REAL_TOPIC SLICE("REAL_TOPIC")
#define PROPERTY_REAL_QUEUE_ID SLICE("REAL_QID")
#define PROPERTY_DELAY_LEVEL SLICE("DELAY")
#define PROPERTY_RETRY_TOPIC SLICE("RETRY_TOPIC")
#define PROPERTY_ORIGIN_ID SLICE("ORIGIN_MESSAGE_ID")
#define PROPERTY_RECONSUME_TIMES SLICE("RECONSUME_TIME")
#define PROPERTY_MAX_RECONSUME_TIMES SLICE("MAX_RECONSUME_TIMES")

#define PROPERTY_TIMER_DELAY_SEC SLICE("TIMER_DELAY_SEC")
#define PROPERTY_TIMER_DELAY_MS SLICE("TIMER_DELAY_MS")
#define PROPERTY_TIMER_DELIVER_MS SLICE("TIMER_DELIVER_MS")
#define PROPERTY_TIMER_OUT_MS SLICE("TIMER_OUT_MS")
#define PROPERTY_TIMER_ENQUEUE_MS SLICE("TIMER_ENQUEUE_MS")
#define PROPERTY_TIMER_DEQUEUE_MS SLICE("TIMER_DEQUEUE_MS")
#define PROPERTY_TIMER_ROLL_TIMES SLICE("TIMER_ROLL_TIMES")
#define PROPERTY_TIMER_CANCEL_KEY SLICE("TIMER_DEL_UNIQKEY")

#define PROPERTY_TRANSACTION SLICE("TRAN_MSG")
#define PROPERTY_PRODUCER_GROUP SLICE("PGROUP")
#define PROPERTY_TRANSACTION_ID SLICE("__transactionId__")
#define PROPERTY_CHECK_TIMES SLICE("TRANSACTION_CHECK_TIMES")
#define PROPERTY_CHECK_IMMUNITY_SEC SLICE("CHECK_IMMUNITY_TIME_IN_SECONDS")
#define PROPERTY_PREPARED_QUEUE_OFFSET SLICE("TRAN_PREPARED_QUEUE_OFFSET")

#define PROPERTY_CORRELATION_ID SLICE("CORRELATION_ID")
#define PROPERTY_REPLY_TO_CLIENT SLICE("REPLY_TO_CLIENT")
#define PROPERTY_TTL SLICE("TTL")
#define PROPERTY_MESSAGE_TYPE SLICE("MSG_TYPE")
#define PROPERTY_PUSH_REPLY_TIME SLICE("PUSH_REPLY_TIME")

struct property {
    struct slice name, value;
};

/* Takes the next pair from `rest`. False at the end. */
static inline bool properties_next(struct slice *rest, struct property *out)
{
    for (struct slice pair; take_until(rest, PROPERTY_VALUE_END, &pair);) {
        const uint8_t *name_end = memchr(pair.data, PROPERTY_NAME_END, pair.len);
        size_t name_len = name_end ? (size_t)(name_end - pair.data) : 0;
        if (name_len > 0 && name_len + 1 < pair.len) {
            *out = (struct property){{pair.data, name_len}, slice_skip(pair, name_len + 1)};
            return true;
        }
    }
    return false;
}

/* The value, empty if there is none. */
struct slice properties_get(struct slice properties, struct slice name);

/* False if the property is absent or not a number. */
MUST_CHECK bool properties_get_int(struct slice properties, struct slice name, int64_t *out);

/* Adds one pair, unless the value is empty. Neither half may hold byte 1 or 2, nor point into `out`. */
void properties_add(struct buffer *out, struct slice name, struct slice value);
void properties_add_int(struct buffer *out, struct slice name, int64_t value);

/* Adds every pair of `properties` but those with one of the `count` names. */
void properties_copy_except(struct buffer *out, struct slice properties, const struct slice *names, size_t count);
