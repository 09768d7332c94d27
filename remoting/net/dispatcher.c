#include "remoting/net/dispatcher.h"

#include <stdlib.h>

#include "common/system/clock.h"

enum {
    SLOT_COUNT = 4 * REQUEST_TYPES_MAX
};

struct row {
    const struct request_type *type;
    void *context;
};

struct dispatcher {
    struct dispatcher_hooks hooks;
    int64_t wait_ms_max;
    struct pool *pools[POOLS_MAX];
    struct row rows[REQUEST_TYPES_MAX];
    size_t count;
    uint16_t slots[SLOT_COUNT]; /* By code, with linear probing: one more than the row's index. */
};

/* A request on its way through a pool. */
struct job {
    struct task task;
    struct request *request;
    struct pool *pool;
    request_handler *handle;
    void *context;
};

struct dispatcher *dispatcher_create(const struct dispatcher_hooks *hooks, int64_t wait_ms_max)
{
    struct dispatcher *dispatcher = calloc(1, sizeof *dispatcher);
    if (!dispatcher)
        return NULL;
    if (hooks)
        dispatcher->hooks = *hooks;
    dispatcher->wait_ms_max = wait_ms_max;
    return dispatcher;
}

void dispatcher_free(struct dispatcher *dispatcher)
{
    free(dispatcher);
}

void dispatcher_set_pool(struct dispatcher *dispatcher, int index, struct pool *pool)
{
    ASSERT(index > POOL_INLINE && index < POOLS_MAX);
    dispatcher->pools[index] = pool;
}

/* The code's slot, or the free one where it belongs. */
static size_t find_slot(const struct dispatcher *dispatcher, int32_t code)
{
    size_t slot = (uint32_t)code % SLOT_COUNT;
    while (dispatcher->slots[slot] && dispatcher->rows[dispatcher->slots[slot] - 1].type->code != code)
        slot = (slot + 1) % SLOT_COUNT;
    return slot;
}

void dispatcher_add(struct dispatcher *dispatcher, const struct request_type *types, size_t count, void *context)
{
    for (size_t i = 0; i < count; i++) {
        size_t slot = find_slot(dispatcher, types[i].code);
        ASSERT(dispatcher->count < REQUEST_TYPES_MAX && !dispatcher->slots[slot]);
        dispatcher->rows[dispatcher->count++] = (struct row){&types[i], context};
        dispatcher->slots[slot] = (uint16_t)dispatcher->count;
    }
}

const struct request_type *dispatcher_type_at(const struct dispatcher *dispatcher, size_t index)
{
    return index < dispatcher->count ? dispatcher->rows[index].type : NULL;
}

static void end_job(struct job *job, const struct error *err)
{
    if (err)
        request_fail(job->request, err);
    request_free(job->request);
    free(job);
}

static void run_job(struct task *task);

static void resubmit_job(struct task *task)
{
    struct job *job = CONTAINER_OF(task, struct job, task);
    struct error err;
    task->run = run_job;
    if (connection_is_closed(job->request->connection)) /* The pool may be gone by now. */
        end_job(job, &(struct error){.kind = ERR_UNAVAILABLE});
    else if (!pool_submit(job->pool, task, &err))
        end_job(job, &err);
}

static void run_job(struct task *task)
{
    struct job *job = CONTAINER_OF(task, struct job, task);
    struct request *request = job->request;
    struct error err;
    int64_t waited_ms = (clock_monotonic_us() - request->received_us) / 1000;
    int64_t limit_ms = request->dispatcher->wait_ms_max;
    /* Nobody waits for a one-way request, and nobody would send it again. */
    if (limit_ms > 0 && waited_ms >= limit_ms && !request_is_one_way(request)) {
        error_format(&err, ERR_BUSY, 0, "busy: the request waited %lld ms for its turn", (long long)waited_ms);
        end_job(job, &err);
    } else if (!request->frame.body.len && connection_is_congested(request->connection)) {
        /* A request with no body asks for data, and its answer would only pile up. Sends keep their order. */
        task->run = resubmit_job;
        connection_post_when_drained(request->connection, task);
    } else {
        end_job(job, job->handle(job->context, request, &err) ? NULL : &err);
    }
}

bool request_continue_in(const struct request *request, int pool, request_handler *handle, void *context,
                         struct error *err)
{
    ASSERT(request->dispatcher && pool > POOL_INLINE && pool < POOLS_MAX && request->dispatcher->pools[pool]);
    struct job *job = malloc(sizeof *job);
    if (!job)
        return error_no_memory(err);
    *job = (struct job){.task.run = run_job,
                        .request = request_keep(request),
                        .pool = request->dispatcher->pools[pool],
                        .handle = handle,
                        .context = context};
    if (job->request ? pool_submit(job->pool, &job->task, err) : error_no_memory(err))
        return true;
    end_job(job, NULL);
    return false;
}

void dispatcher_run(const struct dispatcher *dispatcher, struct request *request)
{
    size_t number = dispatcher->slots[find_slot(dispatcher, request->frame.code)];
    if (UNLIKELY(!number)) {
        request_fail_unknown(request);
        return;
    }
    const struct row *row = &dispatcher->rows[number - 1];
    const struct request_type *type = row->type;
    const struct dispatcher_hooks *hooks = &dispatcher->hooks;
    struct error err;
    request->type = type;
    request->dispatcher = dispatcher;
    bool taken =
        (!hooks->before || hooks->before(hooks->context, request, &err)) &&
        (type->pool == POOL_INLINE ? type->handle(row->context, request, &err)
                                   : request_continue_in(request, type->pool, type->handle, row->context, &err));
    if (UNLIKELY(!taken))
        request_fail(request, &err);
}

void request_was_answered(const struct request *request, int32_t response_code)
{
    const struct dispatcher *dispatcher = request->dispatcher;
    if (dispatcher && dispatcher->hooks.after)
        dispatcher->hooks.after(dispatcher->hooks.context, request, response_code);
}
