/* Parked pulls: holds a pull that found nothing until its queue has news or its deadline passes.
 * Threads: one set for each selector, touched by that selector alone, unless a function says "any thread". */
#pragma once

#include "broker/broker.h"

/* A pull, and how far it has got. */
struct pull_progress {
    struct request *request;
    struct queue *queue;
    int64_t offset;      /* Past the entries that its filter has turned down. */
    int64_t deadline_ms; /* Monotonic. */
};

/* Tries a parked pull again. Returns true if it is still waiting, which it may not be once `is_last`. */
typedef bool pull_retry(struct broker *broker, struct pull_progress *pull, bool is_last);

struct parked *parked_create(struct broker *broker, struct selector *selector, pull_retry *retry);

/* After the selector has stopped and its connections have closed. */
void parked_free(struct parked *set);

/* Any thread. Keeps a copy of the request. Fails when maxParkedPulls are waiting. */
MUST_CHECK bool parked_add(struct parked *set, const struct pull_progress *pull, struct error *err);

void parked_drop(struct connection *connection);

/* Any thread: `queue` has news. */
void parked_wake(struct parked *set, struct queue *queue);

/* Any thread: has every parked pull of the broker tried again, after a reset of offsets or a deletion. */
void parked_wake_all(struct broker *broker);
