/* doctor: a list of checks, each of which adds findings with their remedies. It changes nothing. */
#pragma once

#include "admin/cluster/catalog.h"

enum severity {
    SEVERITY_WARNING,
    SEVERITY_PROBLEM /* Messages are held up or at risk now. */
};

struct doctor {
    struct run *run;
    json_t *findings;

    /* What earlier checks learnt, for later ones. */
    json_t *brokers;  /* Of all name servers together. One that answers has its `runtime`. */
    json_t *serving;  /* Of each name, the first that answers. */
    json_t *progress; /* Of every group. */
    json_t *groups;   /* By name, the online ones as group_members_anywhere gives them, with `reports` by client id. */
};

void doctor_find(struct doctor *doctor, enum severity severity, const char *finding, const char *remedy);

/* For a request that failed: a check that could not run must not pass. */
void doctor_unchecked(struct doctor *doctor, const struct error *err);

/* In the order in which they must run. */
void doctor_check_name_servers(struct doctor *doctor);
void doctor_check_addresses(struct doctor *doctor);
void doctor_check_disks(struct doctor *doctor);
void doctor_check_replication(struct doctor *doctor);
void doctor_check_client_ids(struct doctor *doctor);
void doctor_check_subscriptions(struct doctor *doctor);
void doctor_check_queues(struct doctor *doctor);
void doctor_check_lag(struct doctor *doctor);
