/* A call is encoded straight into its connection's queue, under that connection's lock, which also guards the table of
 * calls in flight. Whoever takes a call out of the table completes it. */
#include "remoting/net/call.h"

#include <linux/futex.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/system/clock.h"
#include "remoting/net/io/internal.h"

enum {
    TIMEOUT_MS_MAX = INT32_MAX,
    USUAL_HEADER_BYTES = 768
};

struct call {
    struct heap_node deadline;
    uint32_t opaque;
    int32_t code, timeout_ms;
    bool is_synchronous; /* Its caller watches the deadline, so the selector need not be woken for it. */
    call_done *done;
    void *context;
};

static struct call **slot_of(const struct call_table *table, uint32_t opaque)
{
    return &table->slots[opaque & (table->capacity - 1)];
}

static bool table_make_room(struct call_table *table)
{
    if (LIKELY(table->count < table->capacity / 2))
        return true;
    struct call_table grown = *table;
    grown.capacity = MAX(16, table->capacity * 2);
    if (!(grown.slots = calloc(grown.capacity, sizeof(struct call *))))
        return false;
    for (size_t i = 0; i < table->capacity; i++)
        if (table->slots[i])
            *slot_of(&grown, table->slots[i]->opaque) = table->slots[i];
    free(table->slots);
    *table = grown;
    return true;
}

/* Passes over the numbers whose slot a long call still holds, so slots never collide. */
static uint32_t table_next_opaque(struct call_table *table)
{
    uint32_t opaque;
    do
        opaque = table->next_opaque++ & INT32_MAX;
    while (table->count && *slot_of(table, opaque));
    return opaque;
}

static struct call *table_take(struct call_table *table, uint32_t opaque)
{
    struct call *call = table->count ? *slot_of(table, opaque) : NULL;
    if (!call || call->opaque != opaque)
        return NULL;
    *slot_of(table, opaque) = NULL;
    table->count--;
    if (!call->is_synchronous)
        heap_remove(&table->deadlines, &call->deadline);
    return call;
}

static struct call *take_call(struct connection *connection, uint32_t opaque)
{
    pthread_mutex_lock(&connection->lock);
    struct call *call = table_take(&connection->calls, opaque);
    pthread_mutex_unlock(&connection->lock);
    return call;
}

static void run_after_hook(struct endpoint *endpoint, int32_t code, const struct frame *answer)
{
    const struct endpoint_hooks *hooks = &endpoint->options.hooks;
    if (hooks->after_call)
        hooks->after_call(hooks->context, code, answer);
}

static void complete(struct endpoint *endpoint, struct call *call, const struct frame *answer, const struct error *err)
{
    bool is_ours = !call->is_synchronous; /* The other kind lives on a stack that `done` lets go. */
    atomic_fetch_sub_explicit(&endpoint->calls, 1, memory_order_relaxed);
    run_after_hook(endpoint, call->code, answer);
    call->done(call->context, answer, err);
    if (is_ours)
        free(call);
}

static void time_out(struct connection *connection, struct call *call)
{
    struct error err;
    error_format(&err, ERR_TIMEOUT, 0, "no answer from %s to request %d within %d ms", connection->name, call->code,
                 call->timeout_ms);
    complete(connection->endpoint, call, NULL, &err);
}

void calls_on_answer(struct connection *connection, const struct frame *answer)
{
    struct call *call = take_call(connection, (uint32_t)answer->opaque);
    if (call) /* Else it comes after its deadline. */
        complete(connection->endpoint, call, answer, NULL);
}

bool calls_expire(struct connection *connection, int64_t now_ms)
{
    struct call_table *table = &connection->calls;
    struct heap_node *first;
    pthread_mutex_lock(&connection->lock);
    while ((first = heap_first(&table->deadlines)) && first->key <= now_ms) {
        struct call *call = table_take(table, CONTAINER_OF(first, struct call, deadline)->opaque);
        pthread_mutex_unlock(&connection->lock);
        time_out(connection, call);
        pthread_mutex_lock(&connection->lock);
    }
    if (first)
        alarm_set_by(&connection->alarm, first->key);
    bool any_left = table->count > 0;
    pthread_mutex_unlock(&connection->lock);
    return any_left;
}

void calls_fail_all(struct connection *connection, const struct error *err)
{
    pthread_mutex_lock(&connection->lock);
    struct call_table table = connection->calls;
    connection->calls = (struct call_table){0};
    pthread_mutex_unlock(&connection->lock);
    for (size_t i = 0; i < table.capacity; i++) { /* From the oldest, so that callers who retry keep their order. */
        struct call *call = *slot_of(&table, table.next_opaque + (uint32_t)i);
        if (call)
            complete(connection->endpoint, call, NULL, err);
    }
    free(table.slots);
    heap_free(&table.deadlines);
}

/* The next three run under the connection's lock. */
static bool has_room(const struct connection *connection, struct error *err)
{
    const struct endpoint_options *options = &connection->endpoint->options;
    size_t limit = connection_is_outgoing(connection) ? options->call_bytes_max : 4 * options->connection_bytes_max;
    size_t unsent = atomic_load_explicit(&connection->unsent_bytes, memory_order_relaxed) + connection->queued.len;
    if (unsent >= limit)
        return error_set(err, ERR_BUSY, "%s has left %zu bytes unread, and the limit is %zu", connection->name, unsent,
                         limit);
    return true;
}

static bool encode(struct buffer *out, const struct frame *request, const struct fields *added, struct error *err)
{
    bool had_failed = out->failed;
    buffer_reserve(out, USUAL_HEADER_BYTES + request->body.len);
    size_t start = frame_begin(out, request);
    frame_add_fields(out, added->items, added->count);
    frame_end_header(out, start);
    size_t bytes = out->len - start + request->body.len;
    if (LIKELY(bytes <= FRAME_BYTES_MAX)) {
        buffer_add(out, request->body);
        frame_end(out, start);
        if (LIKELY(!out->failed))
            return true;
    }
    out->len = start;
    out->failed = had_failed;
    if (bytes <= FRAME_BYTES_MAX)
        return error_no_memory(err);
    return error_set(err, ERR_TOO_LARGE, "the request has %zu bytes, and a frame holds %d", bytes, FRAME_BYTES_MAX);
}

static bool enqueue(struct connection *connection, struct frame request, const struct fields *added, struct call *call,
                    struct error *err)
{
    struct call_table *table = &connection->calls;
    if (!has_room(connection, err))
        return false;
    if (call && (!table_make_room(table) || (!call->is_synchronous && !heap_add(&table->deadlines, &call->deadline))))
        return error_no_memory(err);
    request.opaque = (int32_t)table_next_opaque(table);
    request.flag = call ? 0 : FRAME_ONE_WAY;
    /* A lone synchronous caller writes for itself, which saves a hand-off as dear as the network. */
    bool writes_now = call && call->is_synchronous && connection->socket_is_free && !connection->queued.len &&
                      table->count <= table->deadlines.count;
    if (!encode(writes_now ? &connection->queued : output_queue(connection), &request, added, err)) {
        if (call && !call->is_synchronous)
            heap_remove(&table->deadlines, &call->deadline);
        return false;
    }
    if (call) {
        call->opaque = (uint32_t)request.opaque;
        *slot_of(table, call->opaque) = call;
        table->count++;
    }
    if (writes_now)
        output_write_queue_now(connection);
    output_queue_grew(connection);
    return true;
}

static bool send_over(struct connection *connection, const struct frame *request, const struct fields *added,
                      struct call *call, struct error *err)
{
    pthread_mutex_lock(&connection->lock);
    bool queued =
        connection_is_closed(connection)
            ? error_set(err, ERR_UNAVAILABLE, "%s %s: %s", connection_is_outgoing(connection) ? "connect to" : "call",
                        connection->name, connection->close_reason ? connection->close_reason : "closed")
            : enqueue(connection, *request, added, call, err);
    bool post = connection->queued.len && connection_claim_poke(connection);
    pthread_mutex_unlock(&connection->lock);
    if (post)
        selector_post(connection->selector, &connection->attention);
    return queued;
}

/* `call` is NULL for a one-way request. Returns the connection, retained, or NULL. */
static struct connection *send_request(struct endpoint *endpoint, struct call_target target,
                                       const struct frame *request, struct call *call, struct error *err)
{
    const struct endpoint_hooks *hooks = &endpoint->options.hooks;
    struct fields added;
    added.count = 0;
    /* A peer that we accepted must get nothing signed: it has a say in what we send it, and could recut that. */
    if (hooks->before_call && (!target.connection || connection_is_outgoing(target.connection)))
        hooks->before_call(hooks->context, request, &added);
    if (target.connection)
        return send_over(target.connection, request, &added, call, err) ? connection_retain(target.connection) : NULL;
    for (int attempt = 0; attempt < 2; attempt++) { /* The cached connection may close between the two steps. */
        struct connection *connection;
        if (!endpoint_connect(endpoint, target.address, &connection, err))
            return NULL;
        if (send_over(connection, request, &added, call, err))
            return connection;
        connection_release(connection);
        if (err->kind != ERR_UNAVAILABLE)
            break;
    }
    return NULL;
}

static struct connection *begin_call(struct endpoint *endpoint, struct call_target target, const struct frame *request,
                                     int64_t timeout_ms, struct call *call, struct error *err)
{
    call->code = request->code;
    call->timeout_ms = (int32_t)MAX(0, MIN(timeout_ms, TIMEOUT_MS_MAX));
    call->deadline.key = clock_monotonic_ms() + call->timeout_ms + 1; /* The clock rounds down. */
    struct connection *connection = NULL;
    /* Clients that never answer must not use up the calls that keep a broker registered. */
    size_t limit = endpoint->options.calls_max;
    if (target.connection && !connection_is_outgoing(target.connection))
        limit -= limit / 8;
    if (atomic_fetch_add_explicit(&endpoint->calls, 1, memory_order_relaxed) >= limit)
        error_format(err, ERR_BUSY, 0, "%zu requests already await their answers", limit);
    else
        connection = send_request(endpoint, target, request, call, err);
    if (!connection)
        atomic_fetch_sub_explicit(&endpoint->calls, 1, memory_order_relaxed);
    return connection;
}

bool call_async(struct endpoint *endpoint, struct call_target target, const struct frame *request, int64_t timeout_ms,
                call_done *done, void *context, struct error *err)
{
    struct call *call = malloc(sizeof *call);
    if (!call)
        return error_no_memory(err);
    *call = (struct call){.done = done, .context = context};
    struct connection *connection = begin_call(endpoint, target, request, timeout_ms, call, err);
    if (!connection) {
        free(call);
        return false;
    }
    connection_release(connection);
    return true;
}

bool call_one_way(struct endpoint *endpoint, struct call_target target, const struct frame *request, struct error *err)
{
    struct connection *connection = send_request(endpoint, target, request, NULL, err);
    if (!connection)
        return false;
    connection_release(connection);
    run_after_hook(endpoint, request->code, NULL);
    return true;
}

/* A bare futex: with a condition variable the woken caller would at once wait again, for the waker's lock. */
struct waiter {
    atomic_int is_done;
    struct frame *answer;
    struct error *err;
};

static void wake_waiter(void *context, const struct frame *answer, const struct error *err)
{
    struct waiter *waiter = context;
    if (!answer)
        *waiter->err = *err;
    else if (!(waiter->answer = frame_copy(answer)))
        error_format(waiter->err, ERR_INTERRUPTED, 0, "no memory for the answer");
    atomic_store_explicit(&waiter->is_done, 1, memory_order_release);
    syscall(SYS_futex, &waiter->is_done, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
}

static bool wait_until(struct waiter *waiter, int64_t deadline_ms)
{
    struct timespec deadline = {.tv_sec = deadline_ms / 1000, .tv_nsec = deadline_ms % 1000 * 1000000};
    while (!atomic_load_explicit(&waiter->is_done, memory_order_acquire)) {
        if (clock_monotonic_ms() >= deadline_ms)
            return false;
        syscall(SYS_futex, &waiter->is_done, FUTEX_WAIT_BITSET_PRIVATE, 0,
                deadline_ms == DEADLINE_NEVER ? NULL : &deadline, NULL, FUTEX_BITSET_MATCH_ANY);
    }
    return true;
}

bool call_sync(struct endpoint *endpoint, struct call_target target, const struct frame *request, int64_t timeout_ms,
               struct frame **answer, struct error *err)
{
    for (size_t i = 0; i < endpoint->options.selector_count; i++)
        if (selector_is_current(&endpoint->selectors[i]))
            return error_set(err, ERR_INVALID, "a callback cannot wait for an answer: its thread has to read it");
    struct waiter waiter = {.err = err};
    struct call call = {.is_synchronous = true, .done = wake_waiter, .context = &waiter};
    struct connection *connection = begin_call(endpoint, target, request, timeout_ms, &call, err);
    if (!connection)
        return false;
    if (!wait_until(&waiter, call.deadline.key)) {
        if (take_call(connection, call.opaque))
            time_out(connection, &call);
        wait_until(&waiter, DEADLINE_NEVER); /* Else the selector is completing it just now. */
    }
    connection_release(connection);
    if (!waiter.answer)
        return false;
    *answer = waiter.answer;
    return true;
}

bool answer_check(const struct frame *answer, struct error *err)
{
    if (answer->code == RESP_SUCCESS)
        return true;
    char remark[sizeof err->text - 64];
    return error_refuse(err, answer->code, "%s (code %d)",
                        answer->remark.len ? text_printable(answer->remark, remark, sizeof remark) : "refused",
                        answer->code);
}
