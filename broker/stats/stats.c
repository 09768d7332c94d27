#include "broker/stats/stats.h"

#include <inttypes.h>

#include "broker/replication/replication.h"
#include "broker/stats/latencies.h"
#include "broker/stats/scrape.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "common/system/thread.h"
#include "remoting/http/exporter.h"
#include "remoting/net/probe.h"

enum {
    DEFAULT_METRICS_PORT = 5557,
    PROBE_MS = 3000,
    HISTORY = 600 * 1000 / TRAFFIC_TICK_MS + 1
};

struct sample {
    int64_t at_ms, tallies[TALLIES];
};

struct stats {
    struct exporter_config exporter_config;
    struct exporter *exporter;
    struct traffic *traffic;
    struct latencies *latencies; /* NULL unless metrics are exported. */
    struct counters events;      /* By enum tally, for those that `traffic` lacks. */
    struct chore ticker;
    int64_t next_tick_ms;

    pthread_mutex_t lock; /* Guards all below. */
    struct sample history[HISTORY], this_morning, yesterday_morning;
    size_t newest;
    int day;
};

/* Counting */

/* The sends of one read are stored together and then answered one by one, so they share one reading of the clock. */
static _Thread_local int64_t stored_us;

static void count_event(struct stats *stats, enum tally tally)
{
    counter_add(&counters_lane(&stats->events, TALLIES)[tally], 1);
}

static void on_stored(struct broker *broker, const struct append *appends, size_t count)
{
    traffic_count_stored(broker->stats->traffic, appends, count);
    stored_us = 0;
}

static void on_pulled(struct broker *broker, struct slice group, struct slice topic, size_t count, size_t bytes)
{
    traffic_count_pulled(broker->stats->traffic, topic, group, (struct amount){(int64_t)count, (int64_t)bytes});
}

static void on_answered(struct broker *broker, const struct request *request, int32_t response_code)
{
    struct stats *stats = broker->stats;
    int32_t code = request->frame.code;
    bool is_send = code_is_send(code);
    if (is_send && response_code != RESP_SUCCESS)
        count_event(stats, TALLY_SENDS_FAILED);
    else if (code == REQ_PULL || code == REQ_LITE_PULL)
        count_event(stats, response_code == RESP_SUCCESS ? TALLY_PULLS_FOUND : TALLY_PULLS_MISSED);
    if (!stats->latencies)
        return;
    if (!is_send || response_code != RESP_SUCCESS || stored_us < request->received_us)
        stored_us = clock_monotonic_us();
    latencies_count(stats->latencies, request, response_code, stored_us - request->received_us);
}

/* Rates and daily totals */

static struct sample take_sample(struct stats *stats)
{
    struct sample sample = {.at_ms = clock_monotonic_ms()};
    for (enum tally tally = 0; tally < TALLIES; tally++)
        sample.tallies[tally] = counters_sum(&stats->events, tally);
    sample.tallies[TALLY_STORED] = traffic_total(stats->traffic, DIRECTION_IN).messages;
    sample.tallies[TALLY_DELIVERED] = traffic_total(stats->traffic, DIRECTION_OUT).messages;
    return sample;
}

/* The local date as YYYYMMDD, and how long it still lasts on a day of 24 hours. */
static int local_day(int64_t *left_ms)
{
    int64_t now_ms = clock_wall_ms();
    struct tm local;
    localtime_r(&(time_t){now_ms / 1000}, &local);
    *left_ms = 1000L * (24 * 3600 - (local.tm_hour * 3600 + local.tm_min * 60 + MIN(local.tm_sec, 59))) - now_ms % 1000;
    return (local.tm_year + 1900) * 10000 + (local.tm_mon + 1) * 100 + local.tm_mday;
}

static void end_day(struct stats *stats, const struct sample *sample)
{
    const int64_t *end = sample->tallies, *start = stats->this_morning.tallies;
    log_info("totals of %04d-%02d-%02d: %" PRId64 " messages stored, %" PRId64 " delivered, %" PRId64 " sends refused",
             stats->day / 10000, stats->day / 100 % 100, stats->day % 100, end[TALLY_STORED] - start[TALLY_STORED],
             end[TALLY_DELIVERED] - start[TALLY_DELIVERED], end[TALLY_SENDS_FAILED] - start[TALLY_SENDS_FAILED]);
    stats->yesterday_morning = stats->this_morning;
    stats->this_morning = *sample;
}

static int64_t tick(void *context)
{
    struct stats *stats = context;
    struct sample sample = take_sample(stats);
    int64_t day_left_ms;
    int day = local_day(&day_left_ms);
    bool is_due = sample.at_ms >= stats->next_tick_ms;
    if (is_due) {
        traffic_tick(stats->traffic, sample.at_ms);
        stats->next_tick_ms = MAX(stats->next_tick_ms + TRAFFIC_TICK_MS, sample.at_ms + TRAFFIC_TICK_MS / 2);
    }
    pthread_mutex_lock(&stats->lock);
    if (is_due) {
        stats->newest = (stats->newest + 1) % HISTORY;
        stats->history[stats->newest] = sample;
    }
    if (stats->day && day != stats->day)
        end_day(stats, &sample);
    stats->day = day;
    pthread_mutex_unlock(&stats->lock);
    return MIN(stats->next_tick_ms, sample.at_ms + day_left_ms + 1);
}

void stats_report(const struct broker *broker, struct tally_report out[static TALLIES])
{
    static const size_t ticks_back[RATE_SPANS] = {1, 6, HISTORY - 1};
    struct stats *stats = broker->stats;
    pthread_mutex_lock(&stats->lock);
    struct sample now = take_sample(stats);
    for (enum tally tally = 0; tally < TALLIES; tally++) {
        out[tally] = (struct tally_report){.now = now.tallies[tally],
                                           .this_morning = stats->this_morning.tallies[tally],
                                           .yesterday_morning = stats->yesterday_morning.tallies[tally]};
        for (size_t span = 0; span < RATE_SPANS; span++) {
            const struct sample *then = &stats->history[(stats->newest + HISTORY - ticks_back[span]) % HISTORY];
            out[tally].rates[span] = 1000.0 * (double)(now.tallies[tally] - then->tallies[tally]) /
                                     (double)MAX(now.at_ms - then->at_ms, 1000);
        }
    }
    pthread_mutex_unlock(&stats->lock);
}

struct traffic *stats_traffic(const struct broker *broker)
{
    return broker->stats->traffic;
}

double stats_rate(const struct broker *broker, struct slice topic, struct slice group)
{
    struct window windows[PERIODS];
    if (!traffic_windows(broker->stats->traffic, group.len ? DIRECTION_OUT : DIRECTION_IN, topic, group,
                         clock_monotonic_ms(), windows))
        return 0;
    return 1000.0 * (double)windows[PERIOD_MINUTE].amount.messages / (double)windows[PERIOD_MINUTE].elapsed_ms;
}

/* The exporter */

static void scrape_all(void *context, struct scrape *scrape)
{
    struct broker *broker = context;
    struct stats *stats = broker->stats;
    scrape_add_common(scrape, LABELS({"cluster", slice_of(broker->config.cluster_name)},
                                     {"node_id", slice_of(broker->config.broker_name)}, {"node_type", SLICE("broker")},
                                     {"otel_scope_name", SLICE("broker-meter")}));
    scrape_state(broker, scrape);
    scrape_traffic(broker, scrape);
    scrape_lag(broker, scrape);
    scrape_clients(broker, scrape);
    replication_scrape(broker, scrape);
    latencies_scrape(stats->latencies, broker->dispatcher, scrape);
}

static bool check_health(void *context, struct error *err)
{
    struct broker *broker = context;
    if (!probe_selectors(broker->endpoint, PROBE_MS))
        return error_set(err, ERR_TIMEOUT, "an event loop did not answer within %d ms", PROBE_MS);
    return store_check_writable(broker->store, err) && replication_check_health(broker, err);
}

/* The module */

static void create(struct broker *broker)
{
    struct stats *stats = broker->stats = must_alloc(sizeof *stats);
    int64_t now_ms = clock_monotonic_ms();
    pthread_mutex_init(&stats->lock, NULL);
    stats->traffic = traffic_create(now_ms);
    stats->next_tick_ms = now_ms + TRAFFIC_TICK_MS;
    for (size_t i = 0; i < HISTORY; i++)
        stats->history[i].at_ms = now_ms;
    settings_bind(broker->settings, &exporter_settings, &stats->exporter_config);
    broker->hooks.on_stored = on_stored;
    broker->hooks.on_pulled = on_pulled;
    broker->hooks.on_answered = on_answered;
}

static bool check(struct broker *broker, struct error *err)
{
    struct stats *stats = broker->stats;
    if (stats->exporter_config.type == EXPORTER_PROM)
        stats->latencies = latencies_create();
    return exporter_config_complete(&stats->exporter_config, broker->settings, broker->config.bind_address,
                                    DEFAULT_METRICS_PORT, err);
}

static void stop(struct broker *broker)
{
    exporter_stop(broker->stats->exporter);
    chore_stop(&broker->stats->ticker);
}

static bool start(struct broker *broker, struct error *err)
{
    struct stats *stats = broker->stats;
    struct exporter_hooks hooks = {.context = broker, .scrape = scrape_all, .check_health = check_health};
    if (chore_start(&stats->ticker, "stats", tick, stats, err) &&
        exporter_start(&stats->exporter_config, &hooks, &stats->exporter, err))
        return true;
    stop(broker);
    return false;
}

static void destroy(struct broker *broker)
{
    struct stats *stats = broker->stats;
    traffic_free(stats->traffic);
    latencies_free(stats->latencies);
    counters_free(&stats->events);
    pthread_mutex_destroy(&stats->lock);
    free(stats);
}

const struct broker_module stats_module = {
    .create = create, .check = check, .start = start, .stop = stop, .destroy = destroy};
