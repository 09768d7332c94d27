/* Outgoing connections: their cache, resolving a host name off the loop, and trying each of its addresses. */
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include "remoting/net/io/internal.h"

enum {
    /* A peer that vanished acknowledges nothing. Left alone, TCP would go on trying for a quarter of an hour. */
    UNACKNOWLEDGED_MS_MAX = 30000
};

struct dial {
    struct connection *connection;
    struct task task; /* First on the resolver, then on the selector. Retains the connection. */
    struct slice host_name;
    uint16_t port;
    struct host hosts[RESOLVED_HOSTS_MAX];
    size_t count, tried;
};

static int begin_connect(const struct host *host)
{
    struct sockaddr_storage address;
    socklen_t address_bytes = host_to_sockaddr(host, &address);
    int fd = socket(address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &(int){UNACKNOWLEDGED_MS_MAX}, sizeof(int));
    if (connect(fd, (struct sockaddr *)&address, address_bytes) == 0 || errno == EINPROGRESS)
        return fd;
    int number = errno;
    close(fd);
    return -number;
}

/* Goes on to the next address. With none left, `number` is the reason that the callers hear. */
void dial_on_failure(struct connection *connection, int number)
{
    struct dial *dial = connection->dial;
    connection_watch(connection, 0);
    if (connection->fd >= 0)
        close(connection->fd);
    connection->fd = -1;
    connection->step_deadline_ms = DEADLINE_NEVER;
    while (dial->tried < dial->count) {
        int result = begin_connect(&dial->hosts[dial->tried++]);
        if (result >= 0) {
            connection->fd = result;
            connection_watch(connection, EV_WRITE);
            connection_begin_step(connection, connection->endpoint->options.connect_ms);
            return;
        }
        number = -result;
    }
    char text[128];
    connection_abort(connection, CLOSE_NETWORK, "%s", strerror_r(number, text, sizeof text));
}

/* TCP connects a socket to itself when the port that it is given happens to be the closed local one that it dials. */
static bool is_connected_to_itself(int fd, const struct host *peer)
{
    struct sockaddr_storage address = {0};
    struct host local;
    return getsockname(fd, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0 &&
           host_from_sockaddr((struct sockaddr *)&address, &local) && host_equal(&local, peer);
}

void dial_on_writable(struct connection *connection)
{
    const struct host *peer = &connection->dial->hosts[connection->dial->tried - 1];
    int number = 0;
    if (getsockopt(connection->fd, SOL_SOCKET, SO_ERROR, &number, &(socklen_t){sizeof number}) != 0)
        number = errno;
    if (number == 0 && is_connected_to_itself(connection->fd, peer))
        number = ECONNREFUSED;
    if (number != 0) {
        dial_on_failure(connection, number);
        return;
    }
    if (connection->peer.port == 0)
        connection->peer = *peer;
    struct tls_context *tls = connection->endpoint->options.tls_client;
    if (tls)
        handshake_begin(connection, tls, connection->dial->host_name);
    else
        connection_open(connection);
}

static void on_resolved(struct task *task)
{
    struct connection *connection = CONTAINER_OF(task, struct dial, task)->connection;
    if (!atomic_load(&connection->closing))
        dial_on_failure(connection, EHOSTUNREACH);
    connection_release(connection);
}

static void resolve(struct task *task)
{
    struct dial *dial = CONTAINER_OF(task, struct dial, task);
    struct error err;
    if (!atomic_load(&dial->connection->closing) &&
        !address_resolve(dial->host_name, dial->port, dial->hosts, &dial->count, &err))
        connection_abort(dial->connection, CLOSE_NETWORK, "%s", err.text);
    task->run = on_resolved;
    selector_post(dial->connection->selector, task);
}

void dial_start(struct connection *connection)
{
    struct dial *dial = connection->dial;
    struct error err;
    connection->phase = PHASE_DIALING;
    connection_retain(connection);
    dial->task.run = resolve;
    if (dial->count) {
        on_resolved(&dial->task);
    } else if (!pool_submit(connection->endpoint->resolver, &dial->task, &err)) {
        connection_abort(connection, CLOSE_NETWORK, "%s", err.text);
        connection_release(connection);
    }
}

static bool add_connection(struct endpoint *endpoint, const char *address, struct connection **out, struct error *err)
{
    struct connection *connection = connection_create(endpoint, address, -1);
    if (!connection)
        return error_no_memory(err);
    struct dial *dial = connection->dial = calloc(1, sizeof *dial);
    if (!dial)
        goto no_memory;
    dial->connection = connection;
    if (!address_split(slice_of(connection->name), &dial->host_name, &dial->port, err))
        goto release;
    if (host_parse(slice_of(address), &connection->peer))
        dial->hosts[dial->count++] = connection->peer;
    if (!table_insert(&endpoint->outgoing, slice_of(connection->name), connection))
        goto no_memory;
    *out = connection_retain(connection);
    connection_poke(connection); /* Under the endpoint's lock, so that it reaches the selector before a stop does. */
    return true;
no_memory:
    error_format(err, ERR_NO_MEMORY, 0, "out of memory");
release:
    connection_release(connection);
    return false;
}

bool endpoint_connect(struct endpoint *endpoint, const char *address, struct connection **out, struct error *err)
{
    bool found = true;
    pthread_mutex_lock(&endpoint->lock);
    struct connection *cached = table_find(&endpoint->outgoing, slice_of(address));
    if (endpoint->stopping)
        found = error_set(err, ERR_UNAVAILABLE, "connect to %s: stopping", address);
    else if (cached)
        *out = connection_retain(cached);
    else
        found = add_connection(endpoint, address, out, err);
    pthread_mutex_unlock(&endpoint->lock);
    return found;
}

void dial_forget(struct connection *connection)
{
    struct endpoint *endpoint = connection->endpoint;
    pthread_mutex_lock(&endpoint->lock);
    table_remove(&endpoint->outgoing, slice_of(connection->name));
    pthread_mutex_unlock(&endpoint->lock);
}
