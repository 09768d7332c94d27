/* The replication module: a master's stream to its slaves, a slave's copy of log and metadata, and failover.
 * This header is all that other modules need of it.
 * Threads: any, between the module's `start` and `stop`. */
#pragma once

#include "broker/module.h"
#include "common/metrics/metrics.h"

extern const struct broker_module replication_module;

/* Adds the metrics of slaves' lag and of failover. */
void replication_scrape(struct broker *broker, struct scrape *scrape);

/* False, with the reason, while a slave does not follow, a master lacks slaves that the settings ask for, or failover
 * would not work. */
MUST_CHECK bool replication_check_health(struct broker *broker, struct error *err);
