#include "broker/replication/copy/copier.h"

#include <stdio.h>

#include "broker/access/access.h"
#include "broker/delivery/delivery.h"
#include "broker/replication/copy/round.h"
#include "common/base/memory.h"
#include "common/system/address.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "common/system/thread.h"

enum {
    PERIOD_MS = 3000,
    TAKE_OVER_PERIOD_MS = 1000,
    HURRIED_LIMIT_MS = 300,
    LARGE_ANSWER_LIMIT_MS = 10000,
};

struct copier {
    struct broker *broker;
    int64_t period_ms;
    _Atomic int64_t users_due_ms;
    struct chore chore;

    pthread_mutex_t changing; /* Taken before `lock`. */
    struct offset_memory offsets;

    pthread_mutex_t lock;
    _Atomic uint64_t generation;
    bool is_following, has_failed;
    char address[ADDRESS_TEXT_BYTES];
    struct error failure;
};

bool round_enter(const struct round *round, struct error *err)
{
    pthread_mutex_lock(&round->copier->changing);
    if (round->generation == round->copier->generation)
        return true;
    round_leave(round);
    return error_set(err, ERR_INTERRUPTED, "the master has changed");
}

void round_leave(const struct round *round)
{
    pthread_mutex_unlock(&round->copier->changing);
}

static bool copy_body(const struct round *round, int32_t code,
                      bool (*take)(struct broker *broker, struct slice body, struct error *err), struct error *err)
{
    struct frame *answer;
    if (!ask_master(round->broker, round->address, code, NULL, round->limit_ms, &answer, err))
        return false;
    bool ok = round_enter(round, err);
    if (ok) {
        ok = take(round->broker, answer->body, err);
        round_leave(round);
    }
    free(answer);
    return ok;
}

static bool copy_delays(const struct round *round, struct error *err)
{
    return copy_body(round, REQ_ALL_DELAY_OFFSETS, delivery_take_delay_progress, err);
}

/* RocketMQ 4 has no timers, and 5 refuses the request when they are turned off. */
static bool copy_timers(const struct round *round, struct error *err)
{
    return copy_body(round, REQ_TIMER_CHECKPOINT, delivery_take_timer_progress, err) ||
           (err->kind == ERR_REFUSED && (err->code == RESP_NOT_SUPPORTED || err->code == RESP_SYSTEM_ERROR));
}

/* Users belong to no term, so a copy that ends after a halt does no harm. */
static bool copy_users(const struct round *round, struct error *err)
{
    struct copier *copier = round->copier;
    int64_t now_ms = clock_monotonic_ms();
    if (now_ms < copier->users_due_ms)
        return true;
    if (!access_copy_users(round->broker, round->address, round->limit_ms, err))
        return false;
    copier->users_due_ms = now_ms + PERIOD_MS;
    return true;
}

/* One part that the master refuses does not keep the others from being copied. */
static bool copy_all(const struct round *round, struct error *err)
{
    static const struct {
        const char *name;
        bool (*copy)(const struct round *round, struct error *err);
    } parts[] = {{"topics", copy_topics},         {"groups", copy_groups},         {"consumer offsets", copy_offsets},
                 {"delay progress", copy_delays}, {"timer progress", copy_timers}, {"users and policies", copy_users}};
    if (!round->address[0])
        return error_set(err, ERR_UNAVAILABLE,
                         "cannot copy topics, groups and offsets: no name server knows the master");
    bool ok = true;
    for (size_t i = 0; i < ARRAY_LEN(parts); i++) {
        struct error failure;
        if (parts[i].copy(round, &failure))
            continue;
        if (ok) {
            *err = failure;
            ok = error_wrap(err, "cannot copy the master's %s", parts[i].name);
        }
        if (failure.kind == ERR_TIMEOUT || failure.kind == ERR_INTERRUPTED || failure.kind == ERR_UNAVAILABLE)
            break;
    }
    return ok;
}

static int64_t copy_regularly(void *context)
{
    struct copier *copier = context;
    char address[ADDRESS_TEXT_BYTES];
    pthread_mutex_lock(&copier->lock);
    bool is_following = copier->is_following;
    struct round round = {copier->broker, copier, address, LARGE_ANSWER_LIMIT_MS, copier->generation, &copier->offsets};
    memcpy(address, copier->address, sizeof address);
    pthread_mutex_unlock(&copier->lock);
    if (!is_following)
        return DEADLINE_NEVER;

    struct error err;
    bool ok = copy_all(&round, &err);
    pthread_mutex_lock(&copier->lock);
    if (round.generation == copier->generation) {
        if (!ok && (!copier->has_failed || strcmp(err.text, copier->failure.text) != 0))
            log_warn("%s; trying again", err.text);
        if (ok && copier->has_failed)
            log_info("the master's metadata are being copied again");
        if (!ok)
            copier->failure = err;
        copier->has_failed = !ok;
    }
    pthread_mutex_unlock(&copier->lock);
    return clock_monotonic_ms() + copier->period_ms;
}

bool copier_start(struct broker *broker, bool may_take_over, struct copier **out, struct error *err)
{
    struct copier *copier = must_alloc(sizeof *copier);
    *copier = (struct copier){.broker = broker,
                              .period_ms = may_take_over ? TAKE_OVER_PERIOD_MS : PERIOD_MS,
                              .changing = PTHREAD_MUTEX_INITIALIZER,
                              .lock = PTHREAD_MUTEX_INITIALIZER};
    offset_memory_reset(&copier->offsets, broker);
    if (!chore_start(&copier->chore, "rmq-copier", copy_regularly, copier, err)) {
        copier_free(copier);
        return false;
    }
    *out = copier;
    return true;
}

void copier_free(struct copier *copier)
{
    if (!copier)
        return;
    chore_stop(&copier->chore);
    offset_memory_free(&copier->offsets);
    free(copier);
}

void copier_follow(struct copier *copier, const char *address)
{
    pthread_mutex_lock(&copier->lock);
    snprintf(copier->address, sizeof copier->address, "%s", address);
    copier->is_following = true;
    pthread_mutex_unlock(&copier->lock);
    copier_wake(copier);
}

void copier_halt(struct copier *copier)
{
    pthread_mutex_lock(&copier->changing);
    pthread_mutex_lock(&copier->lock);
    copier->generation++;
    copier->is_following = copier->has_failed = false;
    pthread_mutex_unlock(&copier->lock);
    pthread_mutex_unlock(&copier->changing);
}

void copier_wake(struct copier *copier)
{
    chore_wake_by(&copier->chore, 0);
}

void copier_copy_once(struct copier *copier, const char *address)
{
    struct round round = {copier->broker, copier, address, HURRIED_LIMIT_MS, copier->generation, &copier->offsets};
    struct error err;
    if (!copy_all(&round, &err))
        log_warn("%s; going on with the last copy", err.text);
}

void copier_forget_progress(struct copier *copier)
{
    pthread_mutex_lock(&copier->changing);
    offset_memory_reset(&copier->offsets, copier->broker);
    pthread_mutex_unlock(&copier->changing);
}

bool copier_is_well(struct copier *copier, struct error *err)
{
    pthread_mutex_lock(&copier->lock);
    bool has_failed = copier->has_failed;
    if (has_failed)
        *err = copier->failure;
    pthread_mutex_unlock(&copier->lock);
    return !has_failed;
}
