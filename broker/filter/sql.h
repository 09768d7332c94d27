/* SQL92 conditions on a message's properties, with RocketMQ's grammar and comparison rules.
 * Threads: any; a compiled condition never changes, and evaluating it allocates nothing. */
#pragma once

#include "common/base/error.h"
#include "common/base/slice.h"

enum {
    SQL_DEPTH_MAX = 100, /* Bounds the stack. A chain of ANDs, or of ORs, counts as one level. */
    SQL_NAMES_MAX = 256, /* Different properties in one condition. */
};

struct sql;

/* `text` has at most FILTER_BYTES_MAX, and is not needed afterwards. Returns NULL on a fault. */
struct sql *sql_compile(struct slice text, struct error *err);
void sql_free(struct sql *sql);

/* Operators and operands: the most steps that one evaluation takes. */
size_t sql_node_count(const struct sql *sql);

/* True only if the condition is true: not if it is false, unknown, or compares what cannot be compared. */
bool sql_matches(const struct sql *sql, struct slice properties);
