/* The broker's place in the routes: what it tells the name servers, and its own name server if it was given none.
 * Threads: any, once routing_open has returned. */
#pragma once

#include "broker/broker.h"
#include "broker/routing/registration.h"

/* As a module's create, check and so on. routing_open needs the endpoint, and routing_start the topics. */
void routing_create(struct broker *broker);
MUST_CHECK bool routing_check(struct broker *broker, struct error *err);
MUST_CHECK bool routing_open(struct broker *broker, struct error *err);
MUST_CHECK bool routing_start(struct broker *broker, struct error *err);
void routing_stop(struct broker *broker);
void routing_destroy(struct broker *broker);

struct route_place {
    int64_t id; /* 0 is the master. */
    int64_t state_version;
    bool withdrawn;
    const char *ha_address; /* Copied. NULL keeps it. */
};

/* The broker starts as id 0. */
void routing_set_place(struct broker *broker, const struct route_place *place);

/* Takes up a topic's settings, or its absence. An empty name stands for all. */
void routing_update_topic(struct broker *broker, struct slice name);

/* Not on a selector. Waits, for a bounded time, until the name servers have been told of every change so far. */
void routing_wait(struct broker *broker);

/* "host:port" as clients reach this broker. */
const char *routing_address(const struct broker *broker);

/* "a;b", or empty while an address server has not answered. */
const char *routing_name_servers(const struct broker *broker);
bool routing_is_own_name_server(const struct broker *broker);

struct registration *routing_registration(const struct broker *broker);
