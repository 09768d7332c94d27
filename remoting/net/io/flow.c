/* Flow control: when a connection is not read, and what its buffers may hold. */
#include <stdlib.h>

#include "remoting/net/io/internal.h"

static bool is_overcharged(const struct connection *connection, bool paused)
{
    const struct endpoint *endpoint = connection->endpoint;
    int64_t limit = (int64_t)endpoint->options.charged_bytes_max, charged = atomic_load(&connection->charged_bytes);
    if (LIKELY(charged <= limit / 128))
        return false;
    /* When all peers together hold too much, only those that hold little go on. */
    if (atomic_load(&endpoint->charged_bytes) > (int64_t)endpoint->options.buffered_bytes_max)
        return true;
    return charged > (paused ? limit - limit / 4 : limit);
}

/* A pause comes only after a request, so without this each new connection could have one whole frame held. */
bool flow_admit(const struct connection *connection, size_t request_bytes, struct error *err)
{
    const struct endpoint_options *options = &connection->endpoint->options;
    int64_t charged = atomic_load_explicit(&connection->endpoint->charged_bytes, memory_order_relaxed);
    bool is_large = request_bytes > options->charged_bytes_max / 128;
    return (is_large ? charged : charged / 2) <= (int64_t)options->buffered_bytes_max ||
           error_set(err, ERR_BUSY, "busy: the requests that are held or queued fill maxBufferedBytes=%zu",
                     options->buffered_bytes_max);
}

void connection_charge(struct connection *connection, int64_t bytes)
{
    atomic_fetch_add(&connection->charged_bytes, bytes);
    atomic_fetch_add_explicit(&connection->endpoint->charged_bytes, bytes, memory_order_relaxed);
    if (bytes < 0 && atomic_load(&connection->paused) && !is_overcharged(connection, true))
        connection_poke(connection);
}

/* Each selector has an equal share of the bound on memory, and so needs no lock to keep to it. */
static size_t share_of_memory(const struct selector *selector)
{
    return selector->endpoint->options.buffered_bytes_max / selector->endpoint->options.selector_count;
}

/* Slow readers are then given less each, long before any of them would have to be closed. */
static bool is_short_of_memory(const struct connection *connection)
{
    return UNLIKELY(connection->write_blocked) &&
           connection->selector->held_bytes > share_of_memory(connection->selector) / 4;
}

bool flow_must_pause(const struct connection *connection)
{
    bool paused = atomic_load_explicit(&connection->paused, memory_order_relaxed);
    size_t limit = is_short_of_memory(connection) ? 0 : connection->endpoint->options.connection_bytes_max;
    if (output_unsent_bytes(connection) > (paused ? limit / 2 : limit) && !connection_is_outgoing(connection))
        return true;
    /* All that a finished peer sent is in the socket's buffer, so reading on to its end is bounded. */
    return (is_overcharged(connection, paused) && !connection->peer_finished) ||
           selector_is_stopping(connection->selector);
}

bool connection_is_congested(const struct connection *connection)
{
    size_t unsent = selector_is_current(connection->selector) ? output_unsent_bytes(connection)
                                                              : atomic_load(&connection->unsent_bytes);
    if (LIKELY(unsent + atomic_load(&connection->queued_bytes) <= connection->endpoint->options.connection_bytes_max) ||
        connection_is_closed(connection))
        return false;
    struct connection *watched = (struct connection *)connection; /* Noting who asked changes nothing that shows. */
    if (!atomic_exchange(&watched->wants_drained, true))
        connection_poke(watched);
    return true;
}

void connection_post_when_drained(struct connection *connection, struct task *task)
{
    pthread_mutex_lock(&connection->lock);
    bool closed = connection_is_closed(connection);
    if (!closed) {
        task->next = connection->drain_waiters;
        connection->drain_waiters = task;
    }
    pthread_mutex_unlock(&connection->lock);
    if (closed)
        selector_post(connection->selector, task);
    else if (!atomic_exchange(&connection->wants_drained, true))
        connection_poke(connection);
}

static void post_drain_waiters(struct connection *connection)
{
    pthread_mutex_lock(&connection->lock);
    struct task *newest = connection->drain_waiters;
    connection->drain_waiters = NULL;
    pthread_mutex_unlock(&connection->lock);
    for (struct task *task = tasks_reverse(newest), *next; task; task = next) {
        next = task->next;
        selector_post(connection->selector, task);
    }
}

static void set_held_bytes(struct connection *connection, size_t bytes)
{
    struct selector *selector = connection->selector;
    if (bytes && !connection->held_bytes)
        TAILQ_INSERT_TAIL(&selector->holders, connection, in_holders);
    else if (!bytes && connection->held_bytes)
        TAILQ_REMOVE(&selector->holders, connection, in_holders);
    selector->held_bytes += bytes - connection->held_bytes;
    connection->held_bytes = bytes;
}

void flow_made_progress(struct connection *connection)
{
    set_held_bytes(connection, 0); /* flow_update puts it back, at the end of the line. */
}

static void keep_within_memory(struct selector *selector)
{
    const struct endpoint_options *options = &selector->endpoint->options;
    while (selector->held_bytes && UNLIKELY(selector->held_bytes > share_of_memory(selector))) {
        struct connection *stuck = TAILQ_FIRST(&selector->holders);
        connection_abort(stuck, CLOSE_PROTOCOL,
                         "unfinished frames and unread answers fill maxBufferedBytes=%zu, and this peer has held its "
                         "%zu bytes longest",
                         options->buffered_bytes_max, stuck->held_bytes);
        set_held_bytes(stuck, 0);
    }
}

void flow_hold(struct connection *connection, size_t bytes)
{
    if (connection_is_outgoing(connection))
        return;
    set_held_bytes(connection, bytes);
    keep_within_memory(connection->selector);
}

/* The time for a frame runs only while we wait for the peer. */
static void time_frame(struct connection *connection, bool paused)
{
    if (paused || !(connection->input.len || (connection->tls && tls_stream_is_in_record(connection->tls))))
        connection->step_deadline_ms = DEADLINE_NEVER;
    else if (connection->step_deadline_ms == DEADLINE_NEVER)
        connection_begin_step(connection, connection->endpoint->options.frame_ms);
}

/* The buffer may have been a large spare. */
static void trim_output(struct buffer *output)
{
    uint8_t *smaller = output->capacity / 2 > output->len ? realloc(output->data, output->len + 1) : NULL;
    if (smaller) {
        output->data = smaller;
        output->capacity = output->len + 1;
    }
}

static bool update_pause(struct connection *connection)
{
    bool was_paused = atomic_load_explicit(&connection->paused, memory_order_relaxed);
    bool paused = flow_must_pause(connection);
    if (paused && !was_paused) {
        atomic_store(&connection->paused, true);
        paused = flow_must_pause(connection); /* A charge that was given back just now did not see the flag. */
    }
    if (paused != atomic_load_explicit(&connection->paused, memory_order_relaxed))
        atomic_store(&connection->paused, paused);
    return paused;
}

void flow_update(struct connection *connection)
{
    const struct endpoint_options *options = &connection->endpoint->options;
    size_t unsent = output_unsent_bytes(connection);
    if (atomic_load_explicit(&connection->closing, memory_order_relaxed))
        return;
    if (selector_is_stopping(connection->selector) && !unsent && !atomic_load(&connection->queued_bytes)) {
        connection_close(connection, "stopping");
        return;
    }
    bool paused = update_pause(connection);
    /* A pause waits for edges, to hear of a close without hearing of unread input over and over. */
    connection_watch(connection,
                     (short)(EV_READ | (connection->write_blocked ? EV_WRITE : 0) | (paused ? EV_ET | EV_CLOSED : 0)));
    if (!paused && connection->has_backlog)
        connection_poke(connection);
    if (!connection_is_outgoing(connection))
        time_frame(connection, paused);
    if (is_short_of_memory(connection))
        trim_output(&connection->output);
    flow_hold(connection, connection->input.capacity + connection->output.capacity +
                              (connection->tls ? tls_stream_held_bytes(connection->tls) : 0));
    if (UNLIKELY(atomic_load(&connection->wants_drained)) && unsent <= options->connection_bytes_max / 2) {
        atomic_store(&connection->wants_drained, false);
        post_drain_waiters(connection);
        if (options->hooks.on_drained)
            options->hooks.on_drained(options->hooks.context, connection);
    }
}

void flow_end(struct connection *connection)
{
    set_held_bytes(connection, 0);
    buffer_free(&connection->input);
    buffer_free(&connection->output);
    connection->output_sent = 0;
    post_drain_waiters(connection);
}
