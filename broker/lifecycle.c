#include "broker/lifecycle.h"

#include <malloc.h>
#include <unistd.h>

#include "broker/clients/members.h"
#include "broker/events.h"
#include "broker/metadata/groups.h"
#include "broker/metadata/offsets.h"
#include "broker/metadata/topics.h"
#include "broker/module.h"
#include "broker/peer.h"
#include "broker/pull/pull.h"
#include "broker/role.h"
#include "broker/routing/routing.h"
#include "broker/send/batch.h"
#include "broker/send/settling.h"
#include "broker/settings/known_keys.h"
#include "common/base/memory.h"
#include "common/system/address.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "store/retention.h"

/* What only this file needs beside the broker. */
struct whole_broker {
    struct broker broker;
    struct store_listener store_listener;
    size_t modules_started;
};

static struct whole_broker *whole_of(struct broker *broker)
{
    return CONTAINER_OF(broker, struct whole_broker, broker);
}

struct broker *broker_create(void)
{
    struct whole_broker *whole = must_alloc(sizeof *whole);
    struct broker *broker = &whole->broker;
    whole->store_listener = events_of_store(broker);
    broker->started_ms = clock_wall_ms();
    broker->memory_bytes = (int64_t)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
    unique_keys_init(&broker->unique_keys);
    broker->filters = filter_cache_create();
    broker->role = role_create(broker);
    broker->settings = settings_create(&broker_known_keys);
    settings_bind(broker->settings, &broker_settings, &broker->config);
    routing_create(broker);
    settings_bind(broker->settings, &store_settings, &broker->store_config);
    server_config_bind(broker->settings, &broker->server_config);
    for (size_t i = 0; broker_modules[i]; i++)
        if (broker_modules[i]->create)
            broker_modules[i]->create(broker);
    return broker;
}

bool broker_check(struct broker *broker, struct error *err)
{
    if (!server_config_apply(broker->settings, &broker->server_config, &broker->network, err) ||
        !broker_config_complete(&broker->config, broker->settings, err) || !routing_check(broker, err))
        return false;
    for (size_t i = 0; broker_modules[i]; i++)
        if (broker_modules[i]->check && !broker_modules[i]->check(broker, err))
            return false;
    return true;
}

static bool resolve_own_address(struct broker *broker, struct error *err)
{
    struct host hosts[RESOLVED_HOSTS_MAX];
    size_t count;
    if (!address_resolve(slice_of(broker->config.advertised_address), (uint16_t)broker->config.advertised_port, hosts,
                         &count, err))
        return settings_reject(broker->settings, "brokerIP1", err, "%s", err->text);
    broker->advertised = hosts[0];
    return true;
}

static bool create_dispatcher(struct broker *broker, struct error *err)
{
    const struct broker_config *config = &broker->config;
    const struct {
        const char *name;
        int32_t threads, queue_max;
    } pools[POOL_COUNT] = {
        [POOL_SEND] = {"send", config->send_threads, config->send_queue_max},
        [POOL_PULL] = {"pull", config->pull_threads, config->pull_queue_max},
        [POOL_HEARTBEAT] = {"heartbeat", config->heartbeat_threads, config->heartbeat_queue_max},
        [POOL_QUERY] = {"query", config->query_threads, config->query_queue_max},
        [POOL_ADMIN] = {"admin", config->admin_threads, config->admin_queue_max},
    };
    struct dispatcher_hooks hooks = events_of_dispatcher(broker);
    broker->dispatcher = must(dispatcher_create(&hooks, config->queue_wait_ms));
    for (int i = POOL_SEND; i < POOL_COUNT; i++) {
        if (!pool_create(pools[i].name, (size_t)pools[i].threads, (size_t)pools[i].queue_max, &broker->pools[i], err))
            return false;
        dispatcher_set_pool(broker->dispatcher, i, broker->pools[i]);
    }
    for (size_t i = 0; broker_modules[i]; i++)
        dispatcher_add(broker->dispatcher, broker_modules[i]->requests, broker_modules[i]->request_count, broker);
    return true;
}

static bool start_endpoint(struct broker *broker, struct error *err)
{
    struct endpoint_options options = broker->network;
    options.hooks = events_of_endpoint(broker);
    options.connection_state_bytes = sizeof(struct peer);
    if (!endpoint_start(&options, &broker->endpoint, err))
        return false;
    for (size_t i = 0; i < endpoint_selector_count(broker->endpoint); i++) {
        struct selector *selector = endpoint_selector(broker->endpoint, i);
        broker->send_batches[i] = must_alloc(sizeof *broker->send_batches[i]);
        broker->settling[i] = settling_create(broker, selector);
        broker->parked[i] = parked_create(broker, selector, pull_try_again);
    }
    struct members_options members = {broker->endpoint, broker->filters, broker->config.member_expiry_ms};
    return members_start(&members, &broker->members, err);
}

static void wake_retention(void *store)
{
    store_retention_wake(store);
}

static bool open_store(struct broker *broker, struct error *err)
{
    if (!store_open(&broker->store_config, &whole_of(broker)->store_listener, &broker->store, err))
        return false;
    settings_watch(broker->settings, wake_retention, broker->store);
    return true;
}

static bool listen_for_clients(struct broker *broker, struct error *err)
{
    const struct broker_config *config = &broker->config;
    if (!endpoint_listen(broker->endpoint, config->bind_address, config->listen_port, LISTENER_MAIN, NULL, err))
        return false;
    return endpoint_listen(broker->endpoint, config->bind_address, config->listen_port - 2, LISTENER_VIP, NULL, err) ||
           error_wrap(err, "open the port two below listenPort");
}

static bool open_metadata(struct broker *broker, struct error *err)
{
    return topics_open(broker, err) && groups_open(broker, err) &&
           offsets_open(broker->store_config.root_dir, &broker->config.offset_save_ms, &broker->offsets, err);
}

static bool start_modules(struct broker *broker, struct error *err)
{
    for (size_t *i = &whole_of(broker)->modules_started; broker_modules[*i]; ++*i)
        if (broker_modules[*i]->start && !broker_modules[*i]->start(broker, err))
            return false;
    return role_is_managed(broker->role) || role_lead(broker->role, err);
}

/* The ports open after recovery, so that a client is refused at once during a long one, and tries another broker. */
bool broker_start(struct broker *broker, struct error *err)
{
    bool ok = resolve_own_address(broker, err) && create_dispatcher(broker, err) && start_endpoint(broker, err) &&
              open_store(broker, err) && listen_for_clients(broker, err) && routing_open(broker, err) &&
              open_metadata(broker, err) && start_modules(broker, err) && routing_start(broker, err) &&
              endpoint_accept(broker->endpoint, err);
#ifdef __GLIBC__
    malloc_trim(0); /* Large metadata files were parsed as trees. */
#endif
    return ok;
}

static bool report(bool ok, const struct error *err)
{
    if (!ok)
        log_error("the stop is not clean: %s", err->text);
    return ok;
}

static void stop_serving(struct broker *broker)
{
    routing_stop(broker);
    if (broker->store)
        store_retention_stop(broker->store);
    role_retire(broker->role);
    endpoint_stop(broker->endpoint);
    for (int i = POOL_SEND; i < POOL_COUNT; i++)
        pool_stop(broker->pools[i]);
    endpoint_run_posted(broker->endpoint);
    for (size_t *i = &whole_of(broker)->modules_started; *i > 0; --*i)
        if (broker_modules[*i - 1]->stop)
            broker_modules[*i - 1]->stop(broker);
}

bool broker_stop(struct broker *broker)
{
    stop_serving(broker);
    struct error err;
    bool ok = report(offsets_close(broker->offsets, &err), &err);
    catalog_close(broker->groups);
    catalog_close(broker->topics);
    ok &= report(!broker->store || store_close(broker->store, &err), &err);

    endpoint_run_posted(broker->endpoint);
    for (size_t i = 0; i < SELECTORS_MAX && broker->parked[i]; i++) {
        parked_free(broker->parked[i]);
        settling_free(broker->settling[i]);
        send_batch_free(broker->send_batches[i]);
        free(broker->send_batches[i]);
    }
    members_free(broker->members);
    endpoint_free(broker->endpoint);
    for (int i = POOL_SEND; i < POOL_COUNT; i++)
        pool_free(broker->pools[i]);
    dispatcher_free(broker->dispatcher);
    return ok;
}

void broker_destroy(struct broker *broker)
{
    settings_free(broker->settings);
    for (size_t i = 0; broker_modules[i]; i++)
        if (broker_modules[i]->destroy)
            broker_modules[i]->destroy(broker);
    routing_destroy(broker);
    server_config_free(&broker->server_config);
    role_free(broker->role);
    filter_cache_free(broker->filters);
    free(whole_of(broker));
}
