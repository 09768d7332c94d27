#include "common/base/heap.h"

#include <stdlib.h>

static void place(struct heap *heap, struct heap_node *node, size_t position)
{
    heap->nodes[position] = node;
    node->position = position;
}

/* Puts `node` in order, starting from the vacant `hole`. */
static void settle(struct heap *heap, struct heap_node *node, size_t hole)
{
    for (; hole > 0 && node->key < heap->nodes[(hole - 1) / 2]->key; hole = (hole - 1) / 2)
        place(heap, heap->nodes[(hole - 1) / 2], hole);
    for (size_t child = hole * 2 + 1; child < heap->count; hole = child, child = hole * 2 + 1) {
        child += child + 1 < heap->count && heap->nodes[child + 1]->key < heap->nodes[child]->key;
        if (heap->nodes[child]->key >= node->key)
            break;
        place(heap, heap->nodes[child], hole);
    }
    place(heap, node, hole);
}

void heap_free(struct heap *heap)
{
    free(heap->nodes);
    *heap = (struct heap){0};
}

bool heap_add(struct heap *heap, struct heap_node *node)
{
    if (heap->count == heap->capacity) {
        size_t capacity = heap->capacity ? heap->capacity * 2 : 16;
        struct heap_node **nodes = reallocarray(heap->nodes, capacity, sizeof(struct heap_node *));
        if (!nodes)
            return false;
        heap->nodes = nodes;
        heap->capacity = capacity;
    }
    settle(heap, node, heap->count++);
    return true;
}

void heap_remove(struct heap *heap, struct heap_node *node)
{
    ASSERT(node->position < heap->count && heap->nodes[node->position] == node);
    struct heap_node *last = heap->nodes[--heap->count];
    if (last != node)
        settle(heap, last, node->position);
}
