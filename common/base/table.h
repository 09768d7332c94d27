/* A hash table from bytes to pointers; all zeros is an empty one. Peers choose the keys, so the hash is keyed.
 * Ownership: a key is borrowed while it is in the table; it usually lies inside its value.
 * Threads:   the caller locks. Finding and iterating write nothing. */
#pragma once

#include "common/base/slice.h"

struct table {
    struct table_slot *slots;
    size_t count, capacity;
    uint64_t secret[2];
};

/* Frees the table alone, not the values. */
void table_free(struct table *table);

void *table_find(const struct table *table, struct slice key);

/* The key must be absent and the value not NULL. False: no memory. */
MUST_CHECK bool table_insert(struct table *table, struct slice key, void *value);

/* Returns the removed value, or NULL. */
void *table_remove(struct table *table, struct slice key);

/* Visits each value once, in no order. The loop may remove the value that it is at, and must change nothing else. */
#define TABLE_FOREACH(type, name, table)                                                                \
    for (struct table_cursor name##_cursor = {0}; !name##_cursor.started; name##_cursor.started = true) \
        for (type * name; (name = table_next(table, &name##_cursor));)

struct table_cursor {
    size_t position, left;
    bool started;
};

void *table_next(const struct table *table, struct table_cursor *cursor);
