/* Allocation that ends the process when it fails, for the daemons and the tool: the log recovers a broker.
 * Code that librmq links (client/, remoting/, the rest of common/base and common/message) must not use it. */
#pragma once

#include <stdlib.h>

#include "common/base/slice.h"

_Noreturn void out_of_memory(void);

/* Returns `pointer`, the result of any allocating call. */
static inline void *must(void *pointer)
{
    if (UNLIKELY(!pointer))
        out_of_memory();
    return pointer;
}

/* For the calls whose false means "no memory", such as table_insert. */
static inline void must_succeed(bool allocated)
{
    if (UNLIKELY(!allocated))
        out_of_memory();
}

/* Zeroed. */
static inline void *must_alloc(size_t bytes)
{
    return must(calloc(1, bytes ? bytes : 1));
}

/* A NUL-terminated copy. */
char *must_copy(struct slice text);

/* Returns `items`, grown if need be so that `*capacity` is at least `count`. New items are not zeroed. */
void *must_reserve(void *items, size_t *capacity, size_t count, size_t item_bytes);
