/* Blocking JSON calls to etcd's HTTP gateway: endpoints, TLS, the login, and one kept connection.
 * Threads: one at a time, and no selector. */
#pragma once

#include "broker/replication/config.h"
#include "common/json/json.h"

struct gateway;

/* For the setting: URL[,URL], each http or https with a port. */
MUST_CHECK bool gateway_check_endpoints(struct slice list, struct error *err);

/* Contacts nobody. Borrows `config`. */
MUST_CHECK bool gateway_create(const struct etcd_config *config, int64_t call_limit_ms, struct gateway **out,
                               struct error *err);
void gateway_free(struct gateway *gateway);

/* Takes over `request`. After a failure, the next call goes to the next endpoint. */
MUST_CHECK bool gateway_call(struct gateway *gateway, const char *path, json_t *request, json_t **answer,
                             struct error *err);
