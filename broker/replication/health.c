/* Replication's metrics, and its part of /healthz. */
#include "broker/replication/replication.h"
#include "broker/replication/state.h"
#include "broker/role.h"

static bool check_failover(struct failover *failover, struct error *err)
{
    struct failover_status status;
    failover_status(failover, &status);
    if (status.trouble.text[0])
        return error_set(err, ERR_UNAVAILABLE, "failover is unavailable: %s", status.trouble.text);
    const struct member *self = group_find(&status.view.group, status.token);
    if (!self || !self->is_in_sync)
        return error_set(err, ERR_UNAVAILABLE, "this broker is not in the in-sync set");
    if (!status.is_leading)
        return true;
    if (!status.is_serving)
        return error_set(err, ERR_UNAVAILABLE, "this broker is the master, but does not serve");
    return failover_check_replicas(failover, err) &&
           (group_in_sync_count(&status.view.group) > 1 ||
            error_set(err, ERR_UNAVAILABLE, "failover is unavailable: no slave is in sync"));
}

bool replication_check_health(struct broker *broker, struct error *err)
{
    struct replication *replication = broker->replication;
    if (replication->failover && !check_failover(replication->failover, err))
        return false;
    if (replication->slave && !role_is_master(broker->role)) {
        struct slave_status status;
        slave_status(replication->slave, &status);
        *err = status.trouble;
        return status.is_following && !status.lacks_metadata;
    }
    struct master_status status;
    master_status(replication->master, &status);
    if (master_lacks_slaves(replication->master))
        return error_set(err, ERR_UNAVAILABLE, "fewer slaves follow closely than inSyncReplicas=%d asks for",
                         (int)replication->config.copies_needed);
    return !settings_given(broker->settings, "totalReplicas") ||
           status.followers.count + 1 >= (size_t)replication->config.copies_expected ||
           error_set(err, ERR_UNAVAILABLE, "there are %zu copies, and totalReplicas is %d", status.followers.count + 1,
                     (int)replication->config.copies_expected);
}

static void scrape_one(struct scrape *scrape, const struct metric *metric, int64_t value)
{
    scrape_begin(scrape, metric);
    scrape_add(scrape, NULL, value);
}

// clang-format off
static const struct metric
    slaves = {.name = "rocketmq_replication_slaves", .kind = METRIC_GAUGE, .help = "Slaves that this master streams to."},
    slave_lag = {.name = "rocketmq_replication_slave_lag_bytes", .kind = METRIC_GAUGE, .help = "Log that a slave has not confirmed."},
    following = {.name = "rocketmq_replication_following", .kind = METRIC_GAUGE, .help = "1 while this slave follows its master."},
    own_lag = {.name = "rocketmq_replication_lag_bytes", .kind = METRIC_GAUGE, .help = "How far this slave was behind when it last heard."},
    available = {.name = "rocketmq_failover_available", .kind = METRIC_GAUGE, .help = "1 while etcd answers and a slave is in sync."},
    term = {.name = "rocketmq_failover_term", .kind = METRIC_GAUGE, .help = "The group's term."},
    in_sync = {.name = "rocketmq_failover_in_sync_replicas", .kind = METRIC_GAUGE, .help = "Members of the in-sync set, with the master."},
    elections = {.name = "rocketmq_failover_elections_total", .kind = METRIC_COUNTER, .help = "Terms that this process has begun."};
// clang-format on

static void scrape_slaves(struct broker *broker, struct scrape *scrape)
{
    struct master_status status;
    master_status(broker->replication->master, &status);
    int64_t end = store_marks(broker->store).written;
    scrape_one(scrape, &slaves, (int64_t)status.followers.count);
    scrape_begin(scrape, &slave_lag);
    for (size_t i = 0; i < status.followers.count; i++)
        scrape_add(scrape, LABELS({"slave", slice_of(status.details[i].address)}),
                   end - follower_offset(&status.followers.items[i]));
}

void replication_scrape(struct broker *broker, struct scrape *scrape)
{
    struct replication *replication = broker->replication;
    if (role_is_master(broker->role) || !replication->slave) {
        scrape_slaves(broker, scrape);
    } else {
        struct slave_status status;
        slave_status(replication->slave, &status);
        scrape_one(scrape, &following, status.is_following);
        scrape_one(scrape, &own_lag, MAX(status.master_end - store_marks(broker->store).written, 0));
    }
    if (!replication->failover)
        return;
    struct failover_status status;
    failover_status(replication->failover, &status);
    size_t in_sync_count = group_in_sync_count(&status.view.group);
    scrape_one(scrape, &available, !status.trouble.text[0] && in_sync_count > 1);
    scrape_one(scrape, &term, status.view.group.term);
    scrape_one(scrape, &in_sync, (int64_t)in_sync_count);
    scrape_one(scrape, &elections, status.terms_begun);
}
