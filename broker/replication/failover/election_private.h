/* Shared by the two halves of the election: candidate.c while the broker is no master, and reign.c while it is. */
#pragma once

#include "broker/replication/failover/election.h"

/* Each does what is due, and may submit a swap if election_may_swap allows. */
void candidate_act(struct election *election, int64_t now_ms);
void reign_act(struct election *election, int64_t now_ms);

void reign_end(struct election *election);

/* After a failure the record is read first, so that an outage does not pile up proposals. */
static inline bool election_may_swap(const struct election *election)
{
    return !election->is_busy && election->is_reachable;
}

void election_swap(struct election *election, const struct group *group, enum lease_change change, int64_t now_ms);

#define election_complain(election, ...) error_format(&(election)->trouble, ERR_UNAVAILABLE, 0, __VA_ARGS__)
