/* The broker's runtime information (28) and its statistics by period (315). Tools and exporters take the texts of 28
 * apart, and some fail on a missing key: so keys, blanks and units are RocketMQ's. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "broker/admin/handlers.h"
#include "broker/delivery/delivery.h"
#include "broker/role.h"
#include "broker/stats/backlog.h"
#include "broker/stats/stats.h"
#include "common/base/version.h"
#include "common/message/names.h"
#include "common/system/clock.h"
#include "store/delay_levels.h"
#include "store/stats.h"

PRINTF_LIKE(3, 4) static void put(json_t *table, const char *key, const char *format, ...)
{
    char text[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    must_put(table, slice_of(key), json_string(text));
}

static void put_int(json_t *table, const char *prefix, const char *suffix, int64_t value)
{
    char key[96];
    snprintf(key, sizeof key, "%s%s", prefix, suffix);
    put(table, key, "%" PRId64, value);
}

static void put_rates(json_t *table, const char *key, const double rates[static RATE_SPANS])
{
    put(table, key, "%.4f %.4f %.4f ", rates[0], rates[1], rates[2]);
}

static void put_totals(json_t *table, const char *prefix, const struct tally_report *report)
{
    put_int(table, prefix, "YesterdayMorning", report->yesterday_morning);
    put_int(table, prefix, "TodayMorning", report->this_morning);
    put_int(table, prefix, "TodayNow", report->now);
}

static void put_traffic(struct broker *broker, json_t *table)
{
    struct tally_report reports[TALLIES];
    stats_report(broker, reports);
    double pulls[RATE_SPANS];
    for (size_t i = 0; i < RATE_SPANS; i++)
        pulls[i] = reports[TALLY_PULLS_FOUND].rates[i] + reports[TALLY_PULLS_MISSED].rates[i];
    put_rates(table, "putTps", reports[TALLY_STORED].rates);
    put_rates(table, "getTransferredTps", reports[TALLY_DELIVERED].rates);
    put_rates(table, "getTransferedTps", reports[TALLY_DELIVERED].rates); /* As 4.x spells it. */
    put_rates(table, "getFoundTps", reports[TALLY_PULLS_FOUND].rates);
    put_rates(table, "getMissTps", reports[TALLY_PULLS_MISSED].rates);
    put_rates(table, "getTotalTps", pulls);
    put_totals(table, "msgPutTotal", &reports[TALLY_STORED]);
    put_totals(table, "msgGetTotal", &reports[TALLY_DELIVERED]);

    struct amount stored = traffic_total(stats_traffic(broker), DIRECTION_IN);
    put_int(table, "putMessage", "TimesTotal", stored.messages);
    put_int(table, "putMessage", "SizeTotal", stored.bytes);
    put_int(table, "putMessage", "FailedTimes", reports[TALLY_SENDS_FAILED].now);
    put(table, "putMessageAverageSize", "%.1f", (double)stored.bytes / (double)MAX(stored.messages, 1));
}

static const char *size_text(int64_t bytes, char out[static 32])
{
    int power = 0;
    while (power < 5 && bytes >> 10 * (power + 1) > 0)
        power++;
    if (power == 0)
        snprintf(out, 32, "%" PRId64 " B", bytes);
    else
        snprintf(out, 32, "%.1f %ciB", (double)bytes / (double)(1LL << 10 * power), "KMGTP"[power - 1]);
    return out;
}

static void put_disk_ratio(json_t *table, const char *key, int64_t used_bytes, int64_t free_bytes)
{
    put(table, key, "%.2f", (double)used_bytes / (double)MAX(used_bytes + free_bytes, 1));
}

static void put_store(struct broker *broker, json_t *table)
{
    struct store_stats stats = store_stats(broker->store);
    char first[32], second[32];
    put_int(table, "commitLog", "MinOffset", stats.marks.min);
    put_int(table, "commitLog", "MaxOffset", stats.marks.written);
    put_int(table, "earliestMessageTimeStamp", "", stats.earliest_store_ms ? stats.earliest_store_ms : -1);
    put(table, "remainHowManyDataToFlush", "%s", size_text(MAX(stats.marks.written - stats.marks.flushed, 0), first));
    put_disk_ratio(table, "commitLogDiskRatio", stats.log_disk_used_bytes, stats.log_disk_free_bytes);
    put_disk_ratio(table, "consumeQueueDiskRatio", stats.root_disk_used_bytes, stats.root_disk_free_bytes);
    put(table, "commitLogDirCapacity", "Total : %s, Free : %s.",
        size_text(stats.log_disk_used_bytes + stats.log_disk_free_bytes, first),
        size_text(stats.log_disk_free_bytes, second));
}

static void put_pools(struct broker *broker, json_t *table)
{
    static const char *const names[POOL_COUNT] = {[POOL_SEND] = "sendThreadPoolQueue",
                                                  [POOL_PULL] = "pullThreadPoolQueue",
                                                  [POOL_QUERY] = "queryThreadPoolQueue"};
    for (size_t i = 0; i < POOL_COUNT; i++) {
        if (!names[i])
            continue;
        struct pool_stats stats = pool_stats(broker->pools[i]);
        put_int(table, names[i], "Size", (int64_t)stats.queued);
        put_int(table, names[i], "Capacity", (int64_t)stats.queue_max);
        put_int(table, names[i], "HeadWaitTimeMills", stats.oldest_wait_ms);
    }
}

static void put_delivery(struct broker *broker, json_t *table)
{
    struct delivery_stats stats = delivery_stats(broker);
    put_int(table, "EndTransaction", "QueueSize", stats.waiting_verdicts);
    put_int(table, "EndTransaction", "ThreadPoolQueueCapacity", stats.waiting_verdicts_max);
    put_int(table, "timer", "CongestNum", stats.timers.pending);
    put_int(table, "timer", "ReadBehind", stats.timers.lag_ms / 1000);
    struct delay_levels levels = {0};
    struct error err;
    if (!delay_levels_parse(slice_of(broker->store_config.delay_levels), &levels, &err))
        return;
    for (int32_t level = 1; level <= levels.count; level++) {
        struct backlog backlog =
            backlog_of(broker, &(struct offset_key){.topic = TOPIC_SCHEDULE, .queue_id = level - 1});
        char key[48];
        snprintf(key, sizeof key, "scheduleMessageOffset_%d", level);
        if (backlog.max > 0)
            put(table, key, "%" PRId64 ",%" PRId64, delivery_delay_offset(broker, level), backlog.max);
    }
}

/* rocketmq-exporter fails without these. They describe stages of Java's store that ours lacks, or times not taken. */
static void put_absent_figures(json_t *table)
{
    static const char *const keys[] = {"dispatchBehindBytes",
                                       "dispatchMaxBuffer",
                                       "pageCacheLockTimeMills",
                                       "remainTransientStoreBufferNumbs",
                                       "startAcceptSendRequestTimeStamp",
                                       "putMessageEntireTimeMax",
                                       "getMessageEntireTimeMax"};
    for (size_t i = 0; i < ARRAY_LEN(keys); i++)
        put(table, keys[i], "0");
    put(table, "putMessageDistributeTime", "null");
}

bool handle_runtime_info(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    json_t *table = must(json_object());
    int64_t up_s = MAX(clock_wall_ms() - broker->started_ms, 0) / 1000;
    put(table, "brokerVersion", "%d", VERSION_5_5_0);
    put(table, "brokerVersionDesc", "V5_5_0");
    put(table, "rmqVersion", "%s", product_version);
    put(table, "brokerActive", "%s", role_is_master(broker->role) ? "true" : "false");
    put_int(table, "bootTimestamp", "", broker->started_ms);
    put(table, "runtime", "[ %d days, %d hours, %d minutes, %d seconds ]", (int)(up_s / 86400), (int)(up_s / 3600 % 24),
        (int)(up_s / 60 % 60), (int)(up_s % 60));
    put_traffic(broker, table);
    put_store(broker, table);
    put_pools(broker, table);
    put_delivery(broker, table);
    put_absent_figures(table);
    return answer_json(request, json_pack("{so}", "table", table), err);
}

/* The key of a statistic is a topic, TOPIC@GROUP, or for the broker's own the cluster's name. */
static const struct statistic {
    const char *name;
    enum direction direction;
    bool of_broker, in_bytes;
} statistics[] = {
    {"TOPIC_PUT_NUMS", DIRECTION_IN, false, false},  {"TOPIC_PUT_SIZE", DIRECTION_IN, false, true},
    {"GROUP_GET_NUMS", DIRECTION_OUT, false, false}, {"GROUP_GET_SIZE", DIRECTION_OUT, false, true},
    {"BROKER_PUT_NUMS", DIRECTION_IN, true, false},  {"BROKER_GET_NUMS", DIRECTION_OUT, true, false},
};

static json_t *describe_window(const struct window *window, bool in_bytes)
{
    int64_t sum = in_bytes ? window->amount.bytes : window->amount.messages;
    return json_pack("{sfsIsf}", "avgpt", (double)sum / (double)MAX(window->amount.messages, 1), "sum", BIG(sum), "tps",
                     1000.0 * (double)sum / (double)window->elapsed_ms);
}

bool handle_stats_data(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice name, key, topic = {0};
    if (!request_require(request, "statsName", &name, err) || !request_require(request, "statsKey", &key, err))
        return false;
    for (const struct statistic *row = statistics; row < statistics + ARRAY_LEN(statistics); row++) {
        struct slice group = key;
        struct window windows[PERIODS];
        if (!slice_equal(name, slice_of(row->name)))
            continue;
        bool is_ours = row->of_broker ? slice_equal(key, slice_of(broker->config.cluster_name))
                                      : take_until(&group, '@', &topic) && topic.len > 0;
        if (is_ours &&
            traffic_windows(stats_traffic(broker), row->direction, topic, group, clock_monotonic_ms(), windows))
            return answer_json(request,
                               json_pack("{sososo}", "statsDay", describe_window(&windows[PERIOD_DAY], row->in_bytes),
                                         "statsHour", describe_window(&windows[PERIOD_HOUR], row->in_bytes),
                                         "statsMinute", describe_window(&windows[PERIOD_MINUTE], row->in_bytes)),
                               err);
    }
    return error_refuse(err, RESP_SYSTEM_ERROR, "nothing is counted for %s of %s", PRINTABLE(name), PRINTABLE(key));
}
