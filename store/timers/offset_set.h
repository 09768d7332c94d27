/* A set of queue offsets, at one bit for each offset from the lowest member to `end`. Offsets join in rising order.
 * All zeros is an empty set that ends at 0.
 * Threads: the caller's. */
#pragma once

#include "common/base/buffer.h"

struct offset_set {
    int64_t base; /* The offset of the first bit: a multiple of 64. */
    int64_t end;  /* Offsets from here on are yet to be decided. */
    int64_t count;
    uint64_t *words;
    size_t capacity;
};

/* Frees the members, and leaves an empty set that ends at `end`. */
void offset_set_reset(struct offset_set *set, int64_t end);

/* Raises the end; the offsets in between become members or not. A lower `end` does nothing. */
void offset_set_extend(struct offset_set *set, int64_t end, bool as_members);

/* Lowers the end. A higher `end` does nothing. */
void offset_set_cut(struct offset_set *set, int64_t end);

bool offset_set_has(const struct offset_set *set, int64_t offset);

/* `offset` lies between `base` and `end`. */
void offset_set_add(struct offset_set *set, int64_t offset);

/* Whether it was a member. */
bool offset_set_remove(struct offset_set *set, int64_t offset);

/* The first member at or after `offset`, or else the end. */
int64_t offset_set_next(const struct offset_set *set, int64_t offset);

/* Gives back the memory below the lowest member, and returns that member, or else the end. */
int64_t offset_set_trim(struct offset_set *set);

void offset_set_encode(const struct offset_set *set, struct buffer *out);

/* Takes all of `in`, into a set that holds no memory. */
MUST_CHECK bool offset_set_decode(struct slice in, struct offset_set *out);
