/* Finds the name that a mistyped one was meant to be. Offer every candidate, then read `best`.
 * Ownership: all texts are borrowed. */
#pragma once

#include "common/base/text.h"

enum {
    SUGGESTION_BYTES = PRINTABLE_BYTES + 32
};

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

const char *suggest_text(const struct suggestion *near, const char *prefix, char out[static SUGGESTION_BYTES]);

/* For the "%s" that ends an error: empty if nothing was near. Lives to the end of the enclosing block. */
#define DID_YOU_MEAN(near, prefix) suggest_text(near, prefix, (char[SUGGESTION_BYTES]){0})
