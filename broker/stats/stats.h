/* The statistics module: counts what the broker does, logs each day's totals, and serves /metrics and /healthz.
 * Threads: any. */
#pragma once

#include "broker/module.h"
#include "broker/stats/traffic.h"

extern const struct broker_module stats_module;

struct traffic *stats_traffic(const struct broker *broker);

/* Messages a second into a topic, or with a group out to it, over the last minute. */
double stats_rate(const struct broker *broker, struct slice topic, struct slice group);

enum tally {
    TALLY_STORED,    /* Messages. */
    TALLY_DELIVERED, /* Messages. */
    TALLY_PULLS_FOUND,
    TALLY_PULLS_MISSED,
    TALLY_SENDS_FAILED,
    TALLIES
};

enum {
    RATE_SPANS = 3 /* About 10, 60 and 600 seconds. */
};

struct tally_report {
    int64_t now, this_morning, yesterday_morning; /* Running totals; a morning is local midnight. */
    double rates[RATE_SPANS];
};

void stats_report(const struct broker *broker, struct tally_report out[static TALLIES]);
