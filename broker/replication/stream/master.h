/* The master's side of replication: the port, one thread for each slave, and telling the store how far its log is
 * replicated. Without a slave it has no thread, and costs an append nothing.
 * Threads: any. master_open and master_close alternate, on one thread at a time. */
#pragma once

#include "broker/replication/config.h"
#include "broker/replication/stream/quorum.h"
#include "broker/replication/stream/terms.h"
#include "common/system/address.h"

struct master_hooks {
    void *context;
    /* A slave has come, caught up for the first time, or gone. No lock is held. May be NULL. */
    void (*on_change)(void *context);
};

struct master;

/* Takes the port, but accepts nothing before master_listen. */
MUST_CHECK bool master_create(struct broker *broker, const struct replication_config *config,
                              const struct master_hooks *hooks, struct master **out, struct error *err);

/* Has the first selector accept. Everybody is turned away while the master is not open. */
void master_listen(struct master *master);

/* Before master_listen, or else after the endpoint has stopped. Accepts NULL. */
void master_free(struct master *master);

/* All that the log holds now counts as replicated, and nothing more before master_await. `terms` is NULL without
 * failover; it is borrowed, and must not change, until master_close. */
void master_open(struct master *master, const struct terms *terms);

/* Ends every stream, and waits for that. The store's replicated offset is left to the caller. */
void master_close(struct master *master);

/* Whatever is appended after this returns settles only once `quorum` has it. */
void master_await(struct master *master, const struct quorum *quorum);

/* Whether too few slaves are connected and near enough for the quorum's `any_count`. */
bool master_lacks_slaves(struct master *master);

struct master_status {
    struct followers followers;
    struct slave_details {
        char address[HOST_TEXT_BYTES];
        int64_t sent, bytes_per_second;
    } details[FOLLOWERS_MAX];
};

void master_status(struct master *master, struct master_status *out);
