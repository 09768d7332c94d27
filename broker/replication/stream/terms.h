/* A log's history: at which offset each master's term began. Two logs are equal as far as they share a term, because a
 * term has one master, which only appends and never takes the term up again after a restart.
 * What was written before the first election belongs to term 0. All zeros is a history with no election. */
#pragma once

#include "common/base/compiler.h"

enum {
    TERMS_MAX = 1024
};

struct term {
    int64_t number, start;
};

struct terms {
    uint64_t group; /* Drawn at the first election, so that two groups' terms are never compared. */
    size_t count;
    struct term items[TERMS_MAX]; /* Numbers rise, starts never fall. A slave's log may end before the last starts. */
};

static inline int64_t terms_last(const struct terms *terms)
{
    return terms->count ? terms->items[terms->count - 1].number : 0;
}

/* Adds one as read from outside. False if it is out of order or there is no room. */
MUST_CHECK bool terms_add(struct terms *terms, struct term term);

/* Begins a higher term at the log's end. Forgets the terms that hold no byte, and the oldest one if need be. */
void terms_begin(struct terms *terms, int64_t number, int64_t log_end);

/* How far a log with history `own` that ends at `own_end` is also the master's. 0 if the master has forgotten every
 * term that they shared. */
int64_t terms_common_end(const struct terms *own, int64_t own_end, const struct terms *master, int64_t master_end);
