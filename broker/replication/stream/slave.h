/* The slave's side of replication: one thread that connects to the master, takes its log, and tries again when that
 * fails. It has the metadata copied for as long as the two logs agree.
 * Threads: any. */
#pragma once

#include "broker/replication/config.h"
#include "broker/replication/stream/terms.h"
#include "common/system/address.h"

struct slave_target {
    char address[ADDRESS_TEXT_BYTES], ha_address[ADDRESS_TEXT_BYTES]; /* An empty ha_address is nobody. */
    int64_t id;                                                       /* Our own. */
    int64_t term;                                                     /* These two are 0 without failover. */
    uint64_t group;
};

/* For failover; they run on the slave's thread. */
struct slave_hooks {
    void *context;
    uint64_t token;
    const struct terms *terms; /* While there is a target, only adopt_terms changes them. */
    bool (*adopt_terms)(void *context, const struct terms *terms, struct error *err);
    bool (*on_caught_up)(void *context, struct error *err);
    void (*on_lost)(void *context);
};

struct slave;

/* `hooks` is NULL without failover. */
MUST_CHECK bool slave_start(struct broker *broker, const struct replication_config *config,
                            const struct slave_hooks *hooks, struct slave **out, struct error *err);

/* Accepts NULL. */
void slave_free(struct slave *slave);

/* Does nothing if the target is the same. Does not wait. */
void slave_follow(struct slave *slave, const struct slave_target *target);

/* Follows nobody. Once it has returned, log and metadata stay as they are. */
void slave_halt(struct slave *slave);

/* After slave_halt: takes the last metadata from a master that has handed over, if it answers at once. */
void slave_copy_from(struct slave *slave, const char *address);

/* After a term as the master: the offsets committed meanwhile are not progress to hand to the next one. */
void slave_forget_progress(struct slave *slave);

struct slave_status {
    struct slave_target target;
    bool is_following, lacks_metadata;
    struct error trouble; /* Why it does not follow, or why it lacks them. */
    int64_t master_end, bytes_per_second;
    int64_t heard_ms, reported_ms; /* Monotonic, or 0. */
};

void slave_status(struct slave *slave, struct slave_status *out);
