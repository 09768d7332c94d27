/* The "did you mean" that ends an error. */
#pragma once

#include <stdio.h>

#include "common/base/suggest.h"
#include "common/base/text.h"

enum {
    SUGGESTION_BYTES = PRINTABLE_BYTES + 32
};

static inline const char *suggestion_text(const struct suggestion *near, const char *prefix, char *out)
{
    if (near->best.len)
        snprintf(out, SUGGESTION_BYTES, "; did you mean \"%s%s\"?", prefix, PRINTABLE(near->best));
    return out;
}

/* For "%s": empty if nothing was near. Lives to the end of the enclosing block. */
#define DID_YOU_MEAN(near, prefix) suggestion_text(near, prefix, (char[SUGGESTION_BYTES]){0})
