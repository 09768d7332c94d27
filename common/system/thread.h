/* Threads with a name and no signals, and waits on the monotonic clock. */
#pragma once

#include <pthread.h>

#include "common/base/error.h"

#define DEADLINE_NEVER INT64_MAX

/* `name` shows in top and perf, cut to 15 bytes. */
MUST_CHECK bool thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument,
                             struct error *err);

/* Like pthread_cond_wait, wakes spuriously too. Returns false once `deadline_ms` (monotonic) has passed. */
bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, int64_t deadline_ms);

/* A thread that runs one job when it is woken and when the job asked to be run again, and sleeps otherwise.
 * Wakes during a run are merged into one more run, which groups changes without any delay. */
struct chore {
    int64_t (*run)(void *context); /* Returns its next monotonic deadline, or DEADLINE_NEVER. */
    void *context;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    int64_t deadline_ms;
    bool started, stopping;
};

/* Runs the job once at the start. */
MUST_CHECK bool chore_start(struct chore *chore, const char *name, int64_t (*run)(void *), void *context,
                            struct error *err);

/* From any thread, also after chore_stop: run the job by `deadline_ms` at the latest. 0 is at once. */
void chore_wake_by(struct chore *chore, int64_t deadline_ms);

/* Waits for a run in progress. Does nothing to a zeroed chore that never started. */
void chore_stop(struct chore *chore);
