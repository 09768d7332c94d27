#include "remoting/net/probe.h"

#include <stdlib.h>

#include "common/system/clock.h"
#include "common/system/thread.h"

/* Outlives a caller that gave up: the last of the caller and the tasks frees it. */
struct probe {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    size_t holders;
    struct probe_task {
        struct task task;
        struct probe *probe;
    } tasks[SELECTORS_MAX];
};

static void release_and_unlock(struct probe *probe)
{
    bool last = --probe->holders == 0;
    pthread_cond_signal(&probe->changed);
    pthread_mutex_unlock(&probe->lock);
    if (!last)
        return;
    pthread_cond_destroy(&probe->changed);
    pthread_mutex_destroy(&probe->lock);
    free(probe);
}

static void answer(struct task *task)
{
    struct probe *probe = CONTAINER_OF(task, struct probe_task, task)->probe;
    pthread_mutex_lock(&probe->lock);
    release_and_unlock(probe);
}

bool probe_selectors(struct endpoint *endpoint, int64_t timeout_ms)
{
    struct probe *probe = calloc(1, sizeof *probe);
    if (!probe)
        return false;
    size_t count = endpoint_selector_count(endpoint);
    pthread_mutex_init(&probe->lock, NULL);
    pthread_cond_init(&probe->changed, NULL);
    probe->holders = count + 1;
    for (size_t i = 0; i < count; i++) {
        probe->tasks[i] = (struct probe_task){{.run = answer}, probe};
        selector_post(endpoint_selector(endpoint, i), &probe->tasks[i].task);
    }
    int64_t deadline_ms = clock_monotonic_ms() + timeout_ms;
    pthread_mutex_lock(&probe->lock);
    while (probe->holders > 1 && thread_wait_until(&probe->changed, &probe->lock, deadline_ms))
        continue;
    bool answered = probe->holders == 1;
    release_and_unlock(probe);
    return answered;
}
