/* Writing. The selector's frames collect in `output`, those of other threads in `queued`; each batch is one write. */
#include <errno.h>

#include "common/system/clock.h"
#include "remoting/net/io/internal.h"

void output_mark(struct connection *connection)
{
    if (connection->is_unflushed)
        return;
    connection->is_unflushed = true;
    connection_retain(connection);
    SLIST_INSERT_HEAD(&connection->selector->unflushed, connection, in_unflushed);
}

struct buffer *connection_output(struct connection *connection)
{
    output_mark(connection);
    if (!connection->output.capacity && !connection->output.failed)
        connection->output = spares_take(&connection->selector->spares, SIZE_MAX);
    return &connection->output;
}

struct buffer *output_queue(struct connection *connection)
{
    if (!connection->queued.capacity && !connection->queued.failed)
        connection->queued = spares_take(&connection->selector->spares, SIZE_MAX);
    return &connection->queued;
}

void output_queue_grew(struct connection *connection)
{
    atomic_store_explicit(&connection->queued_bytes, connection->queued.len, memory_order_release);
}

/* Leaves `from` empty, though perhaps with memory. */
static void move_frames(struct buffer *to, struct buffer *from)
{
    bool failed = to->failed || from->failed;
    if (to->len == 0) {
        struct buffer empty = *to;
        *to = *from;
        *from = empty;
    } else {
        buffer_add(to, buffer_slice(from));
    }
    to->failed |= failed;
    from->len = 0;
    from->failed = false;
}

void connection_send(struct connection *connection, struct buffer *frames)
{
    if (selector_is_current(connection->selector)) {
        output_mark(connection);
        move_frames(&connection->output, frames);
    } else {
        pthread_mutex_lock(&connection->lock);
        if (!connection_is_closed(connection))
            move_frames(&connection->queued, frames);
        output_queue_grew(connection);
        bool post = connection_claim_poke(connection);
        pthread_mutex_unlock(&connection->lock);
        if (post)
            selector_post(connection->selector, &connection->attention);
    }
    buffer_free(frames);
}

/* Also takes the socket from the callers. */
void output_take_queued(struct connection *connection)
{
    pthread_mutex_lock(&connection->lock);
    struct buffer taken = connection->queued;
    bool comes_first = connection->socket_is_free; /* It may be the rest of a frame that a caller began to write. */
    connection->queued = (struct buffer){0};
    connection->socket_is_free = false;
    atomic_store(&connection->unsent_bytes, output_unsent_bytes(connection) + taken.len);
    output_queue_grew(connection);
    pthread_mutex_unlock(&connection->lock);
    if (taken.len || taken.failed) {
        if (comes_first)
            move_frames(&taken, &connection->output);
        move_frames(&connection->output, &taken);
    }
    spares_give(&connection->selector->spares, &taken);
}

void output_write_queue_now(struct connection *connection)
{
    struct buffer *queued = &connection->queued;
    ssize_t count = send(connection->fd, queued->data, queued->len, MSG_NOSIGNAL);
    if (count == (ssize_t)queued->len)
        buffer_free(queued);
    else if (count > 0) /* The selector writes the rest, or meets the error itself. */
        buffer_consume(queued, (size_t)count);
}

/* Returns how many bytes have left. A failure aborts the connection. */
static size_t transmit(struct connection *connection, struct slice bytes)
{
    if (connection->tls) {
        struct error err;
        size_t count;
        if (tls_stream_write(connection->tls, bytes, &count, &err) == TLS_FAILED)
            connection_abort_with(connection, &err);
        return count;
    }
    ssize_t count = send(connection->fd, bytes.data, bytes.len, MSG_NOSIGNAL);
    if (count < 0 && errno != EAGAIN && errno != EINTR)
        connection_abort_system(connection, errno, "write");
    return (size_t)MAX(count, 0);
}

void output_write(struct connection *connection)
{
    struct buffer *output = &connection->output;
    if (connection->write_blocked || (!output->len && !output->failed))
        return;
    if (connection_is_outgoing(connection))
        output_take_queued(connection);
    if (UNLIKELY(output->failed)) {
        connection_close(connection, "out of memory");
        return;
    }
    size_t unsent = output_unsent_bytes(connection);
    size_t count = transmit(connection, (struct slice){output->data + connection->output_sent, unsent});
    if (count > 0)
        connection->active_ms = clock_monotonic_ms();
    if (LIKELY(count == unsent)) {
        output->len = connection->output_sent = 0;
        return;
    }
    connection->write_blocked = true;
    if (count > 0) {
        connection->output_sent += count;
        flow_made_progress(connection);
    }
    if (connection->output_sent > output->len / 2) {
        buffer_consume(output, connection->output_sent);
        connection->output_sent = 0;
    }
}

void output_flush(struct connection *connection)
{
    if (connection->phase == PHASE_CLOSED)
        buffer_free(&connection->output);
    if (connection->phase != PHASE_OPEN)
        return;
    output_write(connection);
    size_t unsent = output_unsent_bytes(connection);
    atomic_store_explicit(&connection->unsent_bytes, unsent, memory_order_release);
    if (unsent == 0 && !connection->output.failed) {
        spares_give(&connection->selector->spares, &connection->output);
        if (connection_is_outgoing(connection) && !connection->tls) {
            pthread_mutex_lock(&connection->lock);
            connection->socket_is_free = true;
            pthread_mutex_unlock(&connection->lock);
        }
    }
    flow_update(connection);
}
