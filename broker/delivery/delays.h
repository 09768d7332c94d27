/* Delay levels. Each level is a queue of the schedule topic, in the order of due times, so all that is to remember is
 * how far each has been delivered: config/delayOffset.json, as in Java.
 * Threads: the service's, but for the atomic members. */
#pragma once

#include "broker/delivery/service.h"
#include "store/delay_levels.h"

struct delay_level {
    struct queue *queue;        /* NULL for a level beyond the table that has never had a message. */
    int64_t taken;              /* The next offset to put in the outbox. */
    int64_t seen_end;           /* Messages below this offset were stored before the present step read the clock. */
    int64_t capped_end, cap_ms; /* Messages below this offset are due by this time at the latest. */
    int64_t head_due_ms;        /* Of the message at `taken`; 0 if that is not known. */
};

struct delays {
    struct service service;
    struct delay_level levels[DELAY_LEVELS_MAX];
    int32_t level_count, first_served;
    _Atomic int64_t done[DELAY_LEVELS_MAX]; /* The next offset to deliver. */
    _Atomic int64_t delivered, next_due_ms;
};

extern const struct service_type delays_type;

/* Request 45. */
request_handler handle_delay_offsets;

MUST_CHECK bool delays_take_progress(struct broker *broker, struct slice body, struct error *err);
