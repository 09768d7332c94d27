/* Reading: one read for each event, into the selector's room, and every whole frame in it to its receiver.
 * A connection keeps only what is left over, in memory that grows with the bytes received, not those announced. */
#include <errno.h>
#include <stdlib.h>

#include "common/system/clock.h"
#include "remoting/net/io/internal.h"

enum {
    EARLY_WRITE_BYTES = 256 * KIB, /* Output this large leaves at once, while it is still in the cache. */
    SMALL_INPUT_BYTES = 4 * KIB,
};

/* False: the connection is aborted. A `size` of 0: the prefix is not there yet. */
static bool measure(struct connection *connection, struct slice bytes, size_t *size)
{
    struct error err;
    uint8_t padded[FRAME_PREFIX_BYTES] = {0};
    const uint8_t *prefix = bytes.data;
    *size = 0;
    if (UNLIKELY(bytes.len < FRAME_PREFIX_BYTES)) {
        if (bytes.len < 4 || bytes.data[0] == 0) /* Every length starts with a zero; a short greeting need not wait. */
            return true;
        prefix = memcpy(padded, bytes.data, bytes.len);
    }
    if (UNLIKELY(!frame_measure(prefix, size, &err))) {
        connection_abort(connection, CLOSE_PROTOCOL, "%s", err.text);
        return false;
    }
    size_t limit = connection->endpoint->options.header_bytes_max;
    if (UNLIKELY(frame_header_bytes(prefix) > limit)) {
        connection_abort(connection, CLOSE_PROTOCOL, "a header of %zu bytes is over maxHeaderSize=%zu",
                         frame_header_bytes(prefix), limit);
        return false;
    }
    return true;
}

static void serve(struct connection *connection, struct request *request, size_t bytes)
{
    const struct endpoint_options *options = &connection->endpoint->options;
    struct error err;
    /* A connection that we made is always read, so this is the bound on the answers that its peer leaves unread. */
    if (UNLIKELY(output_unsent_bytes(connection) > options->call_bytes_max + 2 * (size_t)FRAME_BYTES_MAX))
        connection_abort(connection, CLOSE_PROTOCOL, "the peer sends requests and does not read their answers");
    else if (UNLIKELY(bytes > SMALL_INPUT_BYTES) && !flow_admit(connection, bytes, &err))
        request_fail(request, &err);
    else if (options->hooks.on_request)
        options->hooks.on_request(options->hooks.context, request);
    else
        request_fail_unknown(request);
    if (UNLIKELY(output_unsent_bytes(connection) >= EARLY_WRITE_BYTES))
        output_write(connection);
}

static void end_read(struct connection *connection)
{
    const struct endpoint_hooks *hooks = &connection->endpoint->options.hooks;
    if (hooks->on_read_end)
        hooks->on_read_end(hooks->context, connection);
}

/* Returns how many bytes it used. */
static size_t dispatch(struct connection *connection, uint8_t *bytes, size_t len, int64_t now_us)
{
    struct frame_field *fields = connection->selector->room->fields;
    size_t used = 0, field_count = 0, size;
    bool has_served = false;
    connection->has_backlog = false;
    while (!atomic_load_explicit(&connection->closing, memory_order_relaxed) &&
           measure(connection, (struct slice){bytes + used, len - used}, &size) && size && size <= len - used) {
        if (UNLIKELY(flow_must_pause(connection))) {
            connection->has_backlog = true;
            break;
        }
        if (UNLIKELY(field_count > READ_FIELDS_MAX - FRAME_FIELDS_MAX)) {
            end_read(connection);
            field_count = 0;
        }
        struct error err;
        struct request request;
        if (UNLIKELY(!frame_decode(bytes + used, size, fields + field_count, &request.frame, &err))) {
            connection_abort(connection, CLOSE_PROTOCOL, "%s", err.text);
            break;
        }
        used += size;
        if (request.frame.flag & FRAME_ANSWER) {
            calls_on_answer(connection, &request.frame);
            continue;
        }
        request.connection = connection;
        request.received_us = now_us;
        request.type = NULL;
        request.dispatcher = NULL;
        field_count += request.frame.field_count;
        has_served = true;
        serve(connection, &request, size);
    }
    if (has_served)
        end_read(connection);
    if (used) {
        connection->step_deadline_ms = DEADLINE_NEVER;
        flow_made_progress(connection);
    }
    return used;
}

void input_on_nothing(struct connection *connection, ssize_t result)
{
    if (result == 0)
        connection_abort(connection, CLOSE_BY_PEER, "closed by the peer");
    else if (errno != EAGAIN && errno != EINTR)
        connection_abort_system(connection, errno, "read");
}

static size_t receive_tls(struct connection *connection, uint8_t *room, size_t room_bytes)
{
    struct error err;
    size_t count;
    enum tls_result result = tls_stream_read(connection->tls, room, room_bytes, &count, &err);
    if (result == TLS_CLOSED)
        input_on_nothing(connection, 0);
    else if (result == TLS_FAILED)
        connection_abort_with(connection, &err);
    return count;
}

/* Returns 0 if there was nothing, or the connection is aborted. */
static size_t receive(struct connection *connection, uint8_t *room, size_t room_bytes)
{
    if (connection->tls)
        return receive_tls(connection, room, room_bytes);
    ssize_t count = recv(connection->fd, room, room_bytes, 0);
    if (LIKELY(count > 0))
        return (size_t)count;
    input_on_nothing(connection, count);
    return 0;
}

static void keep_rest(struct connection *connection, struct slice rest)
{
    struct buffer *input = &connection->input;
    struct spares *spares = &connection->selector->spares;
    /* A spare of any size may go to a large frame: its memory is there already, and its pages need no faults. */
    size_t capacity_max = rest.len > CARRY_BYTES_MAX ? SIZE_MAX : MAX(SMALL_INPUT_BYTES, 4 * rest.len);
    if (input->capacity && (rest.len == 0 || input->capacity <= rest.len || input->capacity > capacity_max))
        spares_give(spares, input);
    if (rest.len == 0)
        return;
    if (!input->capacity)
        *input = spares_take(spares, capacity_max);
    input->len = 0;
    buffer_add(input, rest);
    if (input->failed)
        connection_close(connection, "out of memory");
}

static void read_into_room(struct connection *connection)
{
    uint8_t *room = connection->selector->room->bytes;
    size_t carried = connection->input.len, count = receive(connection, room + carried, READ_BYTES);
    if (!count)
        return;
    put_slice(room, buffer_slice(&connection->input));
    int64_t now_us = clock_monotonic_us();
    connection->active_ms = now_us / 1000;
    size_t len = carried + count, used = dispatch(connection, room, len, now_us);
    keep_rest(connection, (struct slice){room + used, len - used});
}

static void dispatch_kept(struct connection *connection)
{
    struct buffer *input = &connection->input;
    int64_t now_us = clock_monotonic_us();
    connection->active_ms = now_us / 1000;
    buffer_consume(input, dispatch(connection, input->data, input->len, now_us));
    if (input->len == 0)
        spares_give(&connection->selector->spares, input);
}

/* The kept bytes start a frame that is too large to carry, so the rest is read behind them. A plain read stops at the
 * frame's end; TLS needs room for whole records. */
static void read_large_frame(struct connection *connection)
{
    struct buffer *input = &connection->input;
    size_t end = (size_t)load_be32(input->data) + 4 + (connection->tls ? TLS_READ_ROOM_MIN : 0);
    size_t wanted = MIN(end, 2 * input->len);
    if (input->capacity < MIN(wanted, input->len + READ_BYTES)) {
        uint8_t *grown = realloc(input->data, wanted); /* Not buffer_grow, which may double past the frame's end. */
        if (!grown) {
            connection_close(connection, "out of memory");
            return;
        }
        *input = (struct buffer){.data = grown, .len = input->len, .capacity = wanted};
    }
    size_t count = receive(connection, input->data + input->len, MIN(end, input->capacity) - input->len);
    input->len += count;
    if (count)
        dispatch_kept(connection);
}

void input_run(struct connection *connection)
{
    struct selector *selector = connection->selector;
    if (atomic_load_explicit(&connection->closing, memory_order_relaxed))
        return;
    if (UNLIKELY(!selector->room) && !(selector->room = malloc(sizeof *selector->room)))
        connection_close(connection, "out of memory");
    else if (UNLIKELY(connection->has_backlog))
        dispatch_kept(connection);
    else if (UNLIKELY(connection->input.len > CARRY_BYTES_MAX))
        read_large_frame(connection);
    else
        read_into_room(connection);
}
