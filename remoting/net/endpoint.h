/* An endpoint: the boss, the selectors, the listeners and the cache of outgoing connections of one program.
 * It keeps no global state, prints nothing, raises no SIGPIPE and survives failed allocations, as librmq uses it too.
 * Threads: hooks run on the connection's selector and must not block. */
#pragma once

#include "remoting/net/request.h"

enum close_cause {
    CLOSE_BY_PEER,
    CLOSE_BY_US,
    CLOSE_IDLE,
    CLOSE_NETWORK,  /* A failed connect, read or write. */
    CLOSE_PROTOCOL, /* The peer broke a rule or a bound: worth one log line. */
};

/* Each may be NULL. Without on_request, every request is answered "not supported". */
struct endpoint_hooks {
    void *context;

    /* When a peer is accepted, before any handshake; or when a connection that we made is ready. */
    void (*on_connect)(void *context, struct connection *connection);

    /* `request` itself is reused, but its fields and the bytes that they point to stay until on_read_end returns. So a
     * handler can collect the requests of one read and serve them together. */
    void (*on_request)(void *context, struct request *request);
    void (*on_read_end)(void *context, struct connection *connection);

    void (*on_drained)(void *context, struct connection *connection);

    /* Once for every connection, never between on_request and on_read_end. Idleness is a cause of closing. */
    void (*on_close)(void *context, struct connection *connection, enum close_cause cause, const char *reason);

    /* A fault that belongs to no connection, such as running out of descriptors. Any thread. */
    void (*on_warning)(void *context, const char *text);

    /* Around every outgoing request. before_call runs on the calling thread and may add fields, such as a signature;
     * it is skipped for a peer that we accepted.
     * after_call gets NULL for a call that had no answer. */
    void (*before_call)(void *context, const struct frame *request, struct fields *added);
    void (*after_call)(void *context, int32_t request_code, const struct frame *answer);
};

enum {
    DEFAULT_IDLE_SECONDS = 120,
    DEFAULT_CONNECTIONS_MAX = 100000,
    DEFAULT_CONNECTIONS_BY_ADDRESS_MAX = 20000,
    DEFAULT_HEADER_BYTES_MAX = MIB,
    DEFAULT_BUFFERED_BYTES_MAX = 512 * MIB,
    DEFAULT_FRAME_SECONDS = 60,
    DEFAULT_HANDSHAKE_SECONDS = 10,
};

/* A zero takes the default. */
struct endpoint_options {
    size_t selector_count;       /* 1 */
    int64_t idle_ms;             /* 120 s */
    size_t calls_max;            /* 65,536 in flight; more fail with ERR_BUSY. */
    size_t call_bytes_max;       /* 64 MiB unsent on a connection that we made; more fail with ERR_BUSY. */
    int64_t connect_ms;          /* 3 s for each address of a host. */
    size_t connection_bytes_max; /* 4 MiB; see connection_is_congested. */
    size_t charged_bytes_max;    /* 16 MiB; see connection_charge. */
    size_t connection_state_bytes;
    int64_t poll_us;     /* How long a selector may look for more work before it sleeps. */
    bool precise_timers; /* Else they may be a kernel tick late. Costs a system call for each turn of a loop. */

    /* What the peers that we accept may cost. */
    size_t connections_max, connections_by_address_max;
    size_t header_bytes_max;
    size_t buffered_bytes_max; /* Unfinished frames and unread answers, of all peers together. */
    int64_t frame_ms, handshake_ms;

    /* Borrowed until endpoint_stop; see remoting/tls/context.h. NULL: that direction is plain. */
    struct tls_context *tls_server, *tls_client;

    struct endpoint_hooks hooks;
};

struct endpoint;

/* Starts the selectors; outgoing calls work from here on. */
MUST_CHECK bool endpoint_start(const struct endpoint_options *options, struct endpoint **out, struct error *err);

/* Binds and listens, but accepts nobody before endpoint_accept. `host` is an address or a name; "0.0.0.0" takes IPv6
 * too, as in Java. Port 0 picks a free one. `bound_port` may be NULL. */
MUST_CHECK bool endpoint_listen(struct endpoint *endpoint, const char *host, int port, int tag, int *bound_port,
                                struct error *err);
MUST_CHECK bool endpoint_accept(struct endpoint *endpoint, struct error *err);

/* Stops accepting and reading, writes out what answers it can, closes every connection, fails every call and joins the
 * threads. Other threads may go on answering, posting and calling, to no effect, until endpoint_free.
 * Neither may run on a selector. Both accept NULL, and endpoint_free stops first if need be. */
void endpoint_stop(struct endpoint *endpoint);
void endpoint_free(struct endpoint *endpoint);

/* After endpoint_stop: runs, on this thread, what was posted since. endpoint_free does that too. Accepts NULL. */
void endpoint_run_posted(struct endpoint *endpoint);

/* The cached connection to "host:port", made if there is none; it may still be connecting. Release it. */
MUST_CHECK bool endpoint_connect(struct endpoint *endpoint, const char *address, struct connection **out,
                                 struct error *err);

struct endpoint_stats {
    size_t connections; /* Accepted and open. */
    size_t calls;       /* In flight. */
    uint64_t refused_connections;
};

struct endpoint_stats endpoint_stats(struct endpoint *endpoint);

size_t endpoint_selector_count(const struct endpoint *endpoint);
struct selector *endpoint_selector(struct endpoint *endpoint, size_t index);

/* A non-blocking listening socket by endpoint_listen's rules, for a port that speaks another protocol. */
MUST_CHECK bool socket_listen(const char *host, int port, int *fd, int *bound_port, struct error *err);
