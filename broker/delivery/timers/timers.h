/* Timers: scans the wheel topic into a schedule, and fires from there. store/timers/ keeps what is pending.
 * Threads: the service's, but for the atomic members and `recalled`. */
#pragma once

#include "broker/delivery/service.h"
#include "broker/delivery/timers/recalled.h"
#include "store/timers/ledger.h"
#include "store/timers/schedule.h"

struct timers {
    struct service service;
    struct ledger ledger;
    struct schedule schedule;
    struct recalled recalled;
    bool has_imported;
    int64_t copies_end; /* The offset after the last timer that was copied forward. */
    _Atomic int64_t pending, delivered, recalls, next_due_ms;
};

extern const struct service_type timers_type;

struct timer_options timers_options(const struct broker *broker);

/* Requests 60 and 61. */
request_handler handle_timer_checkpoint, handle_timer_metrics;

MUST_CHECK bool timers_take_progress(struct broker *broker, struct slice body, struct error *err);

/* Request 370. */
request_handler handle_recall;
