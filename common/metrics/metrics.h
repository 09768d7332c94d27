/* Metrics as rows, and their text for Prometheus. Values live with their owners, in counters.h or anywhere else, and
 * are written out at a scrape, one metric after the other:
 *     scrape_begin(scrape, &messages_in);
 *     for (each topic)
 *         scrape_add(scrape, LABELS({"topic", name}, {"is_system", SLICE("false")}), value);
 * Threads: a scrape belongs to one thread; histogram_observe is for any. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/base/field.h"
#include "common/metrics/counters.h"

enum metric_kind {
    METRIC_COUNTER,
    METRIC_GAUGE,
    METRIC_HISTOGRAM
};

struct metric {
    const char *name;
    enum metric_kind kind;
    const char *help;
    int64_t divisor; /* If set, values and bounds are shown divided by it: count in µs, show in ms. */

    const int64_t *bounds; /* BUCKETS(): a histogram's upper bounds, ascending. */
    size_t bound_count;

    size_t offset; /* FIELD(), for scrape_add_fields. */
    enum field_type type;
};

// clang-format off
#define BUCKETS(...) .bounds = (const int64_t[]){__VA_ARGS__}, \
    .bound_count = sizeof((const int64_t[]){__VA_ARGS__}) / sizeof(int64_t)
#define LABELS(...) ((const struct label[]){__VA_ARGS__, {0}})
// clang-format on

/* A list of them ends with a NULL name, and may itself be NULL. */
struct label {
    const char *name;
    struct slice value; /* Any bytes. */
};

/* A histogram takes this many consecutive cells of a lane: its buckets, the overflow and the sum. */
#define HISTOGRAM_CELLS(bound_count) ((bound_count) + 2)

static inline size_t histogram_bucket(const struct metric *metric, int64_t value)
{
    size_t bucket = 0;
    while (bucket < metric->bound_count && value > metric->bounds[bucket])
        bucket++;
    return bucket;
}

static inline void histogram_observe(const struct metric *metric, counter_cell *cells, int64_t value)
{
    counter_add(&cells[histogram_bucket(metric, value)], 1);
    counter_add(&cells[metric->bound_count + 1], value);
}

/* How long requests take, in µs, under the name and the buckets of RocketMQ. */
extern const struct metric request_latency_metric;

enum {
    REQUEST_LATENCY_CELLS = HISTOGRAM_CELLS(9),
    HISTOGRAM_CELLS_MAX = 32
};

/* All zeros is a new one. */
struct scrape {
    struct buffer text, common_labels;
    const struct metric *metric;
    bool described;
};

void scrape_free(struct scrape *scrape);

/* Labels for every series that follows. */
void scrape_add_common(struct scrape *scrape, const struct label *labels);

/* Once a scrape for each metric. One that gets no series is left out. */
void scrape_begin(struct scrape *scrape, const struct metric *metric);
void scrape_add(struct scrape *scrape, const struct label *labels, int64_t value);

/* Both add nothing if nothing was observed. `cells` is laid out as in a lane. */
void scrape_add_cells(struct scrape *scrape, const struct label *labels, const int64_t *cells);
void scrape_add_histogram(struct scrape *scrape, const struct label *labels, const struct counters *counters,
                          size_t first_cell);

/* One series for each row, from the member of `values` that it names. */
void scrape_add_fields(struct scrape *scrape, const struct metric *rows, size_t count, const struct label *labels,
                       const void *values);

/* The process's CPU time, memory, descriptors and start time, under Prometheus's usual names. */
void scrape_add_process(struct scrape *scrape);
