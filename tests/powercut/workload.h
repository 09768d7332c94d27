/* One seeded life of a store: work, disasters and restarts, with a verdict after each start. */
#pragma once

#include "common/base/compiler.h"

/* Returns NULL if every promise held, and otherwise the first complaint. */
const char *workload_run(uint64_t seed, bool is_verbose);

extern struct workload_totals {
    uint64_t power_cuts, kills, cut_recoveries, messages, refusals, expiries;
} workload_totals;
