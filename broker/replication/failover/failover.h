/* Automatic failover: runs the election on a thread of its own against etcd, and carries out what it decides on the
 * role, the two ends of the stream and the routes.
 * Threads: any. The status never waits for etcd. */
#pragma once

#include "broker/replication/config.h"
#include "broker/replication/failover/group.h"
#include "broker/replication/stream/master.h"
#include "broker/replication/stream/slave.h"

struct failover;

/* Also makes the two ends, which it owns. Nothing is decided before failover_run. */
MUST_CHECK bool failover_create(struct broker *broker, const struct replication_config *config, const char *ha_address,
                                struct failover **out, struct error *err);
MUST_CHECK bool failover_run(struct failover *failover, struct error *err);

/* After the endpoint has stopped. A master gives up its lease, so that a slave takes over at once. Accepts NULL. */
void failover_free(struct failover *failover);

struct master *failover_master(const struct failover *failover);
struct slave *failover_slave(const struct failover *failover);

/* As of the election's last step. */
struct failover_status {
    struct group_view view;
    uint64_t token; /* Ours. */
    bool is_leading, is_serving, is_reachable;
    int64_t terms_begun;
    struct error trouble; /* An empty text is none. */
};

void failover_status(struct failover *failover, struct failover_status *out);

/* False, with the reason, while fewer than minInSyncReplicas copies would get a write. */
MUST_CHECK bool failover_check_replicas(struct failover *failover, struct error *err);

/* Not on a selector. They return once the step has begun; the status shows how it ends. See election.h. */
MUST_CHECK bool failover_hand_over(struct failover *failover, int64_t id, struct error *err);
MUST_CHECK bool failover_force(struct failover *failover, struct error *err);
