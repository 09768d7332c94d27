#include "common/system/thread.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>

#include "common/system/clock.h"

bool thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument, struct error *err)
{
    sigset_t all, previous;
    sigfillset(&all);
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL};
    for (size_t i = 0; i < ARRAY_LEN(faults); i++)
        sigdelset(&all, faults[i]);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    int rc = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    if (rc != 0)
        return error_system(err, rc, "start the %s thread", name);
    char short_name[16];
    snprintf(short_name, sizeof short_name, "%s", name);
    pthread_setname_np(*thread, short_name);
    return true;
}

bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, int64_t deadline_ms)
{
    if (deadline_ms == DEADLINE_NEVER)
        return pthread_cond_wait(condition, lock) == 0;
    if (deadline_ms <= 0)
        return false;
    struct timespec deadline = {deadline_ms / 1000, deadline_ms % 1000 * 1000000};
    return pthread_cond_clockwait(condition, lock, CLOCK_MONOTONIC, &deadline) != ETIMEDOUT;
}

static void *chore_main(void *argument)
{
    struct chore *chore = argument;
    pthread_mutex_lock(&chore->lock);
    while (!chore->stopping) {
        if (chore->deadline_ms > clock_monotonic_ms()) {
            thread_wait_until(&chore->changed, &chore->lock, chore->deadline_ms);
            continue;
        }
        chore->deadline_ms = DEADLINE_NEVER;
        pthread_mutex_unlock(&chore->lock);
        int64_t next_ms = chore->run(chore->context);
        pthread_mutex_lock(&chore->lock);
        chore->deadline_ms = MIN(chore->deadline_ms, next_ms);
    }
    pthread_mutex_unlock(&chore->lock);
    return NULL;
}

bool chore_start(struct chore *chore, const char *name, int64_t (*run)(void *), void *context, struct error *err)
{
    *chore = (struct chore){
        .run = run, .context = context, .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
    chore->started = thread_start(&chore->thread, name, chore_main, chore, err);
    return chore->started;
}

void chore_wake_by(struct chore *chore, int64_t deadline_ms)
{
    pthread_mutex_lock(&chore->lock);
    if (deadline_ms < chore->deadline_ms) {
        chore->deadline_ms = deadline_ms;
        pthread_cond_signal(&chore->changed);
    }
    pthread_mutex_unlock(&chore->lock);
}

void chore_stop(struct chore *chore)
{
    if (!chore->started)
        return;
    pthread_mutex_lock(&chore->lock);
    chore->stopping = true;
    pthread_cond_signal(&chore->changed);
    pthread_mutex_unlock(&chore->lock);
    pthread_join(chore->thread, NULL);
    chore->started = false;
}
