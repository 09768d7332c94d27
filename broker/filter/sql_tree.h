/* A compiled condition: what the parser builds and the evaluator walks. */
#pragma once

#include "broker/filter/sql.h"
#include "broker/filter/sql_value.h"

enum node_kind {
    NODE_CONSTANT,
    NODE_PROPERTY,
    NODE_NEGATE,
    /* The rest yield true, false or unknown. */
    NODE_BARE_PROPERTY, /* A property where a condition belongs. A text is never true, not even "true". */
    NODE_NOT,
    NODE_AND,
    NODE_OR,
    NODE_EQUAL,
    NODE_IS_NULL,
    NODE_COMPARE,
    NODE_BETWEEN,
    NODE_IN,
    NODE_CONTAINS,
    NODE_STARTS_WITH,
    NODE_ENDS_WITH,
};

struct node {
    enum node_kind kind;
    bool negated; /* NOT BETWEEN, NOT IN, NOT CONTAINS and the like, which differ from a NOT around them. */
    uint8_t depth;
    uint8_t accepted_orders; /* NODE_COMPARE */
    struct node *operands, *next_operand;
    struct node *allocated_before;
    union {
        struct value constant; /* NODE_CONSTANT, and what a text is searched for. */
        size_t name_index;     /* NODE_PROPERTY */
        struct {
            struct slice *texts; /* Sorted by sql_compare_choices. */
            size_t count;
        } choices; /* NODE_IN */
    };
};

struct sql {
    struct node *root, *allocated_last;
    struct slice *names;
    size_t name_count, node_count;
    uint64_t name_lengths; /* Bit n % 64 is set if a name has n bytes: most properties are passed over by that. */
    uint8_t *text;         /* A copy of the source, which names and constants point into. */
};

/* For qsort and bsearch over slices. */
int sql_compare_choices(const void *left, const void *right);
