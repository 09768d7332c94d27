/* The commands that show topics. */
#include "admin/cluster/catalog.h"
#include "admin/output/format.h"
#include "common/message/names.h"

/* Adds, as keys of `groups`, those that have offsets for the topic or subscribe to it. */
static void add_readers(struct run *run, const json_t *broker, const char *topic, json_t *groups)
{
    json_auto_t *body = NULL;
    struct error err;
    if (!ask_json(run, address_of(broker), QUESTION(REQ_TOPIC_GROUPS, PAIR("topic", topic)), &body, &err))
        run_report(run, &err);
    FOR_EACH_ITEM(group, json_object_get(body, "groupList"))
        row_child(groups, text_of(group));
}

static json_t *describe_topic(struct run *run, const char *topic)
{
    json_auto_t *brokers = NULL, *clusters = json_object(), *groups = json_object();
    struct error err;
    if (!brokers_of_topic(run, topic, ONE_OF_EACH, &brokers, &err))
        run_report(run, &err);
    FOR_EACH_ITEM(broker, brokers) {
        row_child(clusters, text_in(broker, "cluster"));
        add_readers(run, broker, topic, groups);
    }
    json_auto_t *cluster_names = names_of_members(clusters), *group_names = names_of_members(groups);
    return ROW(PAIR("topic", topic), PAIR("clusters", cluster_names), PAIR("groups", group_names));
}

static bool list_topics(struct run *run, struct error *err)
{
    json_auto_t *names = NULL;
    if (!topic_names(run, ANY_NAMESRV, &names, err))
        return false;
    if (!arg_bool(run, "clusterModel")) {
        FOR_EACH_ITEM(name, names)
            output_note("%s", text_of(name));
        output_data(NULL, json_incref(names));
        return true;
    }
    json_t *rows = json_array();
    FOR_EACH_ITEM(name, names)
        rows_add(rows, describe_topic(run, text_of(name)));
    output_table(NULL,
                 COLUMNS({"topic", .title = "TOPIC"}, {"clusters", .title = "CLUSTERS"}, {"groups", .title = "GROUPS"}),
                 rows, "There are no topics.");
    return true;
}

static bool show_route(struct run *run, struct error *err)
{
    json_auto_t *route = NULL;
    if (!topic_route(run, arg_text(run, "topic"), &route, err))
        return false;
    if (output_is_json() && !arg_bool(run, "list")) { /* mqadmin prints this document, and scripts read it. */
        output_data(NULL, json_incref(route));
        return true;
    }
    json_t *brokers = brokers_of_route(route, EVERY_BROKER);
    FOR_EACH_ITEM(broker, brokers)
        ROW_SET(broker, PAIR("access", permission_text(int_in(broker, "perm"))));
    output_table(NULL,
                 COLUMNS({"cluster", .title = "CLUSTER"}, BROKER_COLUMN, {"brokerId", "ID", .kind = CELL_NUMBER},
                         ADDRESS_COLUMN, {"readQueues", "READ QUEUES", .kind = CELL_NUMBER},
                         {"writeQueues", "WRITE QUEUES", .kind = CELL_NUMBER}, {"access", .title = "PERM"}),
                 brokers, "No broker of this topic is up.");
    if (*text_in(route, "orderTopicConf"))
        output_note("Ordered queues: %s", text_in(route, "orderTopicConf"));
    return true;
}

static bool show_status(struct run *run, struct error *err)
{
    const char *topic = arg_text(run, "topic");
    json_auto_t *brokers = NULL, *rows = json_array(), *total = json_object();
    if (!brokers_of_topic(run, topic, ONE_OF_EACH, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers)
        if (!topic_queues(run, address_of(broker), topic, rows, err))
            run_report(run, err);
    rows_sort(rows, "broker,queueId");
    FOR_EACH_ITEM(row, rows)
        row_add_int(total, "messages", int_in(row, "messages"));
    output_table(NULL,
                 COLUMNS(BROKER_COLUMN, QUEUE_COLUMN, {"minOffset", "MIN OFFSET", .kind = CELL_NUMBER},
                         {"maxOffset", "MAX OFFSET", .kind = CELL_NUMBER}, {"messages", "MESSAGES", .kind = CELL_COUNT},
                         {"lastStored", "LAST STORED", .kind = CELL_TIME}),
                 json_incref(rows), NULL);
    if (json_array_size(rows))
        output_note("Total: %s in %s", COUNTED(int_in(total, "messages"), "message"),
                    COUNTED(json_array_size(rows), "queue"));
    return true;
}

static bool list_clusters(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL, *clusters = json_object();
    if (!brokers_of_topic(run, arg_text(run, "topic"), ONE_OF_EACH, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers)
        row_child(clusters, text_in(broker, "cluster"));
    json_t *names = names_of_members(clusters);
    FOR_EACH_ITEM(name, names)
        output_note("%s", text_of(name));
    output_data(NULL, names);
    return true;
}

static bool add_counter(struct run *run, const char *address, const char *name, const char *key, json_t *row,
                        const char *direction, struct error *err)
{
    struct counter counter;
    if (!broker_counter(run, address, name, key, &counter, err))
        return false;
    row_add_real(row, SENTENCE("%sRate", direction), counter.rate);
    row_add_int(row, SENTENCE("%s24h", direction), counter.sum);
    return true;
}

static bool add_reader_stats(struct run *run, const char *address, const char *topic, const char *group, json_t *row,
                             struct error *err)
{
    json_auto_t *progress = json_array();
    if (!add_counter(run, address, "GROUP_GET_NUMS", SENTENCE("%s@%s", topic, group), row, "out", err) ||
        !group_progress(run, address, group, topic, progress, NULL, err))
        return false;
    FOR_EACH_ITEM(queue, progress)
        row_add_int(row, "lag", int_in(queue, "lag"));
    return true;
}

static bool add_topic_stats(struct run *run, const char *topic, json_t *rows, struct error *err)
{
    json_auto_t *brokers = NULL, *groups = json_object(), *shared = ROW(PAIR("topic", topic));
    if (!brokers_of_topic(run, topic, ONE_OF_EACH, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        add_readers(run, broker, topic, groups);
        if (!add_counter(run, address_of(broker), "TOPIC_PUT_NUMS", topic, shared, "in", err))
            run_report(run, err);
    }
    bool shows_idle = !arg_bool(run, "activeTopic") || int_in(shared, "in24h") > 0;
    if (json_object_size(groups) == 0 && shows_idle)
        json_array_append(rows, shared);
    FOR_EACH_MEMBER(group, groups) {
        json_auto_t *row = ROW_SET(json_copy(shared), PAIR("group", group));
        FOR_EACH_ITEM(broker, brokers)
            if (!add_reader_stats(run, address_of(broker), topic, group, row, err))
                run_report(run, err);
        if (shows_idle || int_in(row, "out24h") > 0)
            json_array_append(rows, row);
    }
    return true;
}

static bool show_stats(struct run *run, struct error *err)
{
    json_auto_t *names = NULL, *rows = json_array();
    if (arg_given(run, "topic") ? !add_topic_stats(run, arg_text(run, "topic"), rows, err)
                                : !topic_names(run, ANY_NAMESRV, &names, err))
        return false;
    FOR_EACH_ITEM(name, names)
        if (!slice_starts_with(json_as_slice(name), RETRY_PREFIX) &&
            !slice_starts_with(json_as_slice(name), DEAD_LETTER_PREFIX) &&
            !add_topic_stats(run, text_of(name), rows, err))
            run_report(run, err);
    rows_sort(rows, "topic,group");
    output_table(NULL,
                 COLUMNS({"topic", .title = "TOPIC"}, {"group", .title = "GROUP"}, {"lag", "LAG", .kind = CELL_COUNT},
                         {"inRate", "IN/S", .kind = CELL_RATE}, {"outRate", "OUT/S", .kind = CELL_RATE},
                         {"in24h", "IN 24H", .kind = CELL_COUNT}, {"out24h", "OUT 24H", .kind = CELL_COUNT}),
                 json_incref(rows), "No topic is active.");
    return true;
}

static bool show_entries(struct run *run, struct error *err)
{
    const char *topic = arg_text(run, "topic"), *address = arg_text(run, "broker");
    json_auto_t *brokers = NULL, *body = NULL, *rows = json_array();
    if (!address && !brokers_of_topic(run, topic, ONE_OF_EACH, &brokers, err))
        return false;
    address = address ? address : address_of(json_array_get(brokers, 0));
    int64_t offset = arg_int(run, "index");
    if (!ask_json(run, address,
                  QUESTION(REQ_QUEUE_ENTRIES, PAIR("topic", topic), PAIR("queueId", arg_int(run, "queue")),
                           PAIR("index", offset), PAIR("count", arg_int(run, "count")),
                           PAIR("consumerGroup", arg_text(run, "consumer"))),
                  &body, err))
        return false;
    FOR_EACH_ITEM(entry, json_object_get(body, "queueData"))
        rows_add(rows, ROW(PAIR("offset", offset++), PAIR("logOffset", int_in(entry, "physicOffset")),
                           PAIR("size", int_in(entry, "physicSize")), PAIR("tagHash", int_in(entry, "tagsCode"))));
    output_record("queue",
                  COLUMNS({"address", .title = "Broker"}, {"minOffset", .title = "Min offset"},
                          {"maxOffset", .title = "Max offset"}, {"filter", .title = "Filter"}),
                  ROW(PAIR("address", address), PAIR("minOffset", json_object_get(body, "minQueueIndex")),
                      PAIR("maxOffset", json_object_get(body, "maxQueueIndex")),
                      PAIR("filter", json_object_get(json_object_get(body, "subscriptionData"), "subString"))));
    output_heading("Entries");
    output_table("entries",
                 COLUMNS({"offset", "OFFSET", .kind = CELL_NUMBER}, {"logOffset", "LOG OFFSET", .kind = CELL_NUMBER},
                         {"size", "SIZE", .kind = CELL_NUMBER}, {"tagHash", "TAG HASH", .kind = CELL_NUMBER}),
                 json_incref(rows), "The queue has no entry there.");
    return true;
}

static const struct command commands[] = {
    {.name = "topicList",
     .summary = "List the topics",
     .example = "\n-c",
     .flags = FLAGS({'c', "clusterModel", FLAG_SWITCH, .help = "Also show each topic's clusters and groups."}),
     .run = list_topics},
    {.name = "topicRoute",
     .summary = "Show which brokers hold a topic",
     .details = "With --json and without -l, prints the route as the name server sends it, as mqadmin does.",
     .example = "-t Orders",
     .flags = FLAGS(TOPIC_FLAG, {'l', "list", FLAG_SWITCH, .help = "With --json, print the table's rows."}),
     .run = show_route},
    {.name = "topicStatus",
     .summary = "Show the offsets of a topic's queues",
     .example = "-t Orders",
     .flags = FLAGS(TOPIC_FLAG, UNUSED_CLUSTER_FLAG),
     .run = show_status},
    {.name = "topicClusterList",
     .summary = "List the clusters that hold a topic",
     .example = "-t Orders",
     .flags = FLAGS(TOPIC_FLAG),
     .run = list_clusters},
    {.name = "statsAll",
     .summary = "Show rates, daily totals and lag by topic and group",
     .example = "-a",
     .flags = FLAGS({'t', "topic", FLAG_TOPIC, .help = "Only this topic.", .positional = true},
                    {'a', "activeTopic", FLAG_SWITCH, .help = "Only topics with traffic in the last day."}),
     .run = show_stats},
    {.name = "queryCq",
     .summary = "Show the raw entries of a queue",
     .example = "-t Orders -q 0 -i 1200",
     .flags = FLAGS(TOPIC_FLAG, {'q', "queue", FLAG_INT, .help = "The queue's id.", .required = true},
                    {'i', "index", FLAG_INT, .help = "The first offset.", .max = INT64_MAX / 2, .required = true},
                    {'c', "count", FLAG_INT, .help = "How many entries.", .initial = "10", .min = 1, .max = 100000},
                    {'b', "broker", FLAG_ADDRESS, .help = "The broker. Default: the topic's first."},
                    {'g', "consumer", FLAG_GROUP, .help = "Also show this group's filter."}),
     .run = show_entries},
    {0},
};

const struct command_group topic_inspect_commands = {"Topics", commands};
