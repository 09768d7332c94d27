#include "broker/replication/failover/failover.h"

#include <stdio.h>

#include "broker/replication/failover/election.h"
#include "broker/replication/failover/etcd.h"
#include "broker/replication/failover/history.h"
#include "broker/replication/failover/strays.h"
#include "broker/replication/stream/protocol.h"
#include "broker/role.h"
#include "broker/routing/routing.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "common/system/thread.h"

struct failover {
    struct broker *broker;
    const struct replication_config *config;
    struct history history;
    struct etcd *etcd;
    struct master *master;
    struct slave *slave;
    struct chore chore;
    _Atomic bool is_running;
    _Atomic size_t copies; /* That a write would get now. */

    pthread_mutex_t election_lock; /* Not held while etcd is asked. */
    struct election election;
    struct group_request request;
    bool has_request;
    int64_t terms_begun;

    /* The thread's own. */
    int64_t well_ms;
    bool has_logged_trouble;

    pthread_mutex_t status_lock;
    struct failover_status status;
};

/* The election's I/O */

static void submit(void *context, const struct group_request *request)
{
    struct failover *failover = context;
    failover->request = *request;
    failover->has_request = true;
}

static struct standing standing(void *context)
{
    struct failover *failover = context;
    struct store *store = failover->broker->store;
    struct slave_status slave;
    slave_status(failover->slave, &slave);
    return (struct standing){.group = failover->history.group,
                             .last_term = failover->history.last_term,
                             .log_end = store_marks(store).written,
                             .is_whole = failover->history.is_whole,
                             .is_fit = !store_has_failed(store) && !role_is_retired(failover->broker->role),
                             .hears_master = slave.is_following &&
                                             clock_monotonic_ms() < slave.heard_ms + failover->config->failover_ms / 2};
}

static bool flush(void *context, struct error *err)
{
    struct store *store = ((struct failover *)context)->broker->store;
    return store_flush_to(store, store_marks(store).written, err);
}

static void follow(void *context, const struct group *group)
{
    struct failover *failover = context;
    const struct member *master = group ? group_find(group, group->master) : NULL;
    if (!master || master->token == failover->history.token) {
        slave_halt(failover->slave);
        return;
    }
    struct slave_target target = {
        .id = group_find(group, failover->history.token)->id, .term = group->term, .group = group->identity};
    memcpy(target.address, master->address, sizeof target.address);
    memcpy(target.ha_address, master->ha_address, sizeof target.ha_address);
    slave_follow(failover->slave, &target);
}

static bool begin_term(void *context, const struct group *group, const struct member *giver, struct error *err)
{
    struct failover *failover = context;
    if (giver)
        slave_copy_from(failover->slave, giver->address);
    if (!history_begin_term(&failover->history, group->identity, group->term, err))
        return false;
    log_info("elected master of %s for term %lld, at offset %lld", failover->broker->config.broker_name,
             (long long)group->term, (long long)store_marks(failover->broker->store).written);
    if (group->term > 1) /* Before a slave can take their absence for a deletion. */
        strays_adopt(failover->broker);
    role_vouch_for_log(failover->broker->role);
    master_open(failover->master, &failover->history.terms);
    failover->terms_begun++;
    return true;
}

static void end_term(void *context)
{
    struct failover *failover = context;
    master_close(failover->master);
    store_set_replicated(failover->broker->store, 0);
    slave_forget_progress(failover->slave);
    log_info("no longer the master: term %lld is over", (long long)failover->history.last_term);
}

static void followers(void *context, struct followers *out)
{
    struct master_status status;
    master_status(((struct failover *)context)->master, &status);
    *out = status.followers;
}

static void await(void *context, const struct quorum *quorum)
{
    master_await(((struct failover *)context)->master, quorum);
}

static size_t count_copies(struct failover *failover)
{
    const struct group *group = &failover->election.view.group;
    struct followers connected;
    followers(failover, &connected);
    size_t copies = 1;
    for (size_t i = 0; i < group->count; i++)
        copies += group->members[i].is_in_sync && followers_find(&connected, group->members[i].token);
    return copies;
}

static bool serve(void *context, struct error *err)
{
    struct failover *failover = context;
    failover->copies = count_copies(failover);
    if (role_lead(failover->broker->role, err))
        return true;
    error_prefix(err, "cannot serve as the master");
    log_error("%s", err->text);
    return false;
}

static void suspend(void *context, bool drains)
{
    struct role *role = ((struct failover *)context)->broker->role;
    if (drains)
        role_resign(role);
    else
        role_follow(role);
}

/* Telling others */

static bool is_same_set(const struct group *a, const struct group *b)
{
    for (size_t i = 0; i < a->count; i++) {
        const struct member *twin = group_find(b, a->members[i].token);
        if (a->members[i].is_in_sync && !(twin && twin->is_in_sync))
            return false;
    }
    return group_in_sync_count(a) == group_in_sync_count(b);
}

static void log_set(const struct group *group)
{
    struct buffer text = {0};
    for (const struct member *member = group->members; member < group->members + group->count; member++)
        if (member->is_in_sync)
            buffer_printf(&text, " %s%s", member->address, member->token == group->master ? " (master)" : "");
    log_info("term %lld, in sync:%.*s", (long long)group->term, SLICE_ARGS(buffer_slice(&text)));
    buffer_free(&text);
}

/* One endpoint that fails is no trouble yet, and nor is an election that is under way. */
static void log_changes(struct failover *failover, const struct failover_status *old, struct failover_status *new)
{
    int64_t now_ms = clock_monotonic_ms();
    if (new->view.revision &&
        (new->view.group.term != old->view.group.term || !is_same_set(&new->view.group, &old->view.group)))
        log_set(&new->view.group);
    if (new->is_leading && old->is_serving && !new->is_serving && !failover->election.reign.heir)
        log_error("no longer serving: neither etcd nor every in-sync slave confirms that this broker is the master");
    if (!new->trouble.text[0]) {
        if (failover->has_logged_trouble)
            log_info("etcd answers, and the group has a master");
        failover->has_logged_trouble = false;
        failover->well_ms = now_ms;
    } else if (now_ms < failover->well_ms + failover->config->failover_ms) {
        new->trouble.text[0] = '\0';
    } else if (!failover->has_logged_trouble || new->is_reachable != old->is_reachable) {
        failover->has_logged_trouble = true;
        log_warn("failover is unavailable: %s", new->trouble.text);
    }
}

/* The term is the state version, by which a name server keeps an earlier master from taking id 0 back. */
static void publish(struct failover *failover)
{
    const struct election *election = &failover->election;
    struct failover_status status = {.view = election->view,
                                     .token = failover->history.token,
                                     .is_leading = election->is_leading,
                                     .is_serving = election->is_leading && election->reign.is_serving,
                                     .is_reachable = election->is_reachable,
                                     .terms_begun = failover->terms_begun,
                                     .trouble = election->trouble};
    const struct member *self =
        election->has_unfit_record && !status.is_leading ? NULL : group_find(&status.view.group, status.token);
    routing_set_place(failover->broker, &(struct route_place){.id = status.is_serving ? 0
                                                                    : self            ? self->id
                                                                                      : 1,
                                                              .state_version = status.view.group.term,
                                                              .withdrawn = !self});
    failover->copies = count_copies(failover);
    log_changes(failover, &failover->status, &status);
    pthread_mutex_lock(&failover->status_lock);
    failover->status = status;
    pthread_mutex_unlock(&failover->status_lock);
}

/* The thread */

/* With the election's lock held, which it lets go of meanwhile. */
static void exchange(struct failover *failover)
{
    struct group_request request = failover->request;
    struct group_view view;
    struct error err;
    failover->has_request = false;
    pthread_mutex_unlock(&failover->election_lock);
    bool ok = etcd_exchange(failover->etcd, &request, &view, &err);
    pthread_mutex_lock(&failover->election_lock);
    if (ok)
        election_take_view(&failover->election, &view, clock_monotonic_ms());
    else
        election_take_failure(&failover->election, &err);
}

static int64_t run(void *context)
{
    struct failover *failover = context;
    pthread_mutex_lock(&failover->election_lock);
    int64_t due_ms = election_tick(&failover->election, clock_monotonic_ms());
    publish(failover);
    if (failover->has_request) {
        exchange(failover);
        due_ms = 0;
    }
    pthread_mutex_unlock(&failover->election_lock);
    return due_ms;
}

static void wake(void *context)
{
    struct failover *failover = context;
    if (failover->is_running)
        chore_wake_by(&failover->chore, 0);
}

static bool adopt_terms(void *context, const struct terms *terms, struct error *err)
{
    return history_adopt(&((struct failover *)context)->history, terms, err);
}

static bool mark_whole(void *context, struct error *err)
{
    return history_mark_whole(&((struct failover *)context)->history, err);
}

static void init_election(struct failover *failover, const char *ha_address)
{
    struct election_options options = {
        .io = {failover, submit, standing, flush, follow, begin_term, end_term, followers, await, serve, suspend},
        .self.token = failover->history.token,
        .new_identity = token_draw(),
        .timeout_ms = failover->config->failover_ms,
        .in_sync_min = (size_t)failover->config->in_sync_min};
    snprintf(options.self.address, sizeof options.self.address, "%s", routing_address(failover->broker));
    snprintf(options.self.ha_address, sizeof options.self.ha_address, "%s", ha_address);
    election_init(&failover->election, &options);
    failover->status.trouble = failover->election.trouble;
    failover->well_ms = clock_monotonic_ms();
}

static void release(struct failover *failover)
{
    slave_free(failover->slave);
    master_free(failover->master);
    etcd_free(failover->etcd);
    free(failover);
}

bool failover_create(struct broker *broker, const struct replication_config *config, const char *ha_address,
                     struct failover **out, struct error *err)
{
    struct failover *failover = must_alloc(sizeof *failover);
    failover->broker = broker;
    failover->config = config;
    pthread_mutex_init(&failover->election_lock, NULL);
    pthread_mutex_init(&failover->status_lock, NULL);
    struct history *history = &failover->history;
    store_set_replicated(broker->store, 0);
    routing_set_place(broker, &(struct route_place){.id = 1, .withdrawn = true, .ha_address = ha_address});
    if (!history_open(history, broker->store, &broker->store_config, err) ||
        !etcd_create(&config->etcd, broker->config.cluster_name, broker->config.broker_name, config->failover_ms,
                     &failover->etcd, err) ||
        !slave_start(broker, config,
                     &(struct slave_hooks){failover, history->token, &history->terms, adopt_terms, mark_whole, wake},
                     &failover->slave, err) ||
        !master_create(broker, config, &(struct master_hooks){failover, wake}, &failover->master, err)) {
        release(failover);
        return false;
    }
    init_election(failover, ha_address);
    *out = failover;
    return true;
}

bool failover_run(struct failover *failover, struct error *err)
{
    if (!chore_start(&failover->chore, "rmq-election", run, failover, err))
        return false;
    failover->is_running = true;
    return true;
}

void failover_free(struct failover *failover)
{
    if (!failover)
        return;
    chore_stop(&failover->chore);
    slave_halt(failover->slave);
    pthread_mutex_lock(&failover->election_lock);
    election_stop(&failover->election);
    if (failover->has_request)
        exchange(failover);
    pthread_mutex_unlock(&failover->election_lock);
    struct error err;
    if (!history_close(&failover->history, &err))
        log_warn("after a reboot this broker will doubt its log: %s", err.text);
    release(failover);
}

struct master *failover_master(const struct failover *failover)
{
    return failover->master;
}

struct slave *failover_slave(const struct failover *failover)
{
    return failover->slave;
}

void failover_status(struct failover *failover, struct failover_status *out)
{
    pthread_mutex_lock(&failover->status_lock);
    *out = failover->status;
    pthread_mutex_unlock(&failover->status_lock);
}

bool failover_check_replicas(struct failover *failover, struct error *err)
{
    size_t copies = failover->copies;
    return copies >= (size_t)failover->config->in_sync_min ||
           error_set(err, ERR_UNAVAILABLE, "%zu of the %d copies that minInSyncReplicas asks for are in sync", copies,
                     (int)failover->config->in_sync_min);
}

bool failover_hand_over(struct failover *failover, int64_t id, struct error *err)
{
    pthread_mutex_lock(&failover->election_lock);
    bool ok = election_hand_over(&failover->election, id, clock_monotonic_ms(), err);
    pthread_mutex_unlock(&failover->election_lock);
    wake(failover);
    return ok;
}

bool failover_force(struct failover *failover, struct error *err)
{
    pthread_mutex_lock(&failover->election_lock);
    bool ok = election_force(&failover->election, clock_monotonic_ms(), err);
    pthread_mutex_unlock(&failover->election_lock);
    wake(failover);
    return ok;
}
