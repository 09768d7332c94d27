#include "broker/role.h"

#include <pthread.h>

#include "broker/metadata/offsets.h"
#include "broker/module.h"
#include "broker/send/settling.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"

enum {
    DRAIN_LIMIT_MS = 1000
};

enum admission {
    ADMITS_NOBODY,
    ADMITS_MODULES,
    ADMITS_ALL
};

struct role {
    struct broker *broker;
    _Atomic enum admission admission;
    pthread_rwlock_t gate; /* Writers hold it for reading, so that a change of role can wait them out. */
    _Atomic int64_t mandate_end_ms;
    _Atomic int32_t replica_wait_ms;
    _Atomic bool is_managed, is_retired, is_strict, lacks_replicas, is_vouched_for;

    pthread_mutex_t changing;
    int64_t drain_end_ms; /* Of the stepping down that is under way. */

    pthread_mutex_t epoch_lock;
    _Atomic uint64_t epoch;
    int64_t last_epoch_settled;
};

struct role *role_create(struct broker *broker)
{
    struct role *role = must_alloc(sizeof *role);
    *role = (struct role){.broker = broker,
                          .gate = PTHREAD_RWLOCK_INITIALIZER,
                          .mandate_end_ms = INT64_MAX,
                          .changing = PTHREAD_MUTEX_INITIALIZER,
                          .epoch_lock = PTHREAD_MUTEX_INITIALIZER};
    return role;
}

void role_free(struct role *role)
{
    free(role);
}

void role_manage(struct role *role)
{
    role->is_managed = true;
}

bool role_is_managed(const struct role *role)
{
    return role->is_managed;
}

static void restrict_to(struct role *role, enum admission admission)
{
    role->admission = admission;
    pthread_rwlock_wrlock(&role->gate);
    pthread_rwlock_unlock(&role->gate);
}

bool role_drain_to(const struct role *role, int64_t log_offset)
{
    while (role->replica_wait_ms > 0 && store_marks(role->broker->store).settled < log_offset) {
        if (role->lacks_replicas || clock_monotonic_ms() >= role->drain_end_ms)
            return false;
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL); /* The slaves are a round trip away. */
    }
    return true;
}

static void end_epoch(struct role *role)
{
    struct broker *broker = role->broker;
    struct error err;
    /* This lets the waiting sends of a clean stop succeed. Failed, their senders would store them twice. */
    if (broker->store_config.flush_mode == FLUSH_SYNC &&
        !store_flush_to(broker->store, store_marks(broker->store).written, &err))
        log_warn("the last sends stay unconfirmed: %s", err.text);
    role_drain_to(role, store_marks(broker->store).written);
    pthread_mutex_lock(&role->epoch_lock);
    role->last_epoch_settled = store_marks(broker->store).settled;
    role->epoch++;
    pthread_mutex_unlock(&role->epoch_lock);
    settling_wake(broker);
}

/* Undoes the `lead` of the first `count` modules. */
static void step_down(struct role *role, size_t count, bool drains)
{
    restrict_to(role, ADMITS_MODULES);
    role->drain_end_ms = drains ? clock_monotonic_ms() + MIN(role->replica_wait_ms, DRAIN_LIMIT_MS) : 0;
    while (count--)
        if (broker_modules[count]->follow)
            broker_modules[count]->follow(role->broker);
    restrict_to(role, ADMITS_NOBODY);
    end_epoch(role);
}

static bool step_up(struct role *role, struct error *err)
{
    struct broker *broker = role->broker;
    if (role->is_retired)
        return error_set(err, ERR_UNAVAILABLE, "the broker is stopping");
    if (!offsets_clamp(broker->offsets, broker->store, err))
        return false;
    role->admission = ADMITS_MODULES;
    for (size_t i = 0; broker_modules[i]; i++) {
        if (broker_modules[i]->lead && !broker_modules[i]->lead(broker, err)) {
            step_down(role, i, false);
            return false;
        }
    }
    role->admission = ADMITS_ALL;
    return true;
}

bool role_lead(struct role *role, struct error *err)
{
    pthread_mutex_lock(&role->changing);
    bool ok = role_is_master(role) || step_up(role, err);
    pthread_mutex_unlock(&role->changing);
    return ok;
}

static void stop_leading(struct role *role, bool drains)
{
    size_t count = 0;
    while (broker_modules[count])
        count++;
    pthread_mutex_lock(&role->changing);
    if (role_is_master(role))
        step_down(role, count, drains);
    pthread_mutex_unlock(&role->changing);
}

void role_follow(struct role *role)
{
    stop_leading(role, false);
}

void role_resign(struct role *role)
{
    stop_leading(role, true);
}

void role_retire(struct role *role)
{
    role->is_retired = true;
    role_resign(role);
}

bool role_is_retired(const struct role *role)
{
    return role->is_retired;
}

bool role_is_master(const struct role *role)
{
    return role->admission == ADMITS_ALL;
}

uint64_t role_epoch(const struct role *role)
{
    return role->epoch;
}

int64_t role_settled_offset(struct role *role, uint64_t epoch)
{
    pthread_mutex_lock(&role->epoch_lock);
    int64_t offset = epoch == role->epoch       ? store_marks(role->broker->store).settled
                     : epoch + 1 == role->epoch ? role->last_epoch_settled
                                                : 0;
    pthread_mutex_unlock(&role->epoch_lock);
    return offset;
}

void role_set_mandate_end_ms(struct role *role, int64_t end_ms)
{
    role->mandate_end_ms = end_ms;
}

bool role_enter(struct role *role, enum writer writer, struct error *err)
{
    int64_t end_ms = role->mandate_end_ms;
    if (writer == WRITER_CLIENT && end_ms != INT64_MAX && clock_monotonic_ms() >= end_ms && role_is_master(role))
        return error_set(err, ERR_UNAVAILABLE,
                         "neither etcd nor the slaves confirm that this broker of %s is the master",
                         role->broker->config.broker_name);
    pthread_rwlock_rdlock(&role->gate);
    if (LIKELY(role->admission >= (writer == WRITER_CLIENT ? ADMITS_ALL : ADMITS_MODULES)))
        return true;
    pthread_rwlock_unlock(&role->gate);
    return error_set(err, ERR_UNAVAILABLE, "this broker of %s is %s", role->broker->config.broker_name,
                     role->is_retired ? "stopping" : "a slave; only the master takes writes");
}

void role_leave(struct role *role)
{
    pthread_rwlock_unlock(&role->gate);
}

int32_t role_replica_wait_ms(const struct role *role)
{
    return role->replica_wait_ms;
}

void role_set_replica_wait_ms(struct role *role, int32_t wait_ms)
{
    role->replica_wait_ms = wait_ms;
}

bool role_lacks_replicas(const struct role *role)
{
    return role->lacks_replicas;
}

void role_set_lacks_replicas(struct role *role, bool lacks)
{
    role->lacks_replicas = lacks;
}

bool role_log_is_vouched_for(const struct role *role)
{
    return !role->is_strict || role->is_vouched_for;
}

void role_vouch_for_log(struct role *role)
{
    role->is_vouched_for = true;
}

void role_make_strict(struct role *role)
{
    role->is_strict = true;
}

bool role_is_strict(const struct role *role)
{
    return role->is_strict;
}
