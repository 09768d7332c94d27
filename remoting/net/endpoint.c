#include "remoting/net/endpoint.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "remoting/net/io/internal.h"

enum {
    HANDSHAKE_THREADS_MAX = 2,
    RESOLVER_THREADS_MAX = 4,
    RESOLVER_QUEUE_MAX = 4096
};

#define DEFAULT_TO(member, value) ((member) = (member) ? (member) : (value))

static struct endpoint_options with_defaults(struct endpoint_options options)
{
    DEFAULT_TO(options.selector_count, 1);
    DEFAULT_TO(options.idle_ms, DEFAULT_IDLE_SECONDS * 1000);
    DEFAULT_TO(options.calls_max, 65536);
    DEFAULT_TO(options.call_bytes_max, 64 * MIB);
    DEFAULT_TO(options.connect_ms, 3000);
    DEFAULT_TO(options.connection_bytes_max, 4 * MIB);
    DEFAULT_TO(options.charged_bytes_max, 16 * MIB);
    DEFAULT_TO(options.connections_max, DEFAULT_CONNECTIONS_MAX);
    DEFAULT_TO(options.connections_by_address_max, DEFAULT_CONNECTIONS_BY_ADDRESS_MAX);
    DEFAULT_TO(options.header_bytes_max, DEFAULT_HEADER_BYTES_MAX);
    DEFAULT_TO(options.buffered_bytes_max, DEFAULT_BUFFERED_BYTES_MAX);
    DEFAULT_TO(options.frame_ms, DEFAULT_FRAME_SECONDS * 1000);
    DEFAULT_TO(options.handshake_ms, DEFAULT_HANDSHAKE_SECONDS * 1000);
    options.selector_count = MIN(options.selector_count, SELECTORS_MAX);
    return options;
}

static bool start_threads(struct endpoint *endpoint, struct error *err)
{
    /* A connection has at most one step queued, so the bound on connections bounds the handshakes' queue. */
    if (!pool_create("resolver", RESOLVER_THREADS_MAX, RESOLVER_QUEUE_MAX, &endpoint->resolver, err) ||
        !pool_create("handshake", HANDSHAKE_THREADS_MAX, SIZE_MAX, &endpoint->handshakes, err))
        return false;
    for (size_t i = 0; i < endpoint->options.selector_count; i++) {
        char name[32];
        snprintf(name, sizeof name, "selector-%zu", i);
        if (!selector_open(&endpoint->selectors[i], endpoint, i, err) ||
            !selector_start(&endpoint->selectors[i], name, err))
            return false;
    }
    return true;
}

bool endpoint_start(const struct endpoint_options *options, struct endpoint **out, struct error *err)
{
    struct endpoint_options complete = with_defaults(*options);
    size_t bytes = sizeof(struct endpoint) + complete.selector_count * sizeof(struct selector);
    struct endpoint *endpoint = aligned_alloc(_Alignof(struct endpoint), bytes);
    if (!endpoint)
        return error_no_memory(err);
    memset(endpoint, 0, bytes);
    endpoint->options = complete;
    atomic_init(&endpoint->references, 1);
    pthread_mutex_init(&endpoint->lock, NULL);
    if (!start_threads(endpoint, err)) {
        endpoint_free(endpoint);
        return false;
    }
    *out = endpoint;
    return true;
}

void endpoint_stop(struct endpoint *endpoint)
{
    if (!endpoint)
        return;
    boss_free(endpoint->boss);
    endpoint->boss = NULL;
    pthread_mutex_lock(&endpoint->lock);
    endpoint->stopping = true;
    pthread_mutex_unlock(&endpoint->lock);
    for (size_t i = 0; i < endpoint->options.selector_count; i++)
        selector_ask_to_stop(&endpoint->selectors[i]);
    for (size_t i = 0; i < endpoint->options.selector_count; i++)
        selector_join(&endpoint->selectors[i]);
    pool_stop(endpoint->resolver);
    pool_stop(endpoint->handshakes);
}

void endpoint_run_posted(struct endpoint *endpoint)
{
    ASSERT(!endpoint || endpoint->stopping);
    for (bool more = endpoint != NULL; more;) { /* A task may post to another selector. */
        more = false;
        for (size_t i = 0; i < endpoint->options.selector_count; i++)
            more |= selector_run_leftovers(&endpoint->selectors[i]);
    }
}

void endpoint_free(struct endpoint *endpoint)
{
    if (!endpoint)
        return;
    endpoint_stop(endpoint);
    endpoint_run_posted(endpoint);
    for (size_t i = 0; i < endpoint->options.selector_count; i++)
        selector_close(&endpoint->selectors[i]);
    pool_free(endpoint->resolver);
    pool_free(endpoint->handshakes);
    table_free(&endpoint->outgoing);
    table_free(&endpoint->peers);
    endpoint_release(endpoint);
}

void endpoint_release(struct endpoint *endpoint)
{
    if (atomic_fetch_sub(&endpoint->references, 1) > 1)
        return;
    pthread_mutex_destroy(&endpoint->lock);
    free(endpoint);
}

void endpoint_warn(struct endpoint *endpoint, const char *format, ...)
{
    const struct endpoint_hooks *hooks = &endpoint->options.hooks;
    char text[sizeof((struct error *)NULL)->text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (hooks->on_warning)
        hooks->on_warning(hooks->context, text);
}

struct endpoint_stats endpoint_stats(struct endpoint *endpoint)
{
    pthread_mutex_lock(&endpoint->lock);
    struct endpoint_stats stats = {.connections = endpoint->accepted_count,
                                   .calls = atomic_load(&endpoint->calls),
                                   .refused_connections = endpoint->refused_count};
    pthread_mutex_unlock(&endpoint->lock);
    return stats;
}

size_t endpoint_selector_count(const struct endpoint *endpoint)
{
    return endpoint->options.selector_count;
}

struct selector *endpoint_selector(struct endpoint *endpoint, size_t index)
{
    ASSERT(index < endpoint->options.selector_count);
    return &endpoint->selectors[index];
}
