#include "broker/routing/routing.h"

#include <pthread.h>
#include <stdio.h>

#include "broker/access/access.h"
#include "broker/metadata/topics.h"
#include "broker/role.h"
#include "common/base/memory.h"
#include "common/system/address.h"
#include "common/system/file.h"
#include "common/system/log.h"
#include "namesrv/namesrv.h"
#include "remoting/tls/context.h"

enum {
    ROUTE_WAIT_MS = 2000
}; /* Less than a client's three seconds. */

struct routing {
    struct registration_config config;
    struct registration *registration;
    char address[ADDRESS_TEXT_BYTES];

    struct namesrv_config own_config;
    struct namesrv *own;
    char own_address[ADDRESS_TEXT_BYTES];

    pthread_mutex_t lock;
    struct route_place place;
    char ha_address[ADDRESS_TEXT_BYTES];
};

/* With the lock held. */
static struct broker_identity identity_of(const struct broker *broker)
{
    const struct routing *routing = broker->routing;
    return (struct broker_identity){.cluster = broker->config.cluster_name,
                                    .name = broker->config.broker_name,
                                    .address = routing->address,
                                    .ha_address = routing->ha_address,
                                    .id = routing->place.id,
                                    .state_version = routing->place.state_version,
                                    .permission = broker->config.permission,
                                    .withdrawn = routing->place.withdrawn};
}

/* `place` may be NULL. */
static void publish_identity(struct broker *broker, const struct route_place *place)
{
    struct routing *routing = broker->routing;
    pthread_mutex_lock(&routing->lock);
    if (place)
        routing->place = *place;
    if (place && place->ha_address)
        snprintf(routing->ha_address, sizeof routing->ha_address, "%s", place->ha_address);
    struct broker_identity identity = identity_of(broker);
    registration_set_identity(routing->registration, &identity);
    pthread_mutex_unlock(&routing->lock);
}

static void take_settings(void *context)
{
    struct broker *broker = context;
    broker->writable_until_ms = write_deadline_ms(broker->config.permission, broker->writable_until_ms);
    publish_identity(broker, NULL);
    registration_settings_changed(broker->routing->registration);
}

static void mark_ordered(struct broker *broker, struct slice name)
{
    struct topic_config config;
    if (!catalog_find(broker->topics, name, &config) || config.is_ordered)
        return;
    json_t *entry = catalog_get(broker->topics, name);
    struct error err;
    if (entry && json_put(entry, SLICE("order"), json_true()) &&
        !catalog_set(broker->topics, &entry, 1, CATALOG_REPLACE, &err))
        log_warn("cannot mark %s as an order topic: %s", PRINTABLE(name), err.text);
    json_decref(entry);
}

static void take_answer(void *context, const struct registration_answer *answer)
{
    struct broker *broker = context;
    if (broker->hooks.on_master_found)
        broker->hooks.on_master_found(broker, answer->master_address, answer->master_ha_address);
    if (!role_is_master(broker->role))
        return;
    const char *name;
    json_t *value;
    json_object_foreach((json_t *)answer->order_topics, name, value)
        mark_ordered(broker, slice_of(name));
}

void routing_create(struct broker *broker)
{
    broker->routing = must_alloc(sizeof *broker->routing);
    pthread_mutex_init(&broker->routing->lock, NULL);
    settings_bind(broker->settings, &registration_settings, &broker->routing->config);
}

bool routing_check(struct broker *broker, struct error *err)
{
    const struct registration_config *config = &broker->routing->config;
    const struct server_config *server = &broker->server_config;
    if (!registration_config_has_name_servers(config) && tls_context_is_enforcing(server->tls_server) &&
        !server->tls_client)
        return settings_reject(
            broker->settings, "tls.server.mode", err,
            "the broker could not reach its own name server; set tls.enable=true and tls.client.trustCertPath too");
    return registration_config_check(config, broker->settings, err);
}

static bool start_own_name_server(struct broker *broker, struct error *err)
{
    struct routing *routing = broker->routing;
    struct namesrv_config *config = &routing->own_config;
    struct slice bind_address = slice_of(broker->config.bind_address);
    char kv_path[PATH_MAX];
    if (!file_path(kv_path, err, "%s/config/kvConfig.json", broker->store_config.root_dir) ||
        !setting_table_init(&namesrv_settings, config, err) ||
        !setting_table_set(&namesrv_settings, config, SLICE("bindAddress"), bind_address, err) ||
        !setting_table_set(&namesrv_settings, config, SLICE("kvConfigPath"), slice_of(kv_path), err))
        return false;
    config->port = broker->config.name_server_port;
    config->network = &broker->network;
    config->authorize = access_guard_name_server;
    config->authorize_context = broker;
    if (!namesrv_start(config, NULL, &routing->own, err))
        return false;
    struct host bound;
    bool is_everywhere = host_parse_ip(bind_address, &bound) && host_is_any(&bound);
    address_format(is_everywhere ? SLICE("127.0.0.1") : bind_address, namesrv_port(routing->own), routing->own_address);
    return settings_derive(broker->settings, "namesrvAddr", err, "%s", routing->own_address);
}

bool routing_open(struct broker *broker, struct error *err)
{
    struct routing *routing = broker->routing;
    if (!registration_config_has_name_servers(&routing->config) && !start_own_name_server(broker, err))
        return error_wrap(err, "no name server was given with -n, NAMESRV_ADDR or namesrvAddr, and the built-in one "
                               "(embeddedNamesrvPort) cannot start");
    address_format(slice_of(broker->config.advertised_address), broker->config.advertised_port, routing->address);
    address_format(slice_of(broker->config.advertised_address), broker->config.advertised_port + 1,
                   routing->ha_address);
    struct broker_identity identity = identity_of(broker);
    struct registration_hooks hooks = {.context = broker, .on_answer = take_answer};
    routing->registration = registration_create(broker->endpoint, &routing->config, &identity, &hooks);
    broker->writable_until_ms = write_deadline_ms(broker->config.permission, 0);
    settings_watch(broker->settings, take_settings, broker);
    return true;
}

bool routing_start(struct broker *broker, struct error *err)
{
    routing_update_topic(broker, SLICE(""));
    if (!registration_start(broker->routing->registration, err))
        return false;
    routing_wait(broker);
    return true;
}

void routing_stop(struct broker *broker)
{
    registration_stop(broker->routing->registration);
    namesrv_stop(broker->routing->own); /* It reads the settings and the users, which go next. */
    broker->routing->own = NULL;
}

void routing_destroy(struct broker *broker)
{
    struct routing *routing = broker->routing;
    registration_free(routing->registration);
    setting_table_free(&namesrv_settings, &routing->own_config);
    setting_table_free(&registration_settings, &routing->config);
    free(routing);
}

void routing_set_place(struct broker *broker, const struct route_place *place)
{
    publish_identity(broker, place);
}

static void put_topic(void *registration, const struct catalog_item *item)
{
    const struct topic_config *config = item->config;
    registration_put_topic(registration,
                           &(struct route_topic){item->name, config->read_queue_count, config->write_queue_count,
                                                 config->perm, config->sys_flag});
}

void routing_update_topic(struct broker *broker, struct slice name)
{
    struct registration *registration = broker->routing->registration;
    struct topic_config config;
    if (name.len == 0)
        catalog_each(broker->topics, put_topic, registration);
    else if (catalog_find(broker->topics, name, &config))
        put_topic(registration, &(struct catalog_item){.name = name, .config = &config});
    else
        registration_remove_topic(registration, name);
}

void routing_wait(struct broker *broker)
{
    registration_wait(broker->routing->registration, ROUTE_WAIT_MS);
}

const char *routing_address(const struct broker *broker)
{
    return broker->routing->address;
}

const char *routing_name_servers(const struct broker *broker)
{
    const char *list = broker->routing->config.name_servers;
    return list ? list : "";
}

bool routing_is_own_name_server(const struct broker *broker)
{
    return broker->routing->own != NULL;
}

struct registration *routing_registration(const struct broker *broker)
{
    return broker->routing->registration;
}
