/* The commands that show connected consumers and producers. */
#include "admin/cluster/catalog.h"
#include "admin/output/format.h"
#include "common/base/suggest.h"

#define CLIENT_COLUMNS                                                                     \
    {"clientId", .title = "CLIENT ID"}, ADDRESS_COLUMN, {"language", .title = "LANGUAGE"}, \
    {                                                                                      \
        "version", .title = "VERSION"                                                      \
    }

static bool find_members(struct run *run, const char *group, json_t **members, struct error *err)
{
    json_auto_t *brokers = NULL;
    if (!brokers_to_read(run, ONE_OF_EACH, &brokers, err) || !group_members_anywhere(run, brokers, group, members, err))
        return false;
    return *members || (group_check_exists(run, brokers, group, err) &&
                        error_set(err, ERR_UNAVAILABLE, "group \"%s\" has no member online", group));
}

static json_t *client_rows(const json_t *answer)
{
    json_t *rows = json_array();
    FOR_EACH_ITEM(connection, json_object_get(answer, "connectionSet"))
        rows_add(rows, client_row(connection));
    rows_sort(rows, "clientId");
    return rows;
}

static const struct column subscription_columns[] = {
    {"topic", .title = "TOPIC"}, {"type", .title = "TYPE"}, {"filter", .title = "FILTER"}, {0}};

static json_t *subscription_rows(const json_t *subscriptions)
{
    json_t *rows = json_array();
    FOR_EACH_ITEM(subscription, subscriptions)
        rows_add(rows, ROW(COPIED(subscription, "topic"), PAIR("type", json_object_get(subscription, "expressionType")),
                           PAIR("filter", json_object_get(subscription, "subString"))));
    rows_sort(rows, "topic");
    return rows;
}

static bool show_connections(struct run *run, struct error *err)
{
    json_auto_t *members = NULL;
    if (!find_members(run, arg_text(run, "consumerGroup"), &members, err))
        return false;
    json_auto_t *subscriptions = rows_of_members(json_object_get(members, "subscriptionTable"), "topic");
    output_record("group",
                  COLUMNS({"type", .title = "Type"}, {"model", .title = "Model"}, {"from", .title = "Starts at"}),
                  ROW(PAIR("type", consume_type(members)), PAIR("model", json_object_get(members, "messageModel")),
                      PAIR("from", json_object_get(members, "consumeFromWhere"))));
    output_heading("Members");
    output_table("members", COLUMNS(CLIENT_COLUMNS), client_rows(members), NULL);
    output_heading("Subscriptions");
    output_table("subscriptions", subscription_columns, subscription_rows(subscriptions), "None.");
    return true;
}

static void show_report(const json_t *report)
{
    json_t *queues = member_queues(report), *topics = json_array();
    FOR_EACH_MEMBER(topic, json_object_get(report, "statusTable")) {
        json_object_update(rows_add(topics, ROW(PAIR("topic", topic))), MEMBER(topic));
    }
    output_heading("Settings");
    json_t *settings = json_object();
    json_object_update(settings, json_object_get(report, "properties"));
    output_record("settings", NULL, settings);
    output_heading("Subscriptions");
    output_table("subscriptions", subscription_columns, subscription_rows(json_object_get(report, "subscriptionSet")),
                 "None.");
    output_heading("Queues");
    output_table("queues",
                 COLUMNS({"topic", .title = "TOPIC"}, BROKER_COLUMN, QUEUE_COLUMN,
                         {"commitOffset", "OFFSET", .kind = CELL_NUMBER}, {"heldMessages", "HELD", .kind = CELL_COUNT},
                         {"locked", .title = "LOCKED"}, {"lastPull", "LAST PULL", .kind = CELL_TIME},
                         {"lastConsume", "LAST CONSUME", .kind = CELL_TIME}),
                 queues, "None.");
    output_heading("Rates");
    output_table("rates",
                 COLUMNS({"topic", .title = "TOPIC"}, {"pullTPS", "PULLED/S", .kind = CELL_RATE},
                         {"consumeOKTPS", "CONSUMED/S", .kind = CELL_RATE},
                         {"consumeFailedTPS", "FAILED/S", .kind = CELL_RATE},
                         {"consumeFailedMsgs", "FAILED IN 1H", .kind = CELL_COUNT},
                         {"consumeRT", "CONSUME TIME", .kind = CELL_DURATION}),
                 topics, "None.");
}

static void show_stacks(const char *client_id, const json_t *report)
{
    if (!*text_in(report, "jstack"))
        return;
    output_heading("Threads of %s", client_id);
    for (struct slice rest = json_get_slice(report, "jstack"), line; take_until(&rest, '\n', &line);)
        output_note("%.*s", SLICE_ARGS(line));
}

static bool show_member(struct run *run, const json_t *members, const char *id, struct error *err)
{
    const json_t *connections = json_object_get(members, "connectionSet");
    json_auto_t *report = NULL;
    if (!rows_find(connections, "clientId", id)) {
        struct suggestion near = suggest_start(slice_of(id));
        FOR_EACH_ITEM(connection, connections)
            suggest_offer(&near, json_get_slice(connection, "clientId"));
        return error_set(err, ERR_NOT_FOUND, "the group has no member \"%s\"%s", id, DID_YOU_MEAN(&near, ""));
    }
    if (!member_report(run, address_of(members), arg_text(run, "consumerGroup"), id, arg_bool(run, "jstack"), &report,
                       err))
        return false;
    show_report(report);
    show_stacks(id, report);
    if (*text_in(report, "jstack"))
        output_data("stacks", json_incref(json_object_get(report, "jstack")));
    return true;
}

static void summarise_member(json_t *row, const json_t *report)
{
    ROW_SET(row, PAIR("queues", json_object_size(json_object_get(report, "mqTable"))), PAIR("heldMessages", 0),
            PAIR("rate", 0.0), PAIR("failureRate", 0.0), PAIR("stacks", json_object_get(report, "jstack")));
    FOR_EACH_MEMBER(queue, json_object_get(report, "mqTable"))
        row_add_int(row, "heldMessages", int_in(MEMBER(queue), "cachedMsgCount"));
    FOR_EACH_MEMBER(topic, json_object_get(report, "statusTable")) {
        row_add_real(row, "rate", json_get_real(MEMBER(topic), "consumeOKTPS", 0));
        row_add_real(row, "failureRate", json_get_real(MEMBER(topic), "consumeFailedTPS", 0));
    }
}

static bool show_status(struct run *run, struct error *err)
{
    const char *group = arg_text(run, "consumerGroup");
    json_auto_t *members = NULL;
    if (!find_members(run, group, &members, err))
        return false;
    if (arg_given(run, "clientId"))
        return show_member(run, members, arg_text(run, "clientId"), err);
    json_t *rows = client_rows(members);
    FOR_EACH_ITEM(row, rows) {
        json_auto_t *report = NULL;
        const char *id = text_in(row, "clientId");
        if (member_report(run, address_of(members), group, id, arg_bool(run, "jstack"), &report, err))
            summarise_member(row, report);
        else
            run_report(run, err);
        show_stacks(id, report);
    }
    output_heading("Members of %s", group);
    output_table(NULL,
                 COLUMNS(CLIENT_COLUMNS, {"queues", "QUEUES", .kind = CELL_COUNT},
                         {"heldMessages", "HELD", .kind = CELL_COUNT}, {"rate", "CONSUMED/S", .kind = CELL_RATE},
                         {"failureRate", "FAILED/S", .kind = CELL_RATE}),
                 rows, NULL);
    return true;
}

static bool show_producer_group(struct run *run, struct error *err)
{
    const char *group = arg_text(run, "producerGroup"), *topic = arg_text(run, "topic");
    json_auto_t *brokers = NULL;
    if (topic ? !brokers_of_topic(run, topic, MASTERS, &brokers, err) : !brokers_to_read(run, MASTERS, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *answer = NULL;
        if (ask_json(run, address_of(broker), QUESTION(REQ_PRODUCER_CONNECTIONS, PAIR("producerGroup", group)), &answer,
                     err)) {
            output_table(NULL, COLUMNS(CLIENT_COLUMNS), client_rows(answer), "No producer is online.");
            return true;
        }
        if (!refused_with(err, RESP_SYSTEM_ERROR))
            run_report(run, err);
    }
    return error_set(err, ERR_NOT_FOUND, "producer group \"%s\" has no member online; \"producer\" lists all", group);
}

static bool show_producers(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL, *rows = json_array();
    if (!brokers_to_read(run, MASTERS, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *answer = NULL;
        if (!ask_json(run, address_of(broker), BARE_QUESTION(REQ_ALL_PRODUCERS), &answer, err))
            run_report(run, err);
        FOR_EACH_MEMBER(group, json_object_get(answer, "data"))
            FOR_EACH_ITEM(producer, MEMBER(group))
                ROW_SET(rows_add(rows, client_row(producer)), PAIR("group", group), COPIED(broker, "broker"),
                        PAIR("lastSeen", int_in(producer, "lastUpdateTimestamp")));
    }
    rows_sort(rows, "group,clientId,broker");
    output_table(NULL,
                 COLUMNS({"group", .title = "GROUP"}, CLIENT_COLUMNS, BROKER_COLUMN,
                         {"lastSeen", "LAST SEEN", .kind = CELL_TIME}),
                 json_incref(rows), "No producer is online.");
    return true;
}

static const struct command commands[] = {
    {.name = "consumerConnection",
     .summary = "Show a group's members and subscriptions",
     .example = "-g billing",
     .flags = FLAGS(GROUP_FLAG("consumerGroup"), BROKER_FLAG),
     .run = show_connections},
    {.name = "consumerStatus",
     .summary = "Ask a group's members what they are doing",
     .example = "-g billing\n-g billing -i 10.0.0.7@4711 -s",
     .flags = FLAGS(
         GROUP_FLAG("consumerGroup"), {'i', "clientId", FLAG_TEXT, .help = "Show this member in full.", .value = "ID"},
         {'s', "jstack", FLAG_SWITCH, .help = "Also show the stacks of a Java client's threads."}, BROKER_FLAG),
     .run = show_status},
    {.name = "producerConnection",
     .summary = "Show a producer group's members",
     .example = "-g shop -t Orders",
     .flags = FLAGS({'g', "producerGroup", FLAG_TEXT, .help = "The producer group.", .value = "GROUP", .required = true,
                     .positional = true},
                    {'t', "topic", FLAG_TOPIC, .help = "Ask only the brokers of this topic."}),
     .run = show_producer_group},
    {.name = "producer",
     .summary = "List every producer",
     .example = "-b 10.0.0.1:10911",
     .flags = FLAGS({'b', "broker", FLAG_ADDRESS, .help = "Only this broker."}),
     .run = show_producers},
    {0},
};

const struct command_group client_commands = {"Consumers and producers", commands};
