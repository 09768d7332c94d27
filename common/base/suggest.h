/* Finds the name that a mistyped one was meant to be. Offer every candidate, then read `best`.
 * Ownership: all texts are borrowed. */
#pragma once

#include "common/base/slice.h"

struct suggestion {
    struct slice typed;
    struct slice best; /* Empty if nothing was near. */
    size_t distance;
};

static inline struct suggestion suggest_start(struct slice typed)
{
    return (struct suggestion){.typed = typed};
}

/* Letter case counts for nothing, and two swapped letters for one edit. Of equally near names the first wins. */
void suggest_offer(struct suggestion *suggestion, struct slice candidate);
