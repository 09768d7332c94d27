/* The boss: listens, admits peers within the bounds on connections, and deals them to the selectors. */
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/system/clock.h"
#include "remoting/net/io/internal.h"

enum {
    LISTENERS_MAX = 8,
    BACKLOG = 1024,
    ACCEPTS_PER_TURN = 64,
    ACCEPT_PAUSE_MS = 100,
    RESERVED_DESCRIPTORS_MAX = 512,
};

struct listener {
    struct boss *boss;
    int fd, tag;
    struct event event;
    struct alarm retry;
    bool is_failing;
};

struct boss {
    struct selector loop;
    struct listener listeners[LISTENERS_MAX];
    size_t count;
};

struct peer_count {
    struct host host;
    size_t connections;
};

/* Under the endpoint's lock. */
static bool count_peer(struct endpoint *endpoint, const struct host *host, struct error *err)
{
    const struct endpoint_options *options = &endpoint->options;
    struct peer_count *peer = table_find(&endpoint->peers, host_ip(host));
    if (endpoint->accepted_count >= options->connections_max)
        return error_set(err, ERR_BUSY, "maxConnections=%zu are open", options->connections_max);
    if (peer && peer->connections >= options->connections_by_address_max)
        return error_set(err, ERR_BUSY, "maxConnectionsPerAddress=%zu are open from its address",
                         options->connections_by_address_max);
    if (!peer) {
        if (!(peer = malloc(sizeof *peer)))
            return error_no_memory(err);
        *peer = (struct peer_count){.host = *host};
        if (!table_insert(&endpoint->peers, host_ip(&peer->host), peer)) {
            free(peer);
            return error_no_memory(err);
        }
    }
    peer->connections++;
    endpoint->accepted_count++;
    return true;
}

void boss_forget(struct connection *connection)
{
    struct endpoint *endpoint = connection->endpoint;
    pthread_mutex_lock(&endpoint->lock);
    struct peer_count *peer = table_find(&endpoint->peers, host_ip(&connection->peer));
    if (--peer->connections == 0)
        free(table_remove(&endpoint->peers, host_ip(&connection->peer)));
    endpoint->accepted_count--;
    pthread_mutex_unlock(&endpoint->lock);
}

/* A new descriptor is the lowest free one. So keeping peers off the highest numbers keeps those for our own files. */
static bool leaves_descriptors(int fd, struct error *err)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 ||
        (rlim_t)fd < limit.rlim_cur - MIN(limit.rlim_cur / 4, RESERVED_DESCRIPTORS_MAX))
        return true;
    return error_set(err, ERR_BUSY, "the last of %llu file descriptors are kept for files; raise ulimit -n",
                     (unsigned long long)limit.rlim_cur);
}

static bool admit(struct listener *listener, int fd, const struct host *peer, struct error *err)
{
    struct endpoint *endpoint = listener->boss->loop.endpoint;
    if (!leaves_descriptors(fd, err))
        return false;
    struct connection *connection = connection_create(endpoint, HOST_TEXT(peer), listener->tag);
    if (!connection)
        return error_no_memory(err);
    pthread_mutex_lock(&endpoint->lock);
    bool counted = count_peer(endpoint, peer, err);
    pthread_mutex_unlock(&endpoint->lock);
    if (!counted) {
        connection_release(connection);
        return false;
    }
    connection->fd = fd;
    connection->peer = *peer;
    connection_poke(connection);
    return true;
}

static void resume_accepting(struct alarm *retry)
{
    struct listener *listener = CONTAINER_OF(retry, struct listener, retry);
    if (event_add(&listener->event, NULL) != 0)
        alarm_set(retry, clock_monotonic_ms() + ACCEPT_PAUSE_MS);
}

/* The peer stays in the backlog, so the socket stays readable: watching it would spin. */
static void pause_accepting(struct listener *listener, int number)
{
    struct error err;
    error_format(&err, ERR_SYSTEM, number, "cannot accept connections for now");
    if (!listener->is_failing)
        endpoint_warn(listener->boss->loop.endpoint, "%s", err.text);
    listener->is_failing = true;
    event_del(&listener->event);
    alarm_set(&listener->retry, clock_monotonic_ms() + ACCEPT_PAUSE_MS);
}

static void on_acceptable(evutil_socket_t listening_fd, short what, void *argument)
{
    (void)what;
    struct listener *listener = argument;
    struct endpoint *endpoint = listener->boss->loop.endpoint;
    for (int turn = 0; turn < ACCEPTS_PER_TURN; turn++) {
        struct sockaddr_storage address = {0};
        int fd = accept4(listening_fd, (struct sockaddr *)&address, &(socklen_t){sizeof address},
                         SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0) {
            if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
                pause_accepting(listener, errno);
            return;
        }
        listener->is_failing = false;
        struct host peer;
        struct error err;
        ASSERT(host_from_sockaddr((struct sockaddr *)&address, &peer));
        if (admit(listener, fd, &peer, &err))
            continue;
        pthread_mutex_lock(&endpoint->lock);
        endpoint->refused_count++;
        pthread_mutex_unlock(&endpoint->lock);
        endpoint_warn(endpoint, "refused the connection from %s: %s", HOST_TEXT(&peer), err.text);
        close(fd);
    }
}

/* Returns the socket or a negated errno, and sets the port that it got. */
static int open_socket(struct host *host)
{
    struct sockaddr_storage address;
    socklen_t address_bytes = host_to_sockaddr(host, &address);
    int fd = socket(address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)); /* Accepted sockets inherit it. */
    if (host->is_v6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    if (bind(fd, (struct sockaddr *)&address, address_bytes) == 0 && listen(fd, BACKLOG) == 0 &&
        getsockname(fd, (struct sockaddr *)&address, &address_bytes) == 0 &&
        host_from_sockaddr((struct sockaddr *)&address, host))
        return fd;
    int number = errno;
    close(fd);
    return -number;
}

bool socket_listen(const char *host_name, int port, int *fd_out, int *bound_port, struct error *err)
{
    struct host hosts[RESOLVED_HOSTS_MAX];
    size_t count;
    char text[ADDRESS_TEXT_BYTES];
    address_format(slice_of(host_name), port, text);
    if (port < 0 || port > UINT16_MAX)
        return error_set(err, ERR_INVALID, "listen on %s: a port is a number up to 65535", text);
    if (!address_resolve(slice_of(host_name), (uint16_t)port, hosts, &count, err))
        return error_wrap(err, "listen on %s", text);
    struct host host = hosts[0];
    host.is_v6 |= host_is_any(&host);
    int fd = open_socket(&host);
    if (host.is_v6 != hosts[0].is_v6 && (fd == -EAFNOSUPPORT || fd == -EADDRNOTAVAIL)) {
        host = hosts[0];
        fd = open_socket(&host);
    }
    if (fd < 0)
        return error_system(err, -fd, "listen on %s", text);
    *fd_out = fd;
    if (bound_port)
        *bound_port = host.port;
    return true;
}

static bool create_boss(struct endpoint *endpoint, struct error *err)
{
    struct boss *boss = aligned_alloc(_Alignof(struct boss), sizeof *boss);
    if (!boss)
        return error_no_memory(err);
    boss->count = 0;
    if (!selector_open(&boss->loop, endpoint, SELECTORS_MAX, err)) {
        free(boss);
        return false;
    }
    endpoint->boss = boss;
    return true;
}

bool endpoint_listen(struct endpoint *endpoint, const char *host, int port, int tag, int *bound_port, struct error *err)
{
    if (!endpoint->boss && !create_boss(endpoint, err))
        return false;
    struct boss *boss = endpoint->boss;
    ASSERT(tag >= 0 && boss->count < LISTENERS_MAX && !boss->loop.started);
    struct listener *listener = &boss->listeners[boss->count];
    *listener = (struct listener){.boss = boss, .tag = tag};
    if (!socket_listen(host, port, &listener->fd, bound_port, err))
        return false;
    event_assign(&listener->event, boss->loop.base, listener->fd, EV_READ | EV_PERSIST, on_acceptable, listener);
    alarm_init(&listener->retry, &boss->loop, resume_accepting);
    resume_accepting(&listener->retry);
    boss->count++;
    return true;
}

bool endpoint_accept(struct endpoint *endpoint, struct error *err)
{
    ASSERT(endpoint->boss && !endpoint->boss->loop.started);
    return selector_start(&endpoint->boss->loop, "boss", err);
}

void boss_free(struct boss *boss)
{
    if (!boss)
        return;
    selector_ask_to_stop(&boss->loop);
    selector_join(&boss->loop);
    for (struct listener *listener = boss->listeners; listener < boss->listeners + boss->count; listener++) {
        alarm_clear(&listener->retry);
        event_del(&listener->event);
        close(listener->fd);
    }
    selector_close(&boss->loop);
    free(boss);
}
