#include "broker/replication/stream/link.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/system/address.h"
#include "common/system/clock.h"

static struct link_events wait_for(const struct link *link, short events, int64_t deadline_ms, short *happened)
{
    struct pollfd fds[] = {{.fd = link->fd, .events = events}, {.fd = link->wake_fd, .events = POLLIN}};
    int64_t left_ms = deadline_ms - clock_monotonic_ms();
    eventfd_t count;
    if (poll(fds, ARRAY_LEN(fds), (int)MIN(MAX(left_ms, 0), INT32_MAX)) > 0 && fds[1].revents)
        eventfd_read(link->wake_fd, &count);
    *happened = fds[0].revents;
    return (struct link_events){fds[0].revents & ~POLLOUT, fds[1].revents};
}

struct link_events link_wait(const struct link *link, bool wants_to_read, bool wants_to_write, int64_t deadline_ms)
{
    short happened;
    return wait_for(link, (short)((wants_to_read ? POLLIN : 0) | (wants_to_write ? POLLOUT : 0)), deadline_ms,
                    &happened);
}

static bool await(const struct link *link, short events, int64_t deadline_ms, struct error *err)
{
    for (short happened = 0; !happened;) {
        if (wait_for(link, events, deadline_ms, &happened).was_woken)
            return error_set(err, ERR_INTERRUPTED, "the attempt was given up");
        if (!happened && clock_monotonic_ms() >= deadline_ms)
            return error_set(err, ERR_TIMEOUT, "it does not answer");
    }
    return true;
}

static bool shake_hands(struct link *link, struct tls_context *tls, struct slice host, int64_t deadline_ms,
                        struct error *err)
{
    if (!tls_stream_create(tls, link->fd, host, &link->tls, err))
        return false;
    for (;;) {
        enum tls_result result = tls_stream_handshake(link->tls, err);
        if (result == TLS_OK)
            return true;
        if (result == TLS_FAILED || !await(link, result == TLS_WANT_READ ? POLLIN : POLLOUT, deadline_ms, err))
            return error_wrap(err, "TLS handshake");
    }
}

static void send_at_once(int fd)
{
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
}

static bool connect_to(struct link *link, const struct host *host, int64_t deadline_ms, struct error *err)
{
    struct sockaddr_storage address;
    socklen_t address_bytes = host_to_sockaddr(host, &address);
    link->fd = socket(address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (link->fd < 0 || (connect(link->fd, (struct sockaddr *)&address, address_bytes) != 0 && errno != EINPROGRESS))
        return error_system(err, errno, "connect");
    int failure = 0;
    if (!await(link, POLLOUT, deadline_ms, err))
        return false;
    getsockopt(link->fd, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure});
    send_at_once(link->fd);
    return failure == 0 || error_system(err, failure, "connect");
}

bool link_connect(struct link *link, const char *address, struct tls_context *tls, int64_t deadline_ms,
                  struct error *err)
{
    struct slice name;
    uint16_t port;
    struct host hosts[RESOLVED_HOSTS_MAX];
    size_t count;
    if (!address_split(slice_of(address), &name, &port, err) || !address_resolve(name, port, hosts, &count, err))
        return false;
    for (size_t i = 0; !connect_to(link, &hosts[i], deadline_ms, err); i++) {
        link_close(link);
        if (i + 1 == count || err->kind != ERR_SYSTEM)
            return false;
    }
    return !tls || shake_hands(link, tls, name, deadline_ms, err);
}

bool link_accept(struct link *link, struct tls_context *tls, int64_t deadline_ms, struct error *err)
{
    uint8_t first;
    send_at_once(link->fd);
    if (!await(link, POLLIN, deadline_ms, err))
        return false;
    if (recv(link->fd, &first, 1, MSG_PEEK) != 1)
        return error_set(err, ERR_INTERRUPTED, "it closed the connection");
    if (first == TLS_FIRST_BYTE)
        return tls ? shake_hands(link, tls, SLICE(""), deadline_ms, err)
                   : error_set(err, ERR_REFUSED, "it begins TLS, and tls.server.mode is disabled");
    return !tls_context_is_enforcing(tls) ||
           error_set(err, ERR_REFUSED, "tls.server.mode is enforcing, so a slave needs haTlsEnable=true");
}

void link_close(struct link *link)
{
    tls_stream_free(link->tls);
    if (link->fd >= 0)
        close(link->fd);
    buffer_free(&link->in);
    buffer_free(&link->out);
    link->tls = NULL;
    link->fd = -1;
}

bool link_read(struct link *link, size_t bytes_max, struct error *err)
{
    size_t room_bytes = link->tls ? MAX(bytes_max, TLS_READ_ROOM_MIN) : bytes_max, count = 0;
    uint8_t *room = must(buffer_reserve(&link->in, room_bytes));
    bool is_closed;
    if (link->tls) {
        enum tls_result result = tls_stream_read(link->tls, room, room_bytes, &count, err);
        if (result == TLS_FAILED)
            return false;
        is_closed = result == TLS_CLOSED;
        count = result == TLS_OK ? count : 0;
    } else {
        ssize_t got = recv(link->fd, room, room_bytes, 0);
        if (got < 0 && errno != EAGAIN && errno != EINTR)
            return error_system(err, errno, "read");
        is_closed = got == 0;
        count = (size_t)MAX(got, 0);
    }
    buffer_commit(&link->in, room + count);
    return !is_closed || error_set(err, ERR_INTERRUPTED, "it closed the connection");
}

bool link_write(struct link *link, struct error *err)
{
    size_t count = 0;
    must_succeed(!link->out.failed);
    if (link->out.len == 0)
        return true;
    if (link->tls) {
        enum tls_result result = tls_stream_write(link->tls, buffer_slice(&link->out), &count, err);
        if (result == TLS_FAILED)
            return false;
        if (result == TLS_CLOSED)
            return error_set(err, ERR_INTERRUPTED, "it closed the connection");
    } else {
        ssize_t sent = send(link->fd, link->out.data, link->out.len, MSG_NOSIGNAL);
        if (sent < 0 && errno != EAGAIN && errno != EINTR)
            return error_system(err, errno, "write");
        count = (size_t)MAX(sent, 0);
    }
    buffer_consume(&link->out, count);
    return true;
}
