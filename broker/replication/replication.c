#include "broker/replication/replication.h"

#include <stdio.h>

#include "broker/replication/failover/history.h"
#include "broker/replication/state.h"
#include "broker/role.h"
#include "broker/routing/routing.h"
#include "common/base/memory.h"

static const struct request_type requests[] = {
    {REQ_HA_STATUS, "get_broker_ha_status", handle_ha_status, POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_FAILOVER_STATUS, "get_failover_status", handle_failover_status, POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_FAILOVER_HAND_OVER, "hand_over", handle_hand_over, POOL_ADMIN, NEEDS_ADMINISTRATOR},
};

static void create(struct broker *broker)
{
    broker->replication = must_alloc(sizeof *broker->replication);
    settings_bind(broker->settings, &replication_settings, &broker->replication->config);
    settings_bind(broker->settings, &failover_settings, &broker->replication->config);
}

static bool check_replicas(struct broker *broker, struct error *err)
{
    return failover_check_replicas(broker->replication->failover, err);
}

/* While the master is away, the name servers name none; the last one is still the one to wait for. */
static void on_master_found(struct broker *broker, struct slice address, struct slice ha_address)
{
    const struct replication_config *config = &broker->replication->config;
    struct slice given = slice_of(config->master_address);
    struct slave_target target = {.id = config->broker_id};
    if (address.len == 0 || (given.len == 0 && ha_address.len == 0))
        return;
    snprintf(target.address, sizeof target.address, "%.*s", SLICE_ARGS(address));
    snprintf(target.ha_address, sizeof target.ha_address, "%.*s", SLICE_ARGS(given.len ? given : ha_address));
    slave_follow(broker->replication->slave, &target);
}

static bool check(struct broker *broker, struct error *err)
{
    struct replication_config *config = &broker->replication->config;
    if (!replication_config_complete(config, broker, err))
        return false;
    if (config->in_sync_min > 1 && replication_has_failover(config))
        broker->hooks.check_replicas = check_replicas;
    if (config->role == ROLE_SLAVE)
        broker->hooks.on_master_found = on_master_found;
    return true;
}

static void take_settings(void *context)
{
    struct broker *broker = context;
    struct replication *replication = broker->replication;
    const struct replication_config *config = &replication->config;
    size_t slave_count = config->role == ROLE_SYNC_MASTER ? (size_t)config->copies_needed - 1 : 0;
    role_set_replica_wait_ms(broker->role, slave_count || replication->failover ? config->slave_timeout_ms : 0);
    if (!replication->slave)
        master_await(replication->master, &(struct quorum){.any_count = slave_count});
}

static bool start_failover(struct broker *broker, const char *ha_address, struct error *err)
{
    struct replication *replication = broker->replication;
    if (routing_is_own_name_server(broker))
        return settings_reject(broker->settings, "etcdEndpoints", err,
                               "the brokers of a group need name servers in common; set namesrvAddr");
    role_manage(broker->role);
    role_make_strict(broker->role);
    if (!failover_create(broker, &replication->config, ha_address, &replication->failover, err))
        return false;
    replication->master = failover_master(replication->failover);
    replication->slave = failover_slave(replication->failover);
    take_settings(broker);
    return failover_run(replication->failover, err);
}

static bool start_fixed_role(struct broker *broker, const char *ha_address, struct error *err)
{
    struct replication *replication = broker->replication;
    const struct replication_config *config = &replication->config;
    char path[PATH_MAX];
    if (history_exists(&broker->store_config, path))
        return error_set(err, ERR_INVALID,
                         "this store belongs to a group with failover, and etcdEndpoints is not set; to leave the "
                         "group for good, delete %s",
                         path);
    if (config->role == ROLE_SLAVE && !slave_start(broker, config, NULL, &replication->slave, err))
        return false;
    if (!master_create(broker, config, &(struct master_hooks){0}, &replication->master, err))
        return false;
    routing_set_place(broker, &(struct route_place){.id = config->broker_id, .ha_address = ha_address});
    if (config->role == ROLE_SLAVE) {
        struct slave_target target = {.id = config->broker_id};
        snprintf(target.ha_address, sizeof target.ha_address, "%.*s", SLICE_ARGS(slice_of(config->master_address)));
        role_manage(broker->role);
        slave_follow(replication->slave, &target);
    } else {
        master_open(replication->master, NULL);
    }
    take_settings(broker);
    return true;
}

static void stop(struct broker *broker)
{
    struct replication *replication = broker->replication;
    if (replication->failover) {
        failover_free(replication->failover);
    } else {
        slave_free(replication->slave);
        master_free(replication->master);
    }
}

static bool start(struct broker *broker, struct error *err)
{
    const struct replication_config *config = &broker->replication->config;
    /* Not before now have tls.config.file and useTLS had their say. */
    if (!settings_derive(broker->settings, "haTlsEnable", err, "%s",
                         broker->server_config.tls.enabled ? "true" : "false"))
        return false;
    char ha_address[ADDRESS_TEXT_BYTES];
    bool is_derived = config->port == broker->config.listen_port + 1;
    address_format(slice_of(config->advertised_address), is_derived ? broker->config.advertised_port + 1 : config->port,
                   ha_address);
    if (!(replication_has_failover(config) ? start_failover : start_fixed_role)(broker, ha_address, err)) {
        stop(broker);
        return false;
    }
    master_listen(broker->replication->master); /* Last: a failure above frees it under a running endpoint. */
    settings_watch(broker->settings, take_settings, broker);
    return true;
}

static void destroy(struct broker *broker)
{
    free(broker->replication);
    broker->replication = NULL;
}

const struct broker_module replication_module = {.requests = requests,
                                                 .request_count = ARRAY_LEN(requests),
                                                 .create = create,
                                                 .check = check,
                                                 .start = start,
                                                 .stop = stop,
                                                 .destroy = destroy};
