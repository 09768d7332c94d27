/* The values of SQL92 conditions, and how RocketMQ converts and orders them. */
#pragma once

#include "common/base/slice.h"

enum value_type {
    VALUE_NULL, /* Also the unknown of three-valued logic. */
    VALUE_BOOL,
    VALUE_INT, /* A literal that fits in 32 bits; a property that is compared with it must fit too. */
    VALUE_LONG,
    VALUE_DOUBLE,
    VALUE_TEXT,
    VALUE_FAULT, /* Where Java throws, as on 'abc' > 1: the message fails the whole condition. */
};

/* Sixteen bytes, so that it travels in registers. */
struct value {
    enum value_type type;
    uint32_t text_bytes;
    union {
        bool truth;
        int64_t whole;
        double real;
        const uint8_t *text;
    };
};

/* Bits, so that an operator is the set of the orders that it accepts. */
enum order {
    ORDER_FAULT = 0,
    ORDER_LESS = 1,
    ORDER_EQUAL = 2,
    ORDER_GREATER = 4,
};

static inline struct value value_of_bool(bool truth)
{
    return (struct value){.type = VALUE_BOOL, .truth = truth};
}

static inline struct value value_of_text(struct slice text)
{
    return (struct value){.type = VALUE_TEXT, .text_bytes = (uint32_t)text.len, .text = text.data};
}

static inline struct slice value_text(struct value value)
{
    return (struct slice){value.text, value.text_bytes};
}

static inline bool value_is_number(struct value value)
{
    return value.type == VALUE_INT || value.type == VALUE_LONG || value.type == VALUE_DOUBLE;
}

/* Reads what Java's Double.valueOf reads. */
MUST_CHECK bool value_parse_double(struct slice text, double *out);

/* Neither is NULL or a fault. A text is converted to the other side's type, and two texts to doubles. */
enum order value_order(struct value left, struct value right);
