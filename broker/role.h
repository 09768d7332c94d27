/* Whether the broker is the master, and the gate that keeps writes out while it is not.
 * A broker starts as a slave and leads once its modules have started, unless a module has called role_manage.
 * Threads: any; role_lead and role_follow one at a time. */
#pragma once

#include "broker/broker.h"

struct role *role_create(struct broker *broker);
void role_free(struct role *role);

/* For a module that decides by itself when to call role_lead. Call it by `start`. */
void role_manage(struct role *role);
bool role_is_managed(const struct role *role);

/* Runs the modules' `lead`, then admits clients' writes. A failure leaves a slave. */
MUST_CHECK bool role_lead(struct role *role, struct error *err);

/* Refuses clients' writes, runs the modules' `follow`, and fails the answers that wait for their records to settle.
 * Nothing is appended once it has returned. Does nothing on a slave. */
void role_follow(struct role *role);

/* role_follow, but the writes under way get a moment to reach the replicas, and so to succeed. */
void role_resign(struct role *role);

/* For a module's `follow`: whether the replicas that writes wait for have the log this far, after that moment if there
 * is one. What they lack may be cut, so no progress that counts on it may be saved. */
bool role_drain_to(const struct role *role, int64_t log_offset);

/* role_resign for good: the broker is stopping. */
void role_retire(struct role *role);
bool role_is_retired(const struct role *role);

bool role_is_master(const struct role *role);

/* Changes whenever the broker stops leading. */
uint64_t role_epoch(const struct role *role);

/* How far the log has settled for writes of `epoch`. After the epoch's end the log may be cut, so this stands still. */
int64_t role_settled_offset(struct role *role, uint64_t epoch);

enum writer {
    WRITER_CLIENT,
    WRITER_MODULE
};

/* Around every append. Fails with ERR_UNAVAILABLE on a slave. Handlers of clients' requests also put it around their
 * use of a module's state, which `follow` then cannot take away under them. It nests. */
MUST_CHECK bool role_enter(struct role *role, enum writer writer, struct error *err);
void role_leave(struct role *role);

/* From this monotonic time on role_enter refuses clients, as another broker may have been elected. That holds also
 * while the thread that would call role_follow is paused or waits for the disk. INT64_MAX, as at the start, is never.
 */
void role_set_mandate_end_ms(struct role *role, int64_t end_ms);

/* How long a write waits for replicas; 0 if it does not. */
int32_t role_replica_wait_ms(const struct role *role);
void role_set_replica_wait_ms(struct role *role, int32_t wait_ms);

/* Whether too few replicas are connected for that wait to be of use. */
bool role_lacks_replicas(const struct role *role);
void role_set_lacks_replicas(struct role *role, bool lacks);

/* Under failover a log may end in records that the group never confirmed, and a start shows them all. So a broker that
 * is not the master serves no pull until its master, or its own election, has vouched for them. */
bool role_log_is_vouched_for(const struct role *role);
void role_vouch_for_log(struct role *role);

/* Under failover a write that has not settled may be cut from the log. So none is answered before that, even with
 * WAIT=false, and one that waits too long gets an error: clients take codes 10 and 12 for "stored". Call it by `start`.
 */
void role_make_strict(struct role *role);
bool role_is_strict(const struct role *role);
