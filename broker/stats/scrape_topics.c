/* The metrics by topic and group: traffic and lag. */
#include "broker/metadata/groups.h"
#include "broker/metadata/topics.h"
#include "broker/stats/backlog.h"
#include "broker/stats/scrape.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/system/clock.h"

enum {
    STORE_TIMES_BUDGET_MS = 2000 /* A cold disk may not make a scrape time out: later groups go without their ages. */
};

struct slice label_is_system(const struct broker *broker, struct slice topic, struct slice group)
{
    return label_of_bool(topic_is_system(topic) || topics_is_reserved(broker, topic) ||
                         slice_starts_with(group, SLICE("CID_RMQ_SYS_")));
}

/* Traffic */

// clang-format off
static const struct metric
    messages_in = {.name = "rocketmq_messages_in_total", METRIC_COUNTER, "Messages stored."},
    bytes_in = {.name = "rocketmq_throughput_in_total", METRIC_COUNTER, "Bytes of the records stored."},
    messages_out = {.name = "rocketmq_messages_out_total", METRIC_COUNTER, "Messages given to consumers."},
    bytes_out = {.name = "rocketmq_throughput_out_total", METRIC_COUNTER, "Bytes of the records given to consumers."},
    dead_letters = {.name = "rocketmq_send_to_dlq_messages_total", METRIC_COUNTER, "Messages that a group gave up on."};
// clang-format on

struct pass {
    struct broker *broker;
    struct scrape *scrape;
};

static void add_inflow(void *context, const struct flow_view *flow)
{
    const struct pass *pass = context;
    bool is_delayed = slice_equal(flow->topic, TOPIC_SCHEDULE) || slice_equal(flow->topic, TOPIC_TIMER);
    struct slice is_system = label_is_system(pass->broker, flow->topic, SLICE(""));
    for (size_t in_transaction = 0; in_transaction < 2; in_transaction++) {
        const int64_t *cells = flow->sizes[in_transaction];
        int64_t count = 0;
        for (size_t i = 0; i < SIZE_CELLS - 1; i++)
            count += cells[i];
        const char *type = in_transaction ? "transaction" : is_delayed ? "delay" : "normal";
        const struct label *labels =
            LABELS({"is_system", is_system}, {"message_type", slice_of(type)}, {"topic", flow->topic});
        if (pass->scrape->metric == &message_size_metric)
            scrape_add_cells(pass->scrape, labels, cells);
        else if (count > 0)
            scrape_add(pass->scrape, labels, pass->scrape->metric == &messages_in ? count : cells[SIZE_CELLS - 1]);
    }
}

static void add_dead_letters(void *context, const struct flow_view *flow)
{
    const struct pass *pass = context;
    if (!slice_starts_with(flow->topic, DEAD_LETTER_PREFIX))
        return;
    struct slice group = slice_skip(flow->topic, DEAD_LETTER_PREFIX.len);
    scrape_add(pass->scrape,
               LABELS({"consumer_group", group}, {"is_system", label_is_system(pass->broker, flow->topic, group)},
                      {"topic", flow->topic}),
               flow->total.messages);
}

static void add_outflow(void *context, const struct flow_view *flow)
{
    const struct pass *pass = context;
    scrape_add(pass->scrape,
               LABELS({"consumer_group", flow->group},
                      {"is_system", label_is_system(pass->broker, flow->topic, flow->group)}, {"topic", flow->topic}),
               pass->scrape->metric == &messages_out ? flow->total.messages : flow->total.bytes);
}

void scrape_traffic(struct broker *broker, struct scrape *scrape)
{
    static const struct {
        const struct metric *metric;
        enum direction direction;
        void (*add)(void *context, const struct flow_view *flow);
    } rows[] = {
        {&messages_in, DIRECTION_IN, add_inflow},         {&bytes_in, DIRECTION_IN, add_inflow},
        {&message_size_metric, DIRECTION_IN, add_inflow}, {&dead_letters, DIRECTION_IN, add_dead_letters},
        {&messages_out, DIRECTION_OUT, add_outflow},      {&bytes_out, DIRECTION_OUT, add_outflow},
    };
    for (size_t i = 0; i < ARRAY_LEN(rows); i++) {
        scrape_begin(scrape, rows[i].metric);
        traffic_each(stats_traffic(broker), rows[i].direction, rows[i].add, &(struct pass){broker, scrape});
    }
}

/* Lag */

enum lag_figure {
    LAG,
    READY,
    IN_FLIGHT,
    LAG_AGE,
    READY_AGE,
    LAG_FIGURES
};

// clang-format off
static const struct metric lag_metrics[LAG_FIGURES] = {
    {.name = "rocketmq_consumer_lag_messages", METRIC_GAUGE, "Stored messages that the group has not committed."},
    {.name = "rocketmq_consumer_ready_messages", METRIC_GAUGE, "Stored messages that the group has not pulled."},
    {.name = "rocketmq_consumer_inflight_messages", METRIC_GAUGE, "Messages pulled and not yet committed."},
    {.name = "rocketmq_consumer_lag_latency_milliseconds", METRIC_GAUGE, "Age of the oldest message not committed."},
    {.name = "rocketmq_consumer_queueing_latency_milliseconds", METRIC_GAUGE, "Age of the oldest message not pulled."},
};
// clang-format on

struct lag {
    char *topic, *group;
    int64_t figures[LAG_FIGURES];
    bool has_ages;
};

struct lags {
    struct broker *broker;
    int64_t ages_until_ms;
    struct lag *items;
    size_t count, capacity;
};

static int64_t age_ms(const struct backlog *backlog, int64_t offset)
{
    int64_t store_ms = backlog_store_ms(backlog, offset);
    return store_ms ? clock_wall_ms() - store_ms : 0;
}

static void add_queue_lag(struct lag *lag, const struct backlog *backlog)
{
    /* What has expired can no longer be consumed, so it does not count. */
    int64_t committed = MIN(MAX(backlog->committed, backlog->min), backlog->max);
    int64_t pulled = MIN(MAX(backlog->pulled, committed), backlog->max);
    lag->figures[LAG] += backlog->max - committed;
    lag->figures[READY] += backlog->max - pulled;
    lag->figures[IN_FLIGHT] += pulled - committed;
    if (!lag->has_ages)
        return;
    int64_t lag_ms = age_ms(backlog, committed), ready_ms = pulled == committed ? lag_ms : age_ms(backlog, pulled);
    lag->figures[LAG_AGE] = MAX(lag->figures[LAG_AGE], lag_ms);
    lag->figures[READY_AGE] = MAX(lag->figures[READY_AGE], ready_ms);
}

static void measure_lag(void *context, struct slice topic, struct slice group)
{
    struct lags *lags = context;
    struct topic_config config;
    if (!catalog_find(lags->broker->topics, topic, &config) || !catalog_find(lags->broker->groups, group, NULL))
        return;
    lags->items = must_reserve(lags->items, &lags->capacity, lags->count + 1, sizeof *lags->items);
    struct lag *lag = &lags->items[lags->count++];
    *lag = (struct lag){must_copy(topic), must_copy(group), .has_ages = clock_monotonic_ms() < lags->ages_until_ms};
    for (int32_t id = 0; id < config.read_queue_count; id++) {
        struct backlog backlog = backlog_of(lags->broker, &(struct offset_key){topic, group, id});
        add_queue_lag(lag, &backlog);
    }
}

/* By the stored offsets, so a group that is offline counts too. */
void scrape_lag(struct broker *broker, struct scrape *scrape)
{
    struct lags lags = {.broker = broker, .ages_until_ms = clock_monotonic_ms() + STORE_TIMES_BUDGET_MS};
    offsets_each(broker->offsets, SLICE(""), SLICE(""), measure_lag, &lags);
    for (enum lag_figure figure = 0; figure < LAG_FIGURES; figure++) {
        scrape_begin(scrape, &lag_metrics[figure]);
        for (size_t i = 0; i < lags.count; i++) {
            struct slice topic = slice_of(lags.items[i].topic), group = slice_of(lags.items[i].group);
            if (figure >= LAG_AGE && !lags.items[i].has_ages)
                continue;
            scrape_add(scrape,
                       LABELS({"consumer_group", group},
                              {"is_retry", label_of_bool(slice_starts_with(topic, RETRY_PREFIX))},
                              {"is_system", label_is_system(broker, topic, group)}, {"topic", topic}),
                       lags.items[i].figures[figure]);
        }
    }
    for (size_t i = 0; i < lags.count; i++) {
        free(lags.items[i].topic);
        free(lags.items[i].group);
    }
    free(lags.items);
}
