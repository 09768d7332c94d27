/* Access control: who may send which request, by RocketMQ's ACL 2.0 or ACL 1.0. docs/security.md has the rules.
 * Threads: any, once the module has started. */
#pragma once

#include "broker/module.h"

extern const struct broker_module access_module;

/* For a slave: takes over the users and policies of the broker at `address`, ours or Java's. Waits for the network and
 * the disk. Does nothing without innerClientAuthenticationCredentials. */
MUST_CHECK bool access_copy_users(struct broker *broker, const char *address, int64_t timeout_ms, struct error *err);

/* Whether the user behind a producer's heartbeats may publish to `topic`. Anybody can join a producer group, so ask
 * this before showing a member a half message. True if nothing is enforced. */
bool access_producer_may_publish(struct broker *broker, struct connection *producer, struct slice topic);

/* For the name server inside a broker: passes the broker itself and administrators, or all if nothing is enforced. */
MUST_CHECK bool access_guard_name_server(void *broker, const struct request *request, struct error *err);
