/* Messages in and out, by topic and by group, with the minute, hour and day windows of RocketMQ's statistics.
 * A thread counts in a lane of its own, for one uncontended lock a batch. Whoever reads first moves the lanes' counts
 * into the main table, by swapping a pointer: so no reader, however slow, holds up a send.
 * Threads: any. Time is handed in, and is monotonic. */
#pragma once

#include "common/metrics/metrics.h"
#include "store/store.h"

enum {
    TRAFFIC_TICK_MS = 10000,
    TRAFFIC_FLOWS_MAX = 500000, /* Further topics and pairs count only in the totals. One idle for a day is dropped. */
    SIZE_CELLS = HISTOGRAM_CELLS(6)
};

extern const struct metric message_size_metric;

struct amount {
    int64_t messages, bytes;
};

enum direction {
    DIRECTION_IN,
    DIRECTION_OUT,
    DIRECTIONS
};

struct traffic;

struct traffic *traffic_create(int64_t now_ms);
void traffic_free(struct traffic *traffic);

void traffic_count_stored(struct traffic *traffic, const struct append *appends, size_t count);
void traffic_count_pulled(struct traffic *traffic, struct slice topic, struct slice group, struct amount amount);

/* Every TRAFFIC_TICK_MS: moves the windows on. */
void traffic_tick(struct traffic *traffic, int64_t now_ms);

/* An empty topic or group matches all. The broker's totals stay. */
void traffic_forget(struct traffic *traffic, struct slice topic, struct slice group);

enum period {
    PERIOD_MINUTE,
    PERIOD_HOUR,
    PERIOD_DAY,
    PERIODS
};

/* Ends now. It is shorter than its period by up to one step: 10 seconds, 10 minutes or an hour. */
struct window {
    struct amount amount;
    int64_t elapsed_ms; /* At least a second. */
};

/* What went into `topic`, or out to `group`; with an empty topic, the broker's. False if nothing was counted. */
bool traffic_windows(struct traffic *traffic, enum direction direction, struct slice topic, struct slice group,
                     int64_t now_ms, struct window out[static PERIODS]);

/* Since the start. */
struct amount traffic_total(struct traffic *traffic, enum direction direction);

struct flow_view {
    struct slice topic, group; /* The group is empty for DIRECTION_IN. */
    struct amount total;
    const int64_t (*sizes)[SIZE_CELLS]; /* Two histograms: of plain records, and of transactions' records. */
};

/* `visit` must not call back into this file. */
void traffic_each(struct traffic *traffic, enum direction direction,
                  void (*visit)(void *context, const struct flow_view *flow), void *context);
