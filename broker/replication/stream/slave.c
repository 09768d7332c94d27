#include "broker/replication/stream/slave.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "broker/metadata/offsets.h"
#include "broker/replication/copy/ask.h"
#include "broker/replication/copy/copier.h"
#include "broker/replication/stream/intake.h"
#include "broker/replication/stream/link.h"
#include "broker/replication/stream/rate.h"
#include "broker/role.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "common/system/thread.h"

enum {
    READ_BYTES = 512 * KIB,
    CONNECT_LIMIT_MS = 3000,
    RETRY_FIRST_MS = 50,
    RETRY_LAST_MS = 1000,
    RETRY_HOPELESS_MS = 5000,
    LAG_LOG_PERIOD_MS = 10000,
    LAG_LOG_BYTES = 16 * MIB,
};

struct slave {
    struct broker *broker;
    struct slave_hooks hooks;
    struct tls_context *tls;
    struct tls_config tls_config;
    struct copier *copier;
    struct chore chore;
    int wake_fd;

    /* The thread's own. */
    struct intake_options options;
    struct slave_target target;
    int64_t retry_ms, bad_offset;

    pthread_mutex_t lock;
    pthread_cond_t rested;
    _Atomic bool is_outdated; /* The target has changed since the thread read it. */
    bool is_busy;
    struct slave_status status;
    struct rate rate;
};

/* What has been done about one stream so far. */
struct session {
    struct link link;
    struct intake intake;
    bool is_following, has_caught_up;
    struct notice notice;
    int64_t lag_logged_ms;
};

static bool ask_range(void *context, int64_t *min, int64_t *end, struct error *err)
{
    struct slave *slave = context;
    json_t *info;
    if (!slave->target.address[0])
        return error_set(err, ERR_UNAVAILABLE,
                         "it does not answer as ours would, and no name server knows a Java master");
    if (!ask_master_json(slave->broker, slave->target.address, REQ_RUNTIME_INFO, NULL, ASK_LIMIT_MS, &info, err))
        return error_wrap(err, "ask which offsets its log holds");
    const json_t *table = json_object_get(info, "table");
    *min = MAX(json_get_int(table, "commitLogMinOffset", 0), 0); /* Java says -1 for an empty log. */
    *end = json_get_int(table, "commitLogMaxOffset", -1);
    json_decref(info);
    return (*min <= *end && *end <= INT64_MAX / 2) ||
           error_set(err, ERR_INVALID, "its runtime information has no log range");
}

static bool adopt_terms(void *context, const struct terms *terms, struct error *err)
{
    struct slave *slave = context;
    return slave->hooks.adopt_terms(slave->hooks.context, terms, err);
}

static bool note_drop(struct slave *slave, struct intake *intake, struct error *err)
{
    struct broker *broker = slave->broker;
    log_warn("dropped %lld bytes of log that the master does not have; ours now ends at offset %lld",
             (long long)intake->dropped_bytes, (long long)store_marks(broker->store).written);
    intake->dropped_bytes = 0;
    return offsets_clamp(broker->offsets, broker->store, err);
}

/* A record that the in-sync set lacks may yet be cut, so readers must not see it. */
static void show_up_to(struct broker *broker, int64_t settled_offset)
{
    store_set_replicated(broker->store, settled_offset);
    if (store_marks(broker->store).settled <= settled_offset)
        role_vouch_for_log(broker->role);
}

static bool note_milestones(struct slave *slave, struct session *session, int64_t now_ms, struct error *err)
{
    const struct intake *intake = &session->intake;
    long long lag_bytes = intake->notice.end - intake->reported;
    if (!session->is_following && intake_is_following(intake)) {
        session->is_following = true;
        session->lag_logged_ms = now_ms;
        slave->retry_ms = RETRY_FIRST_MS;
        log_info("following the master at %s, %lld bytes behind", slave->target.ha_address, lag_bytes);
        copier_follow(slave->copier, slave->target.address);
    }
    if (session->is_following && lag_bytes >= LAG_LOG_BYTES && now_ms >= session->lag_logged_ms + LAG_LOG_PERIOD_MS) {
        session->lag_logged_ms = now_ms;
        log_warn("%lld bytes behind the master", lag_bytes);
    }
    if (intake->notice.catalog_stamp != session->notice.catalog_stamp)
        copier_wake(slave->copier);
    if (slave->hooks.terms && session->is_following && intake->notice.settled != session->notice.settled)
        show_up_to(slave->broker, intake->notice.settled);
    if (session->is_following)
        session->notice = intake->notice;
    if (session->has_caught_up || !intake_has_caught_up(intake))
        return true;
    session->has_caught_up = true;
    copier_wake(slave->copier); /* For the deleted topics among what has come. */
    log_info("caught up with the master at offset %lld", (long long)intake->reported);
    return !slave->hooks.on_caught_up || slave->hooks.on_caught_up(slave->hooks.context, err);
}

static void publish(struct slave *slave, const struct session *session, int64_t now_ms)
{
    const struct intake *intake = &session->intake;
    pthread_mutex_lock(&slave->lock);
    slave->status.is_following = session->is_following;
    if (intake->state == INTAKE_STREAMING) {
        slave->status.master_end = intake->notice.end;
        slave->status.heard_ms = intake->heard_ms;
        slave->status.reported_ms = intake->reported_ms;
        rate_note(&slave->rate, intake->position, now_ms);
    }
    pthread_mutex_unlock(&slave->lock);
}

static void stream(struct slave *slave, struct session *session, struct error *err)
{
    struct link *link = &session->link;
    struct intake *intake = &session->intake;
    intake_open(intake, &slave->options, nonce_draw(), clock_monotonic_ms(), &link->out);
    for (bool is_readable = false; !slave->is_outdated;) {
        int64_t now_ms = clock_monotonic_ms();
        bool ok = (!is_readable ||
                   (link_read(link, READ_BYTES, err) && intake_receive(intake, &link->in, now_ms, &link->out, err))) &&
                  intake_tick(intake, now_ms, &link->out, err);
        /* The milestones come before the report, which may make us a member of the in-sync set. */
        if ((intake->dropped_bytes && !note_drop(slave, intake, err)) || !ok ||
            !note_milestones(slave, session, now_ms, err) || !link_write(link, err))
            return;
        publish(slave, session, now_ms);
        is_readable = link_wait(link, true, link->out.len > 0, intake_deadline_ms(intake)).is_readable;
    }
}

static bool is_hopeless(const struct error *err)
{
    return err->kind == ERR_DAMAGED || err->kind == ERR_REFUSED;
}

/* With the lock held. Returns how long to wait. */
static int64_t note_failure(struct slave *slave, const struct error *err, bool was_following)
{
    struct error trouble = *err;
    error_prefix(&trouble, "not following the master at %s", slave->target.ha_address);
    if (was_following || strcmp(trouble.text, slave->status.trouble.text) != 0) {
        if (is_hopeless(err))
            log_error("%s", trouble.text);
        else
            log_warn("%s; trying again", trouble.text);
    }
    slave->status.trouble = trouble;
    int64_t wait_ms = slave->retry_ms;
    slave->retry_ms = MIN(2 * wait_ms, RETRY_LAST_MS);
    return is_hopeless(err) ? RETRY_HOPELESS_MS : wait_ms;
}

/* A bad record that has come twice is bad in the master's own log, and must not stop the stream for ever. */
static void note_damage(struct slave *slave, const struct intake *intake)
{
    int64_t offset = intake->has_bad_record ? store_marks(slave->broker->store).written : -1;
    slave->options.tolerated_offset = offset == slave->bad_offset ? offset : -1;
    slave->bad_offset = offset;
}

static bool take_target(struct slave *slave)
{
    eventfd_t count;
    pthread_mutex_lock(&slave->lock);
    if (slave->is_outdated)
        slave->retry_ms = RETRY_FIRST_MS;
    eventfd_read(slave->wake_fd, &count);
    slave->is_outdated = false;
    slave->target = slave->status.target;
    bool has_target = slave->is_busy = slave->target.ha_address[0];
    pthread_mutex_unlock(&slave->lock);
    slave->options.id = slave->target.id;
    slave->options.term = slave->target.term;
    slave->options.group = slave->target.group;
    return has_target;
}

static int64_t follow(void *context)
{
    struct slave *slave = context;
    if (!take_target(slave))
        return DEADLINE_NEVER;
    struct error err;
    struct session session = {.notice.settled = -1, .link = {.fd = -1, .wake_fd = slave->wake_fd}};
    if (link_connect(&session.link, slave->target.ha_address, slave->tls, clock_monotonic_ms() + CONNECT_LIMIT_MS,
                     &err))
        stream(slave, &session, &err);
    note_damage(slave, &session.intake);
    link_close(&session.link);
    intake_free(&session.intake);
    copier_halt(slave->copier);

    pthread_mutex_lock(&slave->lock);
    int64_t wait_ms = slave->is_outdated ? 0 : note_failure(slave, &err, session.is_following);
    slave->status.is_following = slave->is_busy = false;
    slave->rate = (struct rate){0};
    pthread_cond_broadcast(&slave->rested);
    pthread_mutex_unlock(&slave->lock);
    if (session.is_following && slave->hooks.on_lost)
        slave->hooks.on_lost(slave->hooks.context);
    return clock_monotonic_ms() + wait_ms;
}

static struct intake_options options_of(struct slave *slave, const struct replication_config *config)
{
    struct broker *broker = slave->broker;
    return (struct intake_options){.io = log_io_of(broker->store, &broker->store_config),
                                   .broker_name = slice_of(broker->config.broker_name),
                                   .secret = slice_of(config->secret),
                                   .token = slave->hooks.token,
                                   .heartbeat_ms = config->heartbeat_ms,
                                   .silence_ms = config->silence_ms,
                                   .flushes = broker->store_config.flush_mode == FLUSH_SYNC,
                                   .tolerated_offset = -1,
                                   .terms = slave->hooks.terms,
                                   .context = slave,
                                   .adopt_terms = adopt_terms,
                                   .ask_range = ask_range};
}

bool slave_start(struct broker *broker, const struct replication_config *config, const struct slave_hooks *hooks,
                 struct slave **out, struct error *err)
{
    struct slave *slave = must_alloc(sizeof *slave);
    *slave = (struct slave){.broker = broker,
                            .hooks = hooks ? *hooks : (struct slave_hooks){.token = token_draw()},
                            .tls_config = broker->server_config.tls,
                            .bad_offset = -1,
                            .wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC),
                            .lock = PTHREAD_MUTEX_INITIALIZER,
                            .rested = PTHREAD_COND_INITIALIZER};
    slave->options = options_of(slave, config);
    if (hooks) /* A connection that a partition broke is not worth waiting for. */
        slave->options.silence_ms = MIN(config->silence_ms, config->failover_ms);
    slave->tls_config.enabled = config->uses_tls;
    error_format(&slave->status.trouble, ERR_UNAVAILABLE, 0, "no master is known");
    if (!(slave->wake_fd >= 0 || error_system(err, errno, "make an eventfd")) ||
        !tls_context_create(&slave->tls_config, TLS_CLIENT, NULL, &slave->tls, err) ||
        !copier_start(broker, hooks != NULL, &slave->copier, err) ||
        !chore_start(&slave->chore, "rmq-slave", follow, slave, err)) {
        slave_free(slave);
        return false;
    }
    *out = slave;
    return true;
}

void slave_free(struct slave *slave)
{
    if (!slave)
        return;
    slave_halt(slave);
    chore_stop(&slave->chore);
    copier_free(slave->copier);
    tls_context_free(slave->tls);
    if (slave->wake_fd >= 0)
        close(slave->wake_fd);
    free(slave);
}

void slave_follow(struct slave *slave, const struct slave_target *target)
{
    pthread_mutex_lock(&slave->lock);
    struct slave_target *old = &slave->status.target;
    bool differs = strcmp(old->address, target->address) != 0 || strcmp(old->ha_address, target->ha_address) != 0 ||
                   old->id != target->id || old->term != target->term || old->group != target->group;
    if (differs) {
        *old = *target;
        slave->is_outdated = true;
        slave->status.heard_ms = 0;
        error_format(&slave->status.trouble, ERR_UNAVAILABLE, 0, "%s%s",
                     target->ha_address[0] ? "connecting to the master at " : "no master is known", target->ha_address);
        eventfd_write(slave->wake_fd, 1);
    }
    pthread_mutex_unlock(&slave->lock);
    if (differs)
        chore_wake_by(&slave->chore, 0);
}

void slave_halt(struct slave *slave)
{
    slave_follow(slave, &(struct slave_target){0});
    pthread_mutex_lock(&slave->lock);
    while (slave->is_busy)
        pthread_cond_wait(&slave->rested, &slave->lock);
    pthread_mutex_unlock(&slave->lock);
}

void slave_copy_from(struct slave *slave, const char *address)
{
    copier_copy_once(slave->copier, address);
}

void slave_forget_progress(struct slave *slave)
{
    copier_forget_progress(slave->copier);
}

void slave_status(struct slave *slave, struct slave_status *out)
{
    int64_t now_ms = clock_monotonic_ms();
    pthread_mutex_lock(&slave->lock);
    *out = slave->status;
    out->bytes_per_second = rate_per_second(&slave->rate, now_ms);
    pthread_mutex_unlock(&slave->lock);
    /* A thread that was not held up would have closed the stream by now. */
    if (out->is_following && out->heard_ms && now_ms > out->heard_ms + slave->options.silence_ms)
        out->is_following = error_set(&out->trouble, ERR_TIMEOUT,
                                      "this slave has taken nothing from the master for %lld ms; its disk may hang",
                                      (long long)(now_ms - out->heard_ms));
    if (out->is_following && !copier_is_well(slave->copier, &out->trouble))
        out->lacks_metadata = true;
}
