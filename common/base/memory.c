#include "common/base/memory.h"

#include <stdio.h>

void out_of_memory(void)
{
    fputs("rmq: out of memory\n", stderr);
    abort();
}

char *must_copy(struct slice text)
{
    uint8_t *copy = must(malloc(text.len + 1));
    *put_slice(copy, text) = '\0';
    return (char *)copy;
}

void *must_reserve(void *items, size_t *capacity, size_t count, size_t item_bytes)
{
    if (count <= *capacity)
        return items;
    *capacity = MAX(count, *capacity * 2);
    return must(reallocarray(items, *capacity, item_bytes));
}
