/* Subscription groups: their settings, and creating one on demand. broker->groups is their catalog.
 * Threads: any. Creating waits for the disk, so not on a selector. */
#pragma once

#include "broker/broker.h"
#include "broker/metadata/catalog.h"

struct group_config {
    int64_t broker_id, slow_broker_id; /* Where its consumers are told to pull next. */
    int32_t retry_queue_count, retry_times_max, sys_flag;
    bool may_consume, may_broadcast, notifies_members;
};

MUST_CHECK bool groups_open(struct broker *broker, struct error *err);

/* Both fail with RESP_GROUP_NOT_EXIST. groups_ensure creates an absent group if the settings allow. */
MUST_CHECK bool groups_require(struct broker *broker, struct slice name, struct group_config *config,
                               struct error *err);
MUST_CHECK bool groups_ensure(struct broker *broker, struct slice name, struct group_config *config, struct error *err);
