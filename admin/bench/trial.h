/* One run of the load generator: what was asked for, and what has happened so far. Its parts share it. */
#pragma once

#include "admin/bench/histogram.h"
#include "admin/bench/load.h"

enum workload {
    WORKLOAD_SEND,
    WORKLOAD_DELIVER,
    WORKLOAD_PULL,
    WORKLOAD_ROUTE,
};

/* In the order of the --kind flag's choices. */
enum message_kind {
    KIND_PLAIN,
    KIND_DELAY,
    KIND_TIMER,
    KIND_TRANSACTION,
};

/* A zero bound or rate is none. */
struct plan {
    enum workload workload;
    enum message_kind kind;
    struct slice topic;
    int64_t queues, connections, window, body_bytes;
    int64_t count, duration_ns, report_every_ns;
    int64_t rate, burst, ahead, delay_ms;
    int64_t groups, idle_connections, match_tenths;
};

/* What every body starts with. */
struct stamp {
    uint64_t trial_id;
    int64_t sequence, started_ns;
};

/* The message's `level` property, which SQL filters test. Each queue gets every level equally often. */
static inline int64_t stamp_level(const struct plan *plan, int64_t sequence)
{
    return sequence / plan->queues % 10;
}

struct tally {
    int64_t done; /* Messages acknowledged, received or pulled, or routes, as the workload goes. */
    int64_t errors, early;
    struct histogram answers, receipts;
};

struct trial {
    struct plan plan;
    struct load load;
    uint64_t id;
    int64_t start_ns, progress_ns;
    bool ending;         /* No new work is begun. */
    int64_t in_flight;   /* Requests whose answer the end must wait for: not parked pulls. */
    int64_t begun;       /* Also the sequence number of the next message. */
    int64_t undelivered; /* Messages that were sent, and neither refused nor received. */
    struct tally recent, total;
    struct error first_error;
};

/* Counts an error that the run goes on after. */
void trial_count_error(struct trial *trial, const char *format, ...) PRINTF_LIKE(2, 3);
void trial_count_refusal(struct trial *trial, const char *request, const struct frame *answer);

/* An answer_handler for setting up, whose context is the trial: it ends the load on any answer but success. */
answer_handler trial_require_success;

/* Creates the topic unless the broker has it. */
MUST_CHECK bool trial_ensure_topic(struct trial *trial, struct link *link, struct slice topic, int64_t queues);

/* Prints the period since the last call as one line, or just adds it to the total. */
void trial_close_period(struct trial *trial, int64_t period_ns, bool print);
void trial_print_total(struct trial *trial, int64_t cpu_ns);
