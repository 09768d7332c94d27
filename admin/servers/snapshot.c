/* exportMetadata, exportConfigs and exportMetrics. Other tools read these files, so they have mqadmin's names and
 * layout. */
#include <ctype.h>
#include <math.h>

#include "admin/cluster/catalog.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/system/clock.h"
#include "common/system/file.h"

static bool save(struct run *run, const char *name, const json_t *document, struct error *err)
{
    const char *folder = arg_text(run, "filePath");
    char path[PATH_MAX];
    char *text = must(json_dumps(document, JSON_INDENT(2) | JSON_SORT_KEYS | JSON_REAL_PRECISION(10)));
    bool saved = file_path(path, err, "%s/%s", folder, name) && file_make_folders(folder, err) &&
                 file_replace(path, slice_of(text), FILE_NO_BACKUP, err);
    free(text);
    if (saved) {
        output_note("Wrote %s", path);
        output_data(NULL, ROW(PAIR("file", path)));
    }
    return saved;
}

/* A cluster's definition has the queues of all its brokers. */
static void merge_definitions(json_t *all, json_t *more)
{
    static const char *const summed[] = {"readQueueNums", "writeQueueNums", "retryQueueNums"};
    FOR_EACH_MEMBER(name, more) {
        for (size_t i = 0; i < ARRAY_LEN(summed); i++)
            if (json_object_get(MEMBER(name), summed[i]))
                row_add_int(MEMBER(name), summed[i], int_in(json_object_get(all, name), summed[i]));
        json_object_set(all, name, MEMBER(name));
    }
}

static bool export_metadata(struct run *run, struct error *err)
{
    bool with_topics = arg_bool(run, "topic") || !arg_bool(run, "subscriptionGroup");
    bool with_groups = !arg_bool(run, "topic");
    json_auto_t *brokers = NULL, *document = ROW(PAIR("exportTime", clock_wall_ms()));
    if (!brokers_to_change(run, MASTERS, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *topics = NULL, *groups = NULL;
        enum catalog_scope scope = arg_bool(run, "specialTopic") ? WITH_RETRIES : USER_ONLY;
        if ((with_topics && !topic_definitions(run, address_of(broker), scope, &topics, err)) ||
            (with_groups && !group_definitions(run, address_of(broker), USER_ONLY, &groups, err)))
            return false;
        if (topics)
            merge_definitions(row_child(document, "topicConfigTable"), topics);
        if (groups)
            merge_definitions(row_child(document, "subscriptionGroupTable"), groups);
    }
    return save(run,
                !with_groups   ? "topic.json"
                : !with_topics ? "subscriptionGroup.json"
                               : "metadata.json",
                document, err);
}

static bool export_settings(struct run *run, struct error *err)
{
    static const char *const keys[] = {
        "autoCreateSubscriptionGroup",
        "autoCreateTopicEnable",
        "brokerClusterName",
        "brokerId",
        "brokerName",
        "brokerRole",
        "fileReservedTime",
        "flushDiskType",
        "maxMessageSize",
        "messageDelayLevel",
        "msgTraceTopicName",
        "slaveReadEnable",
        "traceOn",
        "traceTopicEnable",
        "useTLS",
    };
    json_auto_t *brokers = NULL, *namesrvs = NULL, *document = json_object();
    if (!namesrvs_list(run, &namesrvs, err) || !brokers_to_change(run, EVERY_BROKER, &brokers, err))
        return false;
    json_t *scale = ROW_SET(row_child(document, "clusterScale"), PAIR("namesrvSize", json_array_size(namesrvs)),
                            PAIR("masterBrokerSize", 0), PAIR("slaveBrokerSize", 0));
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *settings = NULL;
        bool is_master = int_in(broker, "brokerId") == 0;
        row_add_int(scale, is_master ? "masterBrokerSize" : "slaveBrokerSize", 1);
        if (is_master && !ask_settings(run, address_of(broker), REQ_GET_BROKER_CONFIG, &settings, err))
            return false;
        for (size_t i = 0; i < ARRAY_LEN(keys); i++)
            if (json_object_get(settings, keys[i]))
                ROW_SET(row_child(row_child(document, "brokerConfigs"), text_in(broker, "broker")),
                        COPIED(settings, keys[i]));
    }
    return save(run, "configs.json", document, err);
}

static void add_traffic(json_t *quota, json_t *totals, const char *kind, const char *direction, struct counter counter)
{
    const char *day_key = SENTENCE("%sOneDay%sNum", kind, direction);
    double rate = isnan(counter.rate) ? 0 : counter.rate;
    row_add_real(row_child(quota, "tps"), SENTENCE("%s%sTps", kind, direction), rate);
    row_add_real(row_child(totals, "totalTps"), SENTENCE("total%c%s%sTps", toupper(kind[0]), kind + 1, direction),
                 rate);
    row_add_int(row_child(quota, "oneDayNum"), day_key, counter.sum);
    row_add_int(row_child(totals, "totalOneDayNum"), day_key, counter.sum);
}

static int64_t yesterdays(const json_t *runtime, const char *kind)
{
    return difference(int_in(runtime, SENTENCE("msg%sTotalTodayMorning", kind)),
                      int_in(runtime, SENTENCE("msg%sTotalYesterdayMorning", kind)));
}

static bool list_client_versions(struct run *run, const char *address, json_t *groups, json_t *versions,
                                 struct error *err)
{
    FOR_EACH_MEMBER(group, groups) {
        json_auto_t *members = NULL;
        if (!group_members(run, address, group, &members, err))
            return false;
        FOR_EACH_ITEM(connection, json_object_get(members, "connectionSet")) {
            json_auto_t *client = client_row(connection);
            char label[PRINTABLE_BYTES];
            snprintf(label, sizeof label, "%s%%V%s", text_in(client, "language"), text_in(client, "version"));
            for (char *dot = label; (dot = strchr(dot, '.'));)
                *dot = '_';
            row_child(versions, label);
        }
    }
    return true;
}

static bool add_broker_metrics(struct run *run, const char *address, json_t *report, json_t *totals, struct error *err)
{
    json_auto_t *runtime = NULL, *settings = NULL, *topics = NULL, *groups = NULL, *versions = json_object();
    struct counter transactions, delays;
    if (!broker_runtime(run, address, &runtime, err) ||
        !ask_settings(run, address, REQ_GET_BROKER_CONFIG, &settings, err) ||
        !topic_definitions(run, address, USER_ONLY, &topics, err) ||
        !group_definitions(run, address, USER_ONLY, &groups, err) ||
        !broker_counter(run, address, "TOPIC_PUT_NUMS", (const char *)TOPIC_HALF.data, &transactions, err) ||
        !broker_counter(run, address, "TOPIC_PUT_NUMS", (const char *)TOPIC_SCHEDULE.data, &delays, err) ||
        !list_client_versions(run, address, groups, versions, err))
        return false;
    json_auto_t *clients = names_of_members(versions);
    ROW_SET(row_child(report, "runtimeEnv"),
            PAIR("cpuNum", json_object_get(settings, "clientCallbackExecutorThreads")));
    ROW_SET(row_child(report, "runtimeVersion"), PAIR("rocketmqVersion", json_object_get(runtime, "brokerVersionDesc")),
            PAIR("clientInfo", clients));
    json_t *quota = ROW_SET(row_child(report, "runtimeQuota"), PAIR("topicSize", json_object_size(topics)),
                            PAIR("groupSize", json_object_size(groups)),
                            PAIR("messageAverageSize", json_object_get(runtime, "putMessageAverageSize")));
    ROW_SET(row_child(quota, "diskRatio"), COPIED(runtime, "commitLogDiskRatio"),
            COPIED(runtime, "consumeQueueDiskRatio"));
    add_traffic(quota, totals, "normal", "In",
                (struct counter){yesterdays(runtime, "Put"), runtime_number(runtime, "putTps")});
    add_traffic(quota, totals, "normal", "Out",
                (struct counter){yesterdays(runtime, "Get"), runtime_out_rate(runtime)});
    add_traffic(quota, totals, "trans", "In", transactions);
    add_traffic(quota, totals, "schedule", "In", delays);
    return true;
}

static bool export_metrics(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL, *document = json_object();
    if (!brokers_to_change(run, MASTERS, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers)
        if (!add_broker_metrics(run, address_of(broker),
                                row_child(row_child(document, "evaluateReport"), text_in(broker, "broker")),
                                row_child(document, "totalData"), err))
            return false;
    return save(run, "metrics.json", document, err);
}

#define FOLDER_FLAG                                                                                      \
    {                                                                                                    \
        'f', "filePath", FLAG_PATH, .help = "The folder to write to.", .initial = "/tmp/rocketmq/export" \
    }

static const struct command commands[] = {
    {.name = "exportMetadata",
     .summary = "Write the definitions of topics and groups to metadata.json",
     .details = "For a cluster, a topic's queues are summed over its brokers, as by mqadmin. Export one broker with -b "
                "to get a file for updateTopicList and updateSubGroupList.",
     .example = "-c DefaultCluster -f backup",
     .flags = FLAGS(BROKER_FLAG, CLUSTER_FLAG("clusterName"), FOLDER_FLAG,
                    {'t', "topic", FLAG_SWITCH, .help = "Only topics, to topic.json."},
                    {'g', "subscriptionGroup", FLAG_SWITCH, .help = "Only groups, to subscriptionGroup.json."},
                    {'s', "specialTopic", FLAG_SWITCH, .help = "Also retry and dead-letter topics."}),
     .run = export_metadata},
    {.name = "exportConfigs",
     .summary = "Write the masters' main settings to configs.json",
     .example = "-c DefaultCluster -f backup",
     .flags = FLAGS(CLUSTER_FLAG("clusterName"), FOLDER_FLAG),
     .run = export_settings},
    {.name = "exportMetrics",
     .summary = "Write the masters' sizes and traffic to metrics.json",
     .example = "-c DefaultCluster -f backup",
     .flags = FLAGS(CLUSTER_FLAG("clusterName"), FOLDER_FLAG),
     .run = export_metrics},
    {0},
};

const struct command_group snapshot_commands = {"Export and import", commands};
