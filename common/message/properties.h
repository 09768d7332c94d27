/* A message's properties: name, byte 1, value, byte 2, repeated, with no escaping.
 * As in Java, the last byte 2 is optional, a pair with an empty half does not count, and of two equal names the last
 * one wins. */
#pragma once

#include "common/base/buffer.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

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

/* Where the first `byte` is in [at, end), or `end`. Names and values are short, and every send's are scanned twice: a
 * call of memchr would cost more than the search. */
static inline const uint8_t *properties_find(const uint8_t *at, const uint8_t *end, uint8_t byte)
{
#ifdef __SSE2__
    for (; end - at >= 16; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)(const void *)at);
        unsigned found = (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8((char)byte)));
        if (found)
            return at + __builtin_ctz(found);
    }
#endif
    while (at < end && *at != byte)
        at++;
    return at;
}

/* Takes the next pair from `rest`. False at the end. */
static inline bool properties_next(struct slice *rest, struct property *out)
{
    while (rest->len) {
        const uint8_t *name = rest->data, *end = name + rest->len;
        const uint8_t *value_end = properties_find(name, end, PROPERTY_VALUE_END);
        const uint8_t *name_end = properties_find(name, end - value_end > 16 ? value_end + 16 : end, PROPERTY_NAME_END);
        const uint8_t *next = value_end + (value_end < end);
        *rest = (struct slice){next, (size_t)(end - next)};
        if (name_end > name && value_end - name_end > 1) {
            *out = (struct property){{name, (size_t)(name_end - name)},
                                     {name_end + 1, (size_t)(value_end - name_end - 1)}};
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
