/* A min-heap of deadlines whose nodes live inside their owners; all zeros is an empty one.
 * Threads: the caller locks. */
#pragma once

#include "common/base/compiler.h"

struct heap_node {
    int64_t key;
    size_t position;
};

struct heap {
    struct heap_node **nodes;
    size_t count, capacity;
};

void heap_free(struct heap *heap);

/* Set node->key first, and leave it until the node is removed. False: no memory. */
MUST_CHECK bool heap_add(struct heap *heap, struct heap_node *node);
void heap_remove(struct heap *heap, struct heap_node *node);

/* The node with the lowest key, or NULL. */
static inline struct heap_node *heap_first(const struct heap *heap)
{
    return heap->count ? heap->nodes[0] : NULL;
}
