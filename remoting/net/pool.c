#include "remoting/net/pool.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/system/clock.h"
#include "common/system/thread.h"

struct pool {
    char name[16];
    size_t threads_max, queue_max;
    pthread_mutex_t lock; /* Guards the rest. */
    pthread_cond_t has_work;
    struct task *first, *last;
    size_t queued, idle_count, thread_count;
    bool stopping;
    pthread_t threads[];
};

bool pool_create(const char *name, size_t threads_max, size_t queue_max, struct pool **out, struct error *err)
{
    ASSERT(threads_max > 0);
    struct pool *pool = calloc(1, sizeof *pool + threads_max * sizeof(pthread_t));
    if (!pool)
        return error_no_memory(err);
    snprintf(pool->name, sizeof pool->name, "%s", name);
    pool->threads_max = threads_max;
    pool->queue_max = queue_max;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->has_work, NULL);
    *out = pool;
    return true;
}

static void *work(void *argument)
{
    struct pool *pool = argument;
    pthread_mutex_lock(&pool->lock);
    while (pool->first || !pool->stopping) {
        struct task *task = pool->first;
        if (!task) {
            pthread_cond_wait(&pool->has_work, &pool->lock);
            continue;
        }
        pool->first = task->next;
        pool->queued--;
        pool->idle_count--;
        pthread_mutex_unlock(&pool->lock);
        task->run(task);
        pthread_mutex_lock(&pool->lock);
        pool->idle_count++;
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static bool enqueue(struct pool *pool, struct task *task, struct error *err)
{
    if (pool->stopping)
        return error_set(err, ERR_UNAVAILABLE, "stopping");
    if (pool->queued >= pool->queue_max)
        return error_set(err, ERR_BUSY, "busy: the %s queue is full, at %zu", pool->name, pool->queue_max);
    if (pool->queued >= pool->idle_count && pool->thread_count < pool->threads_max) {
        if (thread_start(&pool->threads[pool->thread_count], pool->name, work, pool, err)) {
            pool->thread_count++;
            pool->idle_count++;
        } else if (pool->thread_count == 0) {
            return false;
        }
    }
    task->next = NULL;
    task->queued_ms = clock_monotonic_ms();
    *(pool->first ? &pool->last->next : &pool->first) = task;
    pool->last = task;
    pool->queued++;
    return true;
}

bool pool_submit(struct pool *pool, struct task *task, struct error *err)
{
    pthread_mutex_lock(&pool->lock);
    bool queued = enqueue(pool, task, err);
    pthread_mutex_unlock(&pool->lock);
    if (queued)
        pthread_cond_signal(&pool->has_work);
    return queued;
}

void pool_stop(struct pool *pool)
{
    if (!pool)
        return;
    pthread_mutex_lock(&pool->lock);
    size_t count = pool->thread_count;
    pool->thread_count = 0;
    pool->stopping = true;
    pthread_cond_broadcast(&pool->has_work);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < count; i++)
        pthread_join(pool->threads[i], NULL);
}

void pool_free(struct pool *pool)
{
    if (!pool)
        return;
    pool_stop(pool);
    pthread_cond_destroy(&pool->has_work);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

struct pool_stats pool_stats(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    struct pool_stats stats = {.queued = pool->queued,
                               .queue_max = pool->queue_max,
                               .oldest_wait_ms = pool->first ? clock_monotonic_ms() - pool->first->queued_ms : 0};
    pthread_mutex_unlock(&pool->lock);
    return stats;
}
