/* How long requests take, by request code and response code.
 * Threads: any; no lock. */
#pragma once

#include "common/metrics/metrics.h"
#include "remoting/net/dispatcher.h"

struct latencies *latencies_create(void);
void latencies_free(struct latencies *latencies);

void latencies_count(struct latencies *latencies, const struct request *request, int32_t response_code,
                     int64_t elapsed_us);
void latencies_scrape(struct latencies *latencies, const struct dispatcher *dispatcher, struct scrape *scrape);
