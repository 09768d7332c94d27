#include "remoting/net/io/spares.h"

#include "common/system/clock.h"

enum {
    SPARE_BYTES_MAX = 20 * MIB,
    SPARE_LIFE_MS = 2000
};

static void free_all(struct alarm *expiry)
{
    struct spares *spares = CONTAINER_OF(expiry, struct spares, expiry);
    pthread_mutex_lock(&spares->lock);
    while (spares->count)
        buffer_free(&spares->items[--spares->count]);
    spares->bytes = 0;
    pthread_mutex_unlock(&spares->lock);
}

void spares_init(struct spares *spares, struct selector *selector)
{
    *spares = (struct spares){.lock = PTHREAD_MUTEX_INITIALIZER};
    alarm_init(&spares->expiry, selector, free_all);
}

void spares_destroy(struct spares *spares)
{
    alarm_clear(&spares->expiry);
    free_all(&spares->expiry);
}

struct buffer spares_take(struct spares *spares, size_t capacity_max)
{
    struct buffer taken = {0}, *best = NULL;
    pthread_mutex_lock(&spares->lock);
    for (struct buffer *item = spares->items; item < spares->items + spares->count; item++)
        if (item->capacity <= capacity_max && (!best || item->capacity >= best->capacity))
            best = item;
    if (best) {
        taken = *best;
        *best = spares->items[--spares->count];
        spares->bytes -= taken.capacity;
    }
    pthread_mutex_unlock(&spares->lock);
    return taken;
}

void spares_give(struct spares *spares, struct buffer *buffer)
{
    if (buffer->capacity) {
        pthread_mutex_lock(&spares->lock);
        if (spares->count < ARRAY_LEN(spares->items) && spares->bytes + buffer->capacity <= SPARE_BYTES_MAX) {
            spares->items[spares->count++] = (struct buffer){.data = buffer->data, .capacity = buffer->capacity};
            spares->bytes += buffer->capacity;
            buffer->data = NULL;
        }
        pthread_mutex_unlock(&spares->lock);
        if (spares->expiry.deadline_ms == DEADLINE_NEVER)
            alarm_set(&spares->expiry, clock_monotonic_ms() + SPARE_LIFE_MS);
    }
    buffer_free(buffer);
}
