/* The broker's metrics, by subject, under RocketMQ's names and labels.
 * Threads: the exporter's. */
#pragma once

#include "broker/stats/stats.h"

void scrape_traffic(struct broker *broker, struct scrape *scrape);
void scrape_lag(struct broker *broker, struct scrape *scrape);
void scrape_clients(struct broker *broker, struct scrape *scrape);
void scrape_state(struct broker *broker, struct scrape *scrape);

static inline struct slice label_of_bool(bool value)
{
    return value ? SLICE("true") : SLICE("false");
}

/* The label is_system. Either name may be empty. */
struct slice label_is_system(const struct broker *broker, struct slice topic, struct slice group);
