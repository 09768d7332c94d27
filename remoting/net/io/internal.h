/* The insides of an endpoint, shared by the files that implement it and by nobody else.
 *
 * A connection belongs to one selector. Other threads reach it only by changing what its lock or its atomics guard and
 * then poking it: its `attention` task looks at all of that. It is also the one place where a connection closes, so no
 * hook or handler ever has one vanish under it.
 *
 * Lock order: endpoint, then connection, then spares. No hook runs under a lock. */
#pragma once

#include <stdatomic.h>
#include <sys/queue.h>

#include "common/base/heap.h"
#include "common/base/table.h"
#include "common/system/address.h"
#include "remoting/net/endpoint.h"
#include "remoting/net/io/spares.h"
#include "remoting/net/pool.h"
#include "remoting/tls/stream.h"

enum {
    READ_BYTES = 256 * KIB,
    CARRY_BYTES_MAX = 128 * KIB, /* Of a partial frame, copied in front of the next read. */
    READ_FIELDS_MAX = 2048,
    REASON_BYTES = 256,
};

/* What one read is decoded in. */
struct read_room {
    struct frame_field fields[READ_FIELDS_MAX];
    uint8_t bytes[CARRY_BYTES_MAX + READ_BYTES];
};

struct selector {
    _Alignas(CACHE_LINE_BYTES) _Atomic(struct task *) posted; /* Newest first. */
    atomic_bool may_sleep;                                    /* Whoever clears it from outside must wake the loop. */

    _Alignas(CACHE_LINE_BYTES) _Atomic(pthread_t) owner;
    struct endpoint *endpoint;
    size_t index;
    struct event_base *base;
    int wake_fd;
    struct event wake;
    pthread_t thread;
    bool started, had_event;
    unsigned poll_pause, polls_to_skip;
    int64_t stop_deadline_ms;
    struct task stop;
    struct read_room *room;
    struct spares spares;
    LIST_HEAD(, connection) connections;
    SLIST_HEAD(, connection) unflushed; /* Each is retained. */
    TAILQ_HEAD(, connection) holders;   /* Accepted ones with buffers; the one stuck for longest comes first. */
    size_t held_bytes;
};

enum connection_phase {
    PHASE_NEW,
    PHASE_DIALING,
    PHASE_AWAITING_FIRST_BYTE,
    PHASE_HANDSHAKING,
    PHASE_OPEN,
    PHASE_CLOSED
};

/* The calls that await an answer, by the low bits of their opaque. */
struct call_table {
    struct call **slots;
    size_t count, capacity;
    uint32_t next_opaque;
    struct heap deadlines; /* Of the asynchronous ones. */
};

struct connection {
    /* Fixed, but for the peer of a host name, which is known once it is open. */
    struct endpoint *endpoint;
    struct selector *selector;
    int listener_tag;
    struct host peer;
    const char *name;

    atomic_size_t references;
    atomic_bool closing, closed, paused, wants_drained;
    atomic_int_least64_t charged_bytes;
    atomic_size_t unsent_bytes, queued_bytes; /* Of `output` and of `queued`, for other threads. */

    /* The selector's. */
    enum connection_phase phase;
    int fd;
    struct event event;
    short watched;
    struct alarm alarm;
    struct buffer input, output;
    size_t output_sent, held_bytes;
    bool has_backlog; /* `input` has whole frames that a pause held up. */
    bool is_unflushed, write_blocked, peer_finished;
    int64_t active_ms;
    int64_t step_deadline_ms; /* To finish connecting, a handshake or a frame. */
    struct dial *dial;
    struct handshake *handshake;
    struct tls_stream *tls;
    LIST_ENTRY(connection) in_selector;
    SLIST_ENTRY(connection) in_unflushed;
    TAILQ_ENTRY(connection) in_holders;

    pthread_mutex_t lock; /* Guards the rest. */
    struct task attention;
    bool poked;
    bool socket_is_free; /* Open, plain, made by us and with nothing half written: a caller may write to it itself. */
    struct buffer queued;
    struct call_table calls;
    struct task *drain_waiters; /* Newest first. */
    enum close_cause close_cause;
    char *close_reason;

    max_align_t state[]; /* The application's, then the name. */
};

struct endpoint {
    struct endpoint_options options;
    atomic_size_t references; /* The owner's and one for each connection, which may outlive endpoint_free. */
    atomic_size_t calls, next_selector;
    atomic_int_least64_t charged_bytes;
    struct pool *resolver, *handshakes;
    struct boss *boss;

    pthread_mutex_t lock; /* Guards what follows, but for the selectors. */
    bool stopping;
    struct table outgoing; /* Connections by address. */
    struct table peers;    /* How many connections each IP address has. */
    size_t accepted_count;
    uint64_t refused_count;

    struct selector selectors[];
};

static inline bool connection_is_outgoing(const struct connection *connection)
{
    return connection->listener_tag < 0;
}

/* These two on the selector. */
static inline bool selector_is_stopping(const struct selector *selector)
{
    return selector->stop_deadline_ms != DEADLINE_NEVER;
}

static inline size_t output_unsent_bytes(const struct connection *connection)
{
    return connection->output.len - connection->output_sent;
}

/* endpoint.c */
void endpoint_release(struct endpoint *endpoint);
void endpoint_warn(struct endpoint *endpoint, const char *format, ...) PRINTF_LIKE(2, 3);

/* selector.c. A failed selector_open leaves nothing to close. */
MUST_CHECK bool selector_open(struct selector *selector, struct endpoint *endpoint, size_t index, struct error *err);
MUST_CHECK bool selector_start(struct selector *selector, const char *name, struct error *err);
void selector_ask_to_stop(struct selector *selector);
void selector_join(struct selector *selector);
bool selector_run_leftovers(struct selector *selector); /* False if there were none. */
struct task *tasks_reverse(struct task *list);
void selector_close(struct selector *selector);
void selector_settle(struct selector *selector); /* Runs the posted tasks, then writes all output. */

/* connection.c. A new connection has one reference, its selector's, and starts when it is first poked. */
struct connection *connection_create(struct endpoint *endpoint, const char *name, int listener_tag);
void connection_poke(struct connection *connection);
bool connection_claim_poke(struct connection *connection); /* Under its lock. If true, post `attention` afterwards. */
void connection_abort(struct connection *connection, enum close_cause cause, const char *format, ...) PRINTF_LIKE(3, 4);
void connection_abort_system(struct connection *connection, int number, const char *action);
void connection_abort_with(struct connection *connection, const struct error *err);
void connection_watch(struct connection *connection, short events);
void connection_begin_step(struct connection *connection, int64_t limit_ms);
void connection_open(struct connection *connection);
void connection_wind_down(struct connection *connection);

/* flow.c */
bool flow_must_pause(const struct connection *connection);
MUST_CHECK bool flow_admit(const struct connection *connection, size_t request_bytes, struct error *err);
void flow_update(struct connection *connection);             /* After any read or write. */
void flow_hold(struct connection *connection, size_t bytes); /* Says what its buffers hold now. */
void flow_made_progress(struct connection *connection);
void flow_end(struct connection *connection);

/* input.c */
void input_run(struct connection *connection);
void input_on_nothing(struct connection *connection, ssize_t result); /* Of recv, with its errno. */

/* handshake.c. A connection does not close while a worker has it. */
void handshake_await_first_byte(struct connection *connection);
void handshake_on_first_byte(struct connection *connection);
void handshake_begin(struct connection *connection, struct tls_context *context, struct slice host);
void handshake_continue(struct connection *connection);
bool handshake_is_on_worker(const struct connection *connection);

/* output.c */
void output_mark(struct connection *connection); /* Has it flushed when the selector settles. */
void output_take_queued(struct connection *connection);
void output_write(struct connection *connection);
void output_flush(struct connection *connection);
struct buffer *output_queue(struct connection *connection); /* Under its lock. */
void output_queue_grew(struct connection *connection);      /* Under its lock. */
void output_write_queue_now(struct connection *connection); /* Under its lock, if socket_is_free. */

/* dial.c */
void dial_start(struct connection *connection);
void dial_on_writable(struct connection *connection);
void dial_on_failure(struct connection *connection, int number);
void dial_forget(struct connection *connection); /* Takes it out of the cache. */

/* listener.c */
void boss_free(struct boss *boss);
void boss_forget(struct connection *connection); /* Gives back its place among the accepted. */

/* call.c, on the selector. */
void calls_on_answer(struct connection *connection, const struct frame *answer);
bool calls_expire(struct connection *connection, int64_t now_ms); /* Sets the alarm. True if calls are left. */
void calls_fail_all(struct connection *connection, const struct error *err);
