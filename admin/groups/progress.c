/* The commands that show how far consumer groups have come. */
#include "admin/cluster/catalog.h"
#include "admin/output/format.h"

#define PROGRESS_COLUMNS                                                                                              \
    {"topic", .title = "TOPIC"}, BROKER_COLUMN, QUEUE_COLUMN, {"brokerOffset", "BROKER OFFSET", .kind = CELL_NUMBER}, \
        {"consumerOffset", "CONSUMER OFFSET", .kind = CELL_NUMBER},                                                   \
    {                                                                                                                 \
        "lag", "LAG", .kind = CELL_COUNT                                                                              \
    }

#define LAST_CONSUMED_COLUMN                                          \
    {                                                                 \
        "lastConsumed", "LAST CONSUMED WAS STORED", .kind = CELL_TIME \
    }

/* Asks each member which queues it holds, and puts its id in those rows. */
static void add_owners(struct run *run, const json_t *members, const char *group, json_t *rows)
{
    json_auto_t *owners = json_object();
    FOR_EACH_ITEM(member, json_object_get(members, "connectionSet")) {
        json_auto_t *report = NULL, *held = NULL;
        struct error err;
        if (!member_report(run, address_of(members), group, text_in(member, "clientId"), false, &report, &err))
            output_warning("%s", err.text);
        held = member_queues(report);
        FOR_EACH_ITEM(queue, held)
            ROW_SET(owners, PAIR(QUEUE_KEY(queue), text_in(member, "clientId")));
    }
    FOR_EACH_ITEM(row, rows)
        ROW_SET(row, PAIR("clientId", json_object_get(owners, QUEUE_KEY(row))));
}

static bool show_group_progress(struct run *run, const json_t *brokers, const char *group, struct error *err)
{
    json_auto_t *rows = json_array(), *rates = json_object(), *members = NULL,
                *total = ROW(PAIR("group", group), PAIR("lag", 0));
    FOR_EACH_ITEM(broker, brokers)
        if (!group_progress(run, address_of(broker), group, arg_text(run, "topicName"), rows, rates, err))
            run_report(run, err);
    if (!group_members_anywhere(run, brokers, group, &members, err))
        return false;
    /* With a topic, a broker makes up zeros for a group that it has never heard of. */
    if (!members && (json_array_size(rows) == 0 || arg_given(run, "topicName")) &&
        !group_check_exists(run, brokers, group, err))
        return false;
    rows_sort(rows, "topic,broker,queueId");
    FOR_EACH_ITEM(row, rows)
        row_add_int(total, "lag", int_in(row, "lag"));
    if (arg_bool(run, "showClientIP"))
        add_owners(run, members, group, rows);
    output_table("queues",
                 arg_bool(run, "showClientIP")
                     ? COLUMNS(PROGRESS_COLUMNS, LAST_CONSUMED_COLUMN, {"clientId", .title = "CLIENT ID"})
                     : COLUMNS(PROGRESS_COLUMNS, {"inFlight", "IN FLIGHT", .kind = CELL_COUNT}, LAST_CONSUMED_COLUMN),
                 json_incref(rows),
                 "The brokers hold no offsets of this group. Broadcasting consumers keep their own.");
    output_heading("Group %s", group);
    output_record("total",
                  COLUMNS({"lag", "Lag", .kind = CELL_COUNT}, {"rate", "Messages a second", .kind = CELL_RATE},
                          {"members", "Members online", .kind = CELL_COUNT}),
                  ROW_SET(json_incref(total), PAIR("rate", json_get_real(rates, group, 0)),
                          PAIR("members", json_array_size(json_object_get(members, "connectionSet")))));
    return true;
}

static void describe_group(struct run *run, const json_t *brokers, const char *group, json_t *row)
{
    json_auto_t *members = NULL;
    struct error err;
    ROW_SET(row, PAIR("group", group), PAIR("lag", int_in(row, "lag")));
    if (!group_members_anywhere(run, brokers, group, &members, &err)) {
        run_report(run, &err);
        return;
    }
    ROW_SET(row, PAIR("state", members ? "online" : "offline"),
            PAIR("members", json_array_size(json_object_get(members, "connectionSet"))),
            PAIR("type", members ? consume_type(members) : NULL),
            PAIR("model", json_object_get(members, "messageModel")));
}

static void show_all_progress(struct run *run, const json_t *brokers, const char *topic)
{
    json_auto_t *queues = json_array(), *rates = json_object(), *groups = json_object();
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *defined = NULL;
        struct error err;
        if (!broker_progress(run, address_of(broker), queues, rates, &err) ||
            (!topic && !group_definitions(run, address_of(broker), USER_ONLY, &defined, &err)))
            run_report(run, &err);
        FOR_EACH_MEMBER(group, defined)
            row_child(groups, group);
    }
    FOR_EACH_ITEM(queue, queues)
        if (!topic || strcmp(text_in(queue, "topic"), topic) == 0)
            row_add_int(row_child(groups, text_in(queue, "group")), "lag", int_in(queue, "lag"));
    FOR_EACH_MEMBER(group, groups)
        describe_group(run, brokers, group, ROW_SET(MEMBER(group), PAIR("rate", json_get_real(rates, group, 0))));
    output_table(NULL,
                 COLUMNS({"group", .title = "GROUP"}, {"state", "STATE", .kind = CELL_STATUS},
                         {"members", "MEMBERS", .kind = CELL_COUNT}, {"type", .title = "TYPE"},
                         {"model", .title = "MODEL"}, {"rate", "OUT/S", .kind = CELL_RATE},
                         {"lag", "LAG", .kind = CELL_COUNT}),
                 rows_of_members(groups, "-lag,group"), "There are no consumer groups.");
}

static bool show_progress_once(struct run *run, struct error *err)
{
    const char *topic = arg_text(run, "topicName");
    json_auto_t *brokers = NULL;
    if (topic ? !brokers_of_topic(run, topic, ONE_OF_EACH, &brokers, err)
              : !brokers_to_read(run, ONE_OF_EACH, &brokers, err))
        return false;
    if (arg_given(run, "groupName"))
        return show_group_progress(run, brokers, arg_text(run, "groupName"), err);
    show_all_progress(run, brokers, topic);
    return true;
}

static bool show_progress(struct run *run, struct error *err)
{
    return session_repeat(run, show_progress_once, err);
}

static bool monitor_once(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL;
    if (!brokers_to_read(run, ONE_OF_EACH, &brokers, err))
        return false;
    show_all_progress(run, brokers, NULL);
    return true;
}

static bool monitor(struct run *run, struct error *err)
{
    return session_repeat(run, monitor_once, err);
}

static bool show_broker_progress(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL, *all = json_array(), *rows = json_array(), *total = json_object();
    if (!brokers_to_read(run, ONE_OF_EACH, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *queues = json_array(), *topics = NULL;
        if (!broker_progress(run, address_of(broker), queues, NULL, err) ||
            (arg_bool(run, "order") && !topic_definitions(run, address_of(broker), WITH_SYSTEM, &topics, err)))
            run_report(run, err);
        FOR_EACH_ITEM(queue, queues)
            if (!topics || json_get_bool(json_object_get(topics, text_in(queue, "topic")), "order", false))
                json_array_append(all, queue);
    }
    FOR_EACH_ITEM(row, all) {
        row_add_int(total, "lag", int_in(row, "lag"));
        if (int_in(row, "lag") >= arg_int(run, "level"))
            json_array_append(rows, row);
    }
    rows_sort(rows, "group,topic,broker,queueId");
    output_table(NULL, COLUMNS({"group", .title = "GROUP"}, PROGRESS_COLUMNS, LAST_CONSUMED_COLUMN), json_incref(rows),
                 NULL);
    output_note("Total lag: %s", FORMATTED(CELL_COUNT, int_in(total, "lag")));
    return true;
}

static const struct command commands[] = {
    {.name = "consumerProgress",
     .summary = "Show the lag of every group, or of one group's queues",
     .example = "\n-g billing -s true",
     .flags = FLAGS({'g', "groupName", FLAG_GROUP, .help = "Show this group's queues.", .positional = true},
                    {'t', "topicName", FLAG_TOPIC, .help = "Only this topic."},
                    {'s', "showClientIP", FLAG_BOOL, .help = "Ask the members which queues they hold."},
                    CLUSTER_FLAG("cluster"), INTERVAL_FLAG),
     .run = show_progress},
    {.name = "brokerConsumeStats",
     .summary = "Show the lag of every group on every queue",
     .example = "-b 10.0.0.1:10911 -l 1000",
     .flags =
         FLAGS(BROKER_FLAG, {'l', "level", FLAG_INT, .help = "Only queues with at least this lag.", .max = INT64_MAX},
               {'o', "order", FLAG_BOOL, .help = "Only ordered topics."},
               {'t', "timeoutMillis", FLAG_INT, .help = "Accepted for mqadmin's sake; use --timeout."}),
     .run = show_broker_progress},
    {.name = "startMonitoring",
     .summary = "Print the lag of every group, again and again",
     .example = "--json >> lag.jsonl",
     .flags = FLAGS({'i', "interval", FLAG_DURATION, .help = "The time between rounds.", .initial = "1m", .min = 100}),
     .run = monitor},
    {0},
};

const struct command_group progress_commands = {"Consumers and producers", commands};
