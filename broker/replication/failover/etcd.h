/* A group's record and lease in etcd, through its v3 HTTP gateway, on one kept connection.
 * Reads are linearizable, which is etcd's default. A request that failed may still take effect later.
 * Threads: one at a time, and no selector. */
#pragma once

#include "broker/replication/config.h"
#include "broker/replication/failover/group.h"

struct etcd;

/* Contacts nobody. Borrows `config`. */
MUST_CHECK bool etcd_create(const struct etcd_config *config, const char *cluster, const char *broker_name,
                            int64_t lease_ms, struct etcd **out, struct error *err);
void etcd_free(struct etcd *etcd);

/* Asks one endpoint, and after a failure the next one next time. */
MUST_CHECK bool etcd_exchange(struct etcd *etcd, const struct group_request *request, struct group_view *out,
                              struct error *err);
