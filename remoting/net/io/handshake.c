/* Between a connected socket and an open connection: telling TLS from plain, and the handshake.
 * The selector only waits for the socket. Each step of a handshake, with its signatures and its files, runs on a
 * worker, which has the socket and the stream to itself until it posts the outcome back. */
#include <stdlib.h>

#include "remoting/net/io/internal.h"

enum {
    HANDSHAKE_BYTES = 64 * KIB /* About what OpenSSL holds during one. */
};

struct handshake {
    struct connection *connection;
    struct task task;
    struct tls_context *context;
    struct slice host;
    bool is_on_worker;
    enum tls_result result;
    struct error err;
};

bool handshake_is_on_worker(const struct connection *connection)
{
    return connection->handshake && connection->handshake->is_on_worker;
}

static void after_step(struct task *task)
{
    struct handshake *handshake = CONTAINER_OF(task, struct handshake, task);
    struct connection *connection = handshake->connection;
    handshake->is_on_worker = false;
    if (atomic_load(&connection->closing)) {
        connection_poke(connection);
    } else if (handshake->result == TLS_OK) {
        free(handshake);
        connection->handshake = NULL;
        connection_open(connection);
    } else if (handshake->result == TLS_FAILED) {
        connection_abort_with(connection, &handshake->err);
    } else {
        connection_watch(connection, handshake->result == TLS_WANT_READ ? EV_READ : EV_WRITE);
    }
}

static void run_step(struct task *task)
{
    struct handshake *handshake = CONTAINER_OF(task, struct handshake, task);
    struct connection *connection = handshake->connection;
    handshake->result = TLS_FAILED;
    if (!atomic_load(&connection->closing) &&
        (connection->tls ||
         tls_stream_create(handshake->context, connection->fd, handshake->host, &connection->tls, &handshake->err)))
        handshake->result = tls_stream_handshake(connection->tls, &handshake->err);
    task->run = after_step;
    selector_post(connection->selector, task);
}

void handshake_continue(struct connection *connection)
{
    struct handshake *handshake = connection->handshake;
    struct error err;
    connection_watch(connection, 0);
    handshake->task.run = run_step;
    handshake->is_on_worker = pool_submit(connection->endpoint->handshakes, &handshake->task, &err);
    if (!handshake->is_on_worker)
        connection_close(connection, err.text);
}

void handshake_begin(struct connection *connection, struct tls_context *context, struct slice host)
{
    connection->phase = PHASE_HANDSHAKING;
    if (!(connection->handshake = malloc(sizeof *connection->handshake))) {
        connection_close(connection, "out of memory");
        return;
    }
    *connection->handshake = (struct handshake){.connection = connection, .context = context, .host = host};
    connection_begin_step(connection, connection->endpoint->options.handshake_ms);
    flow_hold(connection, HANDSHAKE_BYTES);
    handshake_continue(connection);
}

void handshake_await_first_byte(struct connection *connection)
{
    const struct endpoint_options *options = &connection->endpoint->options;
    connection->phase = PHASE_AWAITING_FIRST_BYTE;
    connection_watch(connection, EV_READ);
    if (tls_context_is_enforcing(options->tls_server))
        connection_begin_step(connection, options->handshake_ms);
}

void handshake_on_first_byte(struct connection *connection)
{
    struct tls_context *context = connection->endpoint->options.tls_server;
    uint8_t first;
    ssize_t count = recv(connection->fd, &first, 1, MSG_PEEK);
    if (count <= 0)
        input_on_nothing(connection, count);
    else if (first == TLS_FIRST_BYTE)
        handshake_begin(connection, context, SLICE(""));
    else if (tls_context_is_enforcing(context))
        connection_abort(connection, CLOSE_PROTOCOL, "the peer does not use TLS, and tls.server.mode is enforcing");
    else
        connection_open(connection);
}
