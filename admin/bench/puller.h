/* Consumes as a push consumer does: each group joins by heartbeat and keeps one pull of 32 in flight for each queue.
 * It checks every record's place and checksum, and that each message of this run arrives exactly once. */
#pragma once

#include "admin/bench/trial.h"

struct puller;

/* Connects, joins and finds where to start. A failure shows in the trial's load. */
struct puller *puller_create(struct trial *trial);
void puller_free(struct puller *puller);

/* The first call sends the first pulls; later ones keep the groups alive. */
void puller_tick(struct puller *puller);
