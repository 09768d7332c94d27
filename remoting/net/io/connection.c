/* A connection's life: its start, its events and deadlines, and its end. */
#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/system/clock.h"
#include "remoting/net/io/internal.h"

struct connection *connection_retain(struct connection *connection)
{
    atomic_fetch_add_explicit(&connection->references, 1, memory_order_relaxed);
    return connection;
}

void connection_release(struct connection *connection)
{
    if (!connection || atomic_fetch_sub_explicit(&connection->references, 1, memory_order_acq_rel) > 1)
        return;
    atomic_fetch_sub(&connection->endpoint->charged_bytes, atomic_load(&connection->charged_bytes));
    buffer_free(&connection->output);
    buffer_free(&connection->queued);
    pthread_mutex_destroy(&connection->lock);
    endpoint_release(connection->endpoint);
    free(connection->close_reason);
    free(connection->dial);
    free(connection->handshake);
    free(connection);
}

struct selector *connection_selector(const struct connection *connection)
{
    return connection->selector;
}

const struct host *connection_peer(const struct connection *connection)
{
    return &connection->peer;
}

const char *connection_name(const struct connection *connection)
{
    return connection->name;
}

int connection_listener_tag(const struct connection *connection)
{
    return connection->listener_tag;
}

bool connection_is_closed(const struct connection *connection)
{
    return atomic_load(&connection->closed);
}

void *connection_state(struct connection *connection)
{
    return connection->state;
}

bool connection_claim_poke(struct connection *connection)
{
    if (connection->poked || connection_is_closed(connection))
        return false;
    connection->poked = true;
    connection_retain(connection);
    return true;
}

void connection_poke(struct connection *connection)
{
    pthread_mutex_lock(&connection->lock);
    bool post = connection_claim_poke(connection);
    pthread_mutex_unlock(&connection->lock);
    if (post)
        selector_post(connection->selector, &connection->attention);
}

/* The first cause stands. */
void connection_abort(struct connection *connection, enum close_cause cause, const char *format, ...)
{
    char reason[REASON_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    pthread_mutex_lock(&connection->lock);
    if (!atomic_exchange(&connection->closing, true)) {
        connection->close_cause = cause;
        connection->close_reason = strdup(reason);
    }
    pthread_mutex_unlock(&connection->lock);
    connection_poke(connection);
}

void connection_abort_with(struct connection *connection, const struct error *err)
{
    connection_abort(connection, err->kind == ERR_SYSTEM ? CLOSE_NETWORK : CLOSE_PROTOCOL, "%s", err->text);
}

void connection_abort_system(struct connection *connection, int number, const char *action)
{
    struct error err;
    error_format(&err, ERR_SYSTEM, number, "%s", action);
    connection_abort_with(connection, &err);
}

void connection_close(struct connection *connection, const char *reason)
{
    connection_abort(connection, CLOSE_BY_US, "%s", reason);
}

/* Nothing is read during a pause, so the socket's state has to tell of the peer's end. */
static void check_paused_peer(struct connection *connection)
{
    struct pollfd probe = {.fd = connection->fd, .events = POLLRDHUP};
    if (poll(&probe, 1, 0) != 1)
        return;
    if (probe.revents & (POLLERR | POLLHUP))
        connection_abort_system(connection, ECONNRESET, "read");
    else
        connection->peer_finished = true;
}

static void on_open_event(struct connection *connection, short what)
{
    /* First, so that it is flushed last: a consumer that these requests wake should not wait for the answers. */
    output_mark(connection);
    if (what & EV_WRITE)
        connection->write_blocked = false;
    if (atomic_load_explicit(&connection->paused, memory_order_relaxed))
        check_paused_peer(connection);
    else if (what & EV_READ)
        input_run(connection);
}

static void on_event(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    struct connection *connection = argument;
    struct selector *selector = connection->selector;
    atomic_store_explicit(&selector->may_sleep, false, memory_order_relaxed); /* Spares posters a system call. */
    selector->had_event = true;
    if (UNLIKELY(atomic_load_explicit(&connection->closing, memory_order_relaxed)))
        connection_watch(connection, 0);
    else if (connection->phase == PHASE_OPEN)
        on_open_event(connection, what);
    else if (connection->phase == PHASE_DIALING)
        dial_on_writable(connection);
    else if (connection->phase == PHASE_AWAITING_FIRST_BYTE)
        handshake_on_first_byte(connection);
    else
        handshake_continue(connection);
    selector_settle(selector);
}

void connection_watch(struct connection *connection, short events)
{
    if (LIKELY(events == connection->watched))
        return;
    if (connection->watched)
        event_del(&connection->event);
    connection->watched = events;
    if (!events)
        return;
    event_assign(&connection->event, connection->selector->base, connection->fd, (short)(events | EV_PERSIST), on_event,
                 connection);
    if (event_add(&connection->event, NULL) != 0)
        connection_abort_system(connection, errno, "watch the socket");
}

void connection_begin_step(struct connection *connection, int64_t limit_ms)
{
    connection->step_deadline_ms = clock_monotonic_ms() + limit_ms;
    alarm_set_by(&connection->alarm, connection->step_deadline_ms);
}

static void on_step_overdue(struct connection *connection)
{
    if (connection->phase == PHASE_DIALING)
        dial_on_failure(connection, ETIMEDOUT);
    else if (connection->phase != PHASE_OPEN)
        connection_abort(connection, CLOSE_PROTOCOL, "the TLS handshake was still unfinished after %lld ms",
                         (long long)connection->endpoint->options.handshake_ms);
    else
        connection_abort(connection, CLOSE_PROTOCOL,
                         "a frame was still unfinished after %lld ms, at %zu bytes (maxFrameTimeSeconds)",
                         (long long)connection->endpoint->options.frame_ms, connection->input.len);
}

static void on_alarm(struct alarm *alarm)
{
    struct connection *connection = CONTAINER_OF(alarm, struct connection, alarm);
    int64_t now_ms = clock_monotonic_ms(), idle_ms = connection->endpoint->options.idle_ms;
    bool awaits_answers = calls_expire(connection, now_ms);
    if (awaits_answers && connection_is_outgoing(connection) && now_ms >= connection->active_ms + idle_ms)
        connection->active_ms = now_ms;
    if (atomic_load(&connection->closing))
        return;
    if (now_ms >= connection->selector->stop_deadline_ms)
        connection_close(connection, "stopping");
    else if (now_ms >= connection->step_deadline_ms)
        on_step_overdue(connection);
    else if (now_ms >= connection->active_ms + idle_ms)
        connection_abort(connection, CLOSE_IDLE, "idle for %lld ms", (long long)idle_ms);
    alarm_set_by(alarm, MIN(connection->step_deadline_ms, connection->active_ms + idle_ms));
    alarm_set_by(alarm, connection->selector->stop_deadline_ms);
}

static void announce(struct connection *connection)
{
    const struct endpoint_hooks *hooks = &connection->endpoint->options.hooks;
    if (hooks->on_connect)
        hooks->on_connect(hooks->context, connection);
}

void connection_open(struct connection *connection)
{
    connection->phase = PHASE_OPEN;
    connection->step_deadline_ms = DEADLINE_NEVER;
    output_mark(connection);
    if (connection_is_outgoing(connection))
        announce(connection);
}

/* flow_update closes an open one once its output has left. One that we are making may have requests to deliver. */
void connection_wind_down(struct connection *connection)
{
    if (connection->phase != PHASE_OPEN &&
        !(connection_is_outgoing(connection) && (connection->output.len || atomic_load(&connection->queued_bytes))))
        connection_close(connection, "stopping");
    alarm_set_by(&connection->alarm, connection->selector->stop_deadline_ms);
    connection_poke(connection);
}

static void start(struct connection *connection)
{
    LIST_INSERT_HEAD(&connection->selector->connections, connection, in_selector);
    alarm_init(&connection->alarm, connection->selector, on_alarm);
    connection->active_ms = clock_monotonic_ms();
    alarm_set(&connection->alarm, connection->active_ms + connection->endpoint->options.idle_ms);
    if (connection_is_outgoing(connection)) {
        dial_start(connection);
        return;
    }
    if (connection->endpoint->options.tls_server)
        handshake_await_first_byte(connection);
    else
        connection_open(connection);
    announce(connection);
}

/* Unread input would turn the close into a reset, which drops the answers that are on their way. MSG_TRUNC copies
 * nothing, but sanitizers count the room as written, so each thread needs its own. */
static void discard_input(int fd)
{
    uint8_t room[16 * KIB];
    for (size_t bytes = 0; bytes < FRAME_BYTES_MAX; bytes += sizeof room) {
        if (recv(fd, room, sizeof room, MSG_TRUNC | MSG_DONTWAIT) < (ssize_t)sizeof room)
            return;
    }
}

static void close_socket(struct connection *connection)
{
    connection_watch(connection, 0);
    if (connection->fd < 0)
        return;
    if (connection->phase == PHASE_OPEN) {
        connection->write_blocked = false;
        output_write(connection);
    }
    tls_stream_free(connection->tls);
    connection->tls = NULL;
    discard_input(connection->fd);
    pthread_mutex_lock(&connection->lock);
    connection->socket_is_free = false;
    pthread_mutex_unlock(&connection->lock);
    close(connection->fd);
    connection->fd = -1;
}

static void finish(struct connection *connection)
{
    if (connection_is_outgoing(connection))
        dial_forget(connection);
    else
        boss_forget(connection);
    pthread_mutex_lock(&connection->lock);
    atomic_store(&connection->closed, true);
    const char *reason = connection->close_reason ? connection->close_reason : "out of memory";
    pthread_mutex_unlock(&connection->lock);

    struct error err;
    if (connection->phase == PHASE_OPEN)
        error_format(&err, ERR_INTERRUPTED, 0, "the connection to %s ended before the answer: %s", connection->name,
                     reason);
    else
        error_format(&err, ERR_UNAVAILABLE, 0, "connect to %s: %s", connection->name, reason);
    output_take_queued(connection);
    close_socket(connection);
    connection->phase = PHASE_CLOSED;
    alarm_clear(&connection->alarm);
    LIST_REMOVE(connection, in_selector);
    flow_end(connection);
    calls_fail_all(connection, &err);
    const struct endpoint_hooks *hooks = &connection->endpoint->options.hooks;
    if (hooks->on_close)
        hooks->on_close(hooks->context, connection, connection->close_cause, reason);
}

static void attend(struct task *task)
{
    struct connection *connection = CONTAINER_OF(task, struct connection, attention);
    pthread_mutex_lock(&connection->lock);
    connection->poked = false;
    const struct heap_node *first_call = heap_first(&connection->calls.deadlines);
    int64_t call_deadline_ms = first_call ? first_call->key : DEADLINE_NEVER;
    pthread_mutex_unlock(&connection->lock);

    if (connection->phase == PHASE_NEW)
        start(connection);
    if (connection->phase != PHASE_CLOSED && atomic_load(&connection->closing) && !handshake_is_on_worker(connection)) {
        finish(connection);
        atomic_fetch_sub(&connection->references, 1); /* The selector's. The poke's is still held. */
    } else if (connection->phase != PHASE_CLOSED) {
        alarm_set_by(&connection->alarm, call_deadline_ms);
        output_mark(connection);
        output_take_queued(connection);
        if (connection->has_backlog && !atomic_load(&connection->paused))
            input_run(connection);
    }
    connection_release(connection);
}

struct connection *connection_create(struct endpoint *endpoint, const char *name, int listener_tag)
{
    size_t state_bytes = endpoint->options.connection_state_bytes, name_bytes = strlen(name) + 1;
    struct connection *connection = calloc(1, sizeof *connection + state_bytes + name_bytes);
    if (!connection)
        return NULL;
    atomic_fetch_add(&endpoint->references, 1);
    size_t turn = atomic_fetch_add(&endpoint->next_selector, 1);
    connection->endpoint = endpoint;
    connection->selector = &endpoint->selectors[turn % endpoint->options.selector_count];
    connection->listener_tag = listener_tag;
    connection->name = memcpy((char *)connection->state + state_bytes, name, name_bytes);
    atomic_init(&connection->references, 1);
    connection->fd = -1;
    connection->step_deadline_ms = DEADLINE_NEVER;
    connection->attention.run = attend;
    /* It is held for the time of one copy, so spinning a little beats sleeping. */
    connection->lock = (pthread_mutex_t)PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
    return connection;
}
