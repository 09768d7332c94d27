/* Keeps a slave's topics, groups, consumer offsets, and delay and timer progress in step with its master's, on a thread
 * of its own, so that a slow answer never holds up the log.
 * Threads: any. */
#pragma once

#include "broker/broker.h"

struct copier;

/* One that `may_take_over` copies more often. */
MUST_CHECK bool copier_start(struct broker *broker, bool may_take_over, struct copier **out, struct error *err);

/* Accepts NULL. */
void copier_free(struct copier *copier);

/* Copies now, and then regularly. An empty address is a master that no name server knows. */
void copier_follow(struct copier *copier, const char *address);

/* Once this has returned, nothing more is changed. It does not wait for an answer of the master. */
void copier_halt(struct copier *copier);

/* Copies now, as when the master's topics or groups have changed. */
void copier_wake(struct copier *copier);

/* While halted: copies once on this thread, and gives up soon. */
void copier_copy_once(struct copier *copier, const char *address);

/* While halted: takes the present consumer offsets as holding no progress of this slave's own. */
void copier_forget_progress(struct copier *copier);

/* False, with the reason, if the last round failed. */
MUST_CHECK bool copier_is_well(struct copier *copier, struct error *err);
