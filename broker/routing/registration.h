/* Keeps this broker in the routes of every name server, ours or Java's: all topics every few seconds and after a
 * reconnect, changed ones at once. Each name server has its own call, so a dead one delays no other.
 * Ownership: it keeps its own copy of the identity and the topics. Endpoint and config are borrowed.
 * Threads:   any. Only _wait and _stop block. Its lock is taken last, so call it under any lock of yours.
 * Order:     create, put the topics, start, wait ... stop, endpoint_stop, free. */
#pragma once

#include "common/settings/settings.h"
#include "remoting/net/endpoint.h"
#include "remoting/protocol/register.h"

struct registration_config {
    char *_Atomic name_servers;
    int32_t period_ms, timeout_ms;
    bool always_whole;
    bool discover;
    char *discovery_host, *discovery_group;
    int32_t discovery_period_ms;
};

/* Has namesrvAddr. */
extern const struct setting_table registration_settings;

/* For a daemon_program's `complete`. */
MUST_CHECK bool registration_config_check(const struct registration_config *config, const struct settings *settings,
                                          struct error *err);

/* False if there is neither a list nor an address server to ask for one. */
bool registration_config_has_name_servers(const struct registration_config *config);

struct broker_identity {
    const char *cluster, *name, *address, *ha_address; /* An address is "host:port", as peers reach it. */
    int64_t id;                                        /* 0 is the master. */
    int64_t state_version;                             /* Of two holders of an id, the higher one stays. */
    int32_t permission;                                /* brokerPermission: masks each topic's read and write bits. */
    bool withdrawn;                                    /* Leave the routes, and stay out. */
};

/* Borrowed. The addresses are empty for a master, and for a slave whose master is absent. */
struct registration_answer {
    struct slice master_address, master_ha_address;
    const json_t *order_topics; /* An object whose keys are topics, or NULL. */
};

struct registration_hooks {
    void *context;
    /* May be NULL. Runs on the registration's thread, with no lock held, after each success. */
    void (*on_answer)(void *context, const struct registration_answer *answer);
};

struct registration;

struct registration *registration_create(struct endpoint *endpoint, const struct registration_config *config,
                                         const struct broker_identity *identity,
                                         const struct registration_hooks *hooks);
MUST_CHECK bool registration_start(struct registration *registration, struct error *err);

/* Unregisters, and waits up to a second for that. Both accept NULL. */
void registration_stop(struct registration *registration);
void registration_free(struct registration *registration);

/* Each does nothing if nothing differs. */
void registration_set_identity(struct registration *registration, const struct broker_identity *identity);
void registration_put_topic(struct registration *registration, const struct route_topic *topic);
void registration_remove_topic(struct registration *registration, struct slice name);

/* Not on a selector. Waits until the name servers that answer have all that was put so far, or the attempts have
 * failed. Returns whether at least one has it. */
bool registration_wait(struct registration *registration, int64_t timeout_ms);

/* Call from the endpoint's on_close, for every connection. */
void registration_connection_closed(struct registration *registration, const struct connection *connection);

/* For settings_watch: takes up a new namesrvAddr. */
void registration_settings_changed(void *registration);

struct registration_status {
    size_t name_servers, registered;
};

struct registration_status registration_status(struct registration *registration);
