/* The commands that show and tend brokers. */
#include <inttypes.h>

#include "admin/cluster/brokers.h"
#include "admin/output/format.h"
#include "common/system/clock.h"

#define IDENTITY_COLUMNS                                                                                     \
    {"cluster", .title = "CLUSTER"}, BROKER_COLUMN, {"brokerId", "ID", .kind = CELL_NUMBER}, ADDRESS_COLUMN, \
    {                                                                                                        \
        "state", "STATE", .kind = CELL_STATUS                                                                \
    }

static void add_daily_totals(json_t *row, const json_t *runtime, const char *kind, const char *direction)
{
    int64_t yesterday = int_in(runtime, SENTENCE("msg%sTotalYesterdayMorning", kind));
    int64_t today = int_in(runtime, SENTENCE("msg%sTotalTodayMorning", kind));
    int64_t now = int_in(runtime, SENTENCE("msg%sTotalTodayNow", kind));
    ROW_SET(row, PAIR(SENTENCE("%sYesterday", direction), difference(today, yesterday)),
            PAIR(SENTENCE("%sToday", direction), difference(now, today)));
}

static void describe_broker(json_t *row, const json_t *runtime)
{
    int64_t now_ms = clock_wall_ms(), oldest_ms = int_in(runtime, "earliestMessageTimeStamp");
    ROW_SET(row, PAIR("version", json_object_get(runtime, "brokerVersionDesc")),
            PAIR("inRate", runtime_number(runtime, "putTps")), PAIR("outRate", runtime_out_rate(runtime)),
            PAIR("sendWaitMs", int_in(runtime, "sendThreadPoolQueueHeadWaitTimeMills")),
            PAIR("diskRatio", runtime_number(runtime, "commitLogDiskRatio")),
            PAIR("uptimeMs", difference(now_ms, json_get_int(runtime, "bootTimestamp", now_ms))));
    if (*text_in(runtime, "rmqVersion"))
        ROW_SET(row, PAIR("version", SENTENCE("rmq-%s", text_in(runtime, "rmqVersion"))));
    if (oldest_ms > 0)
        ROW_SET(row, PAIR("oldestMessageAgeMs", now_ms - oldest_ms));
    add_daily_totals(row, runtime, "Put", "in");
    add_daily_totals(row, runtime, "Get", "out");
}

static bool list_once(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL;
    if (!brokers_to_read(run, EVERY_BROKER, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *runtime = NULL;
        bool answered = broker_runtime(run, address_of(broker), &runtime, err);
        ROW_SET(broker, PAIR("state", answered ? "ok" : err->kind == ERR_REFUSED ? "refused" : "down"));
        if (answered)
            describe_broker(broker, runtime);
        else
            run_report(run, err);
    }
    const struct column *columns =
        arg_bool(run, "moreStats")
            ? COLUMNS(IDENTITY_COLUMNS, {"inYesterday", "IN YESTERDAY", .kind = CELL_COUNT},
                      {"outYesterday", "OUT YESTERDAY", .kind = CELL_COUNT},
                      {"inToday", "IN TODAY", .kind = CELL_COUNT}, {"outToday", "OUT TODAY", .kind = CELL_COUNT})
            : COLUMNS(IDENTITY_COLUMNS, {"version", .title = "VERSION"}, {"inRate", "IN/S", .kind = CELL_RATE},
                      {"outRate", "OUT/S", .kind = CELL_RATE}, {"diskRatio", "DISK", .kind = CELL_PERCENT},
                      {"oldestMessageAgeMs", "OLDEST", .kind = CELL_DURATION},
                      {"uptimeMs", "UP", .kind = CELL_DURATION});
    output_table(NULL, columns, json_incref(brokers), NULL);
    return true;
}

static bool list_brokers(struct run *run, struct error *err)
{
    return session_repeat(run, list_once, err);
}

static bool show_status(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL;
    if (!brokers_to_read(run, EVERY_BROKER, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_t *runtime;
        if (!broker_runtime(run, address_of(broker), &runtime, err)) {
            run_report(run, err);
            continue;
        }
        output_heading("%s", SERVER_NAME(broker));
        output_record(address_of(broker), NULL, runtime);
    }
    return true;
}

static void add_links(json_t *rows, const json_t *broker, const json_t *status)
{
    const json_t *slaves = json_object_get(status, "haConnectionInfo");
    const json_t *link = json_object_get(status, "haClientRuntimeInfo");
    json_t *own = rows_add(rows, ROW(COPIED(broker, "broker"), COPIED(broker, "address")));
    if (!json_get_bool(status, "master", false)) {
        ROW_SET(own, PAIR("role", "slave"), PAIR("logOffset", int_in(link, "maxOffset")),
                PAIR("bytesPerSecond", int_in(link, "transferredByteInSecond")),
                PAIR("master", json_object_get(link, "masterAddr")),
                PAIR("lastRead", int_in(link, "lastReadTimestamp")));
        if (*text_in(link, "trouble"))
            ROW_SET(own, PAIR("state", "stuck"), COPIED(link, "trouble"));
        return;
    }
    ROW_SET(own, PAIR("role", "master"), PAIR("logOffset", int_in(status, "masterCommitLogMaxOffset")),
            PAIR("slaves", json_array_size(slaves)), PAIR("slavesInSync", int_in(status, "inSyncSlaveNums")));
    FOR_EACH_ITEM(slave, slaves) {
        const char *address = text_in(slave, "addr");
        rows_add(rows, ROW(COPIED(broker, "broker"), PAIR("address", address + (*address == '/')), PAIR("role", "link"),
                           PAIR("state", json_get_bool(slave, "inSync", false) ? "in sync" : "behind"),
                           PAIR("logOffset", int_in(slave, "slaveAckOffset")), PAIR("lagBytes", int_in(slave, "diff")),
                           PAIR("bytesPerSecond", int_in(slave, "transferredByteInSecond")),
                           PAIR("master", address_of(broker))));
    }
}

static bool show_replication_once(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL, *rows = json_array();
    if (!brokers_to_read(run, EVERY_BROKER, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *status = NULL;
        if (ask_json(run, address_of(broker), BARE_QUESTION(REQ_HA_STATUS), &status, err))
            add_links(rows, broker, status);
        else
            run_report(run, err);
    }
    output_table(NULL,
                 COLUMNS(BROKER_COLUMN, {"role", .title = "ROLE"}, ADDRESS_COLUMN,
                         {"slaves", "SLAVES", .kind = CELL_COUNT}, {"state", "STATE", .kind = CELL_STATUS},
                         {"logOffset", "LOG OFFSET", .kind = CELL_NUMBER}, {"lagBytes", "LAG", .kind = CELL_BYTES},
                         {"bytesPerSecond", "COPIED/S", .kind = CELL_BYTES}, {"master", .title = "MASTER"},
                         {"lastRead", "LAST HEARD", .kind = CELL_TIME}),
                 json_incref(rows), NULL);
    FOR_EACH_ITEM(row, rows)
        if (*text_in(row, "trouble"))
            output_note("%s: %s", SERVER_NAME(row), text_in(row, "trouble"));
    return true;
}

static bool show_replication(struct run *run, struct error *err)
{
    return session_repeat(run, show_replication_once, err);
}

static bool tend(struct run *run, int32_t code, const char *what, struct error *err)
{
    json_auto_t *brokers = NULL;
    if (!brokers_to_read(run, EVERY_BROKER, &brokers, err))
        return false;
    change_each(run, brokers, BARE_QUESTION(code), what);
    output_data(NULL, json_incref(brokers));
    return true;
}

static bool clean_queues(struct run *run, struct error *err)
{
    return tend(run, REQ_CLEAN_EXPIRED_QUEUES, "Cleaned the expired queues", err);
}

static bool clean_topics(struct run *run, struct error *err)
{
    return tend(run, REQ_CLEAN_UNUSED_TOPICS, "Cleaned the files of deleted topics", err);
}

static bool clean_log(struct run *run, struct error *err)
{
    return tend(run, REQ_DELETE_EXPIRED_LOG, "Began to delete the expired commit log files", err);
}

static bool set_writable(struct run *run, bool writable, struct error *err)
{
    const char *name = arg_text(run, "brokerName");
    json_auto_t *namesrvs = NULL, *brokers = NULL;
    json_t *broker;
    if (!namesrvs_list(run, &namesrvs, err) || !brokers_to_read(run, ONE_OF_EACH, &brokers, err) ||
        !brokers_find(brokers, name, &broker, err))
        return false;
    FOR_EACH_ITEM(namesrv, namesrvs) {
        json_auto_t *field = NULL;
        int64_t count = 0;
        bool succeeded =
            ask_field(run, address_of(namesrv),
                      QUESTION(writable ? REQ_ADD_WRITE_PERM : REQ_WIPE_WRITE_PERM, PAIR("brokerName", name)),
                      writable ? "addTopicCount" : "wipeTopicCount", &field, err);
        if (json_as_int(field, &count))
            ROW_SET(namesrv, PAIR("topics", count));
        change_record(run, namesrv, succeeded ? NULL : err,
                      SENTENCE("Made %s of %s %s", COUNTED(count, "topic"), name, writable ? "writable" : "read-only"));
    }
    output_data(NULL, json_incref(namesrvs));
    return true;
}

static bool wipe_write(struct run *run, struct error *err)
{
    return set_writable(run, false, err);
}

static bool add_write(struct run *run, struct error *err)
{
    return set_writable(run, true, err);
}

#define BROKER_NAME_FLAG                                                                               \
    {                                                                                                  \
        'b', "brokerName", FLAG_TEXT, .help = "The broker's name.", .value = "NAME", .required = true, \
                                      .positional = true                                               \
    }

static const struct command commands[] = {
    {.name = "clusterList",
     .summary = "List the brokers with their rates and disk use",
     .example = "\n-i 5",
     .flags = FLAGS(CLUSTER_FLAG("clusterName"), {'m', "moreStats", FLAG_SWITCH, .help = "Show the daily totals."},
                    INTERVAL_FLAG),
     .run = list_brokers},
    {.name = "brokerStatus",
     .summary = "Show all that brokers count",
     .example = "-b 10.0.0.1:10911",
     .flags = FLAGS(BROKER_FLAG, CLUSTER_FLAG("clusterName")),
     .run = show_status},
    {.name = "haStatus",
     .summary = "Show how far slaves are behind their masters",
     .details = "Under each master, a \"link\" is a slave's connection as the master sees it.",
     .example = "-c DefaultCluster",
     .flags = FLAGS(BROKER_FLAG, CLUSTER_FLAG("clusterName"), INTERVAL_FLAG),
     .run = show_replication},
    {.name = "wipeWritePerm",
     .summary = "Steer producers away from a broker",
     .details = "Only the name servers' routes change. Producers follow within 30 seconds, and consumers go on.",
     .example = "-b broker-a",
     .flags = FLAGS(BROKER_NAME_FLAG),
     .run = wipe_write},
    {.name = "addWritePerm",
     .summary = "Let producers use a broker again",
     .example = "-b broker-a",
     .flags = FLAGS(BROKER_NAME_FLAG),
     .run = add_write},
    {.name = "deleteExpiredCommitLog",
     .summary = "Delete expired commit log files now",
     .example = "-b 10.0.0.1:10911",
     .flags = FLAGS(BROKER_FLAG, CLUSTER_FLAG("cluster")),
     .run = clean_log},
    {.name = "cleanExpiredCQ",
     .summary = "Delete the queues whose messages have all expired",
     .example = "-c DefaultCluster",
     .flags = FLAGS(BROKER_FLAG, CLUSTER_FLAG("cluster")),
     .run = clean_queues},
    {.name = "cleanUnusedTopic",
     .summary = "Delete the queues of topics that no longer exist",
     .example = "-c DefaultCluster",
     .flags = FLAGS(BROKER_FLAG, CLUSTER_FLAG("cluster")),
     .run = clean_topics},
    {0},
};

const struct command_group broker_commands = {"Brokers", commands};
