/* The commands that create, change and delete topics. */
#include <inttypes.h>

#include "admin/cluster/changes.h"
#include "common/message/names.h"

#define ORDER_QUESTION(code, topic, value) \
    QUESTION(code, PAIR("namespace", "ORDER_TOPIC_CONFIG"), PAIR("key", topic), pair_of_string("value", value))

enum {
    QUEUES_INITIAL = 8,
    TOPIC_IS_UNIT = 1,
    TOPIC_HAS_UNIT_SUB = 2,
};

static bool topic_write(struct run *run, const json_t *broker, const json_t *topic, const char *attributes,
                        struct error *err)
{
    return ask(run, address_of(broker),
               QUESTION(REQ_SET_TOPIC, PAIR("topic", text_in(topic, "topicName")), PAIR("defaultTopic", TOPIC_TEMPLATE),
                        COPIED(topic, "readQueueNums"), COPIED(topic, "writeQueueNums"), COPIED(topic, "perm"),
                        COPIED(topic, "topicFilterType"), COPIED(topic, "topicSysFlag"), COPIED(topic, "order"),
                        PAIR("attributes", attributes)),
               NULL, err);
}

static void apply_flags(struct run *run, json_t *topic)
{
    static const char *const numbers[] = {"readQueueNums", "writeQueueNums", "perm"};
    for (size_t i = 0; i < ARRAY_LEN(numbers); i++)
        if (arg_given(run, numbers[i]))
            ROW_SET(topic, PAIR(numbers[i], arg_int(run, numbers[i])));
    if (arg_given(run, "order"))
        ROW_SET(topic, PAIR("order", arg_bool(run, "order")));
    int64_t bits = int_in(topic, "topicSysFlag");
    if (arg_given(run, "unit"))
        bits = (bits & ~TOPIC_IS_UNIT) | (arg_bool(run, "unit") ? TOPIC_IS_UNIT : 0);
    if (arg_given(run, "hasUnitSub"))
        bits = (bits & ~TOPIC_HAS_UNIT_SUB) | (arg_bool(run, "hasUnitSub") ? TOPIC_HAS_UNIT_SUB : 0);
    ROW_SET(topic, PAIR("topicSysFlag", bits));
}

static bool update_on(struct run *run, json_t *broker, struct error *err)
{
    const char *name = arg_text(run, "topic");
    json_auto_t *old = NULL;
    json_auto_t *topic =
        ROW(PAIR("topicName", name), PAIR("readQueueNums", QUEUES_INITIAL), PAIR("writeQueueNums", QUEUES_INITIAL),
            PAIR("perm", PERM_READ | PERM_WRITE), PAIR("topicFilterType", "SINGLE_TAG"), PAIR("topicSysFlag", 0),
            PAIR("order", (bool)false));
    if (!topic_definition(run, address_of(broker), name, &old, err) && !refused_with(err, RESP_NOT_SUPPORTED))
        return false;
    json_object_update_existing(topic, old);
    apply_flags(run, topic);
    if (!topic_write(run, broker, topic, arg_text(run, "attributes"), err))
        return false;
    int64_t read = int_in(topic, "readQueueNums"), write = int_in(topic, "writeQueueNums");
    ROW_SET(broker, PAIR("created", (bool)!old), PAIR("topic", topic));
    change_record(run, broker, NULL,
                  SENTENCE("%s topic %s (%" PRId64 " read queues, %" PRId64 " write queues, %s)",
                           old ? "Updated" : "Created", name, read, write, permission_text(int_in(topic, "perm"))));
    if (write > read)
        output_warning("consumers will not see messages sent to queues %" PRId64 " and up; raise -r to %" PRId64, read,
                       write);
    return true;
}

/* Gives each updated broker its entry "name:queues" in the topic's order setting, and keeps the other entries. */
static bool register_order(struct run *run, const json_t *brokers, struct error *err)
{
    const char *topic = arg_text(run, "topic");
    json_auto_t *old = NULL, *namesrvs = NULL, *counts = json_object();
    if (!namesrvs_list(run, &namesrvs, err))
        return false;
    if (!ask_field(run, ANY_NAMESRV, ORDER_QUESTION(REQ_GET_KV, topic, NULL), "value", &old, err) &&
        !refused_with(err, RESP_QUERY_NOT_FOUND))
        return false;
    for (struct slice rest = json_as_slice(old), entry, name; take_until(&rest, ';', &entry);) {
        int64_t count;
        if (take_until(&entry, ':', &name) && text_to_int(entry, &count))
            ROW_SET(counts, PAIR(PRINTABLE(name), count));
    }
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *settings = NULL;
        if (!json_object_get(broker, "topic"))
            continue;
        if (!*text_in(broker, "broker") &&
            !ask_settings(run, address_of(broker), REQ_GET_BROKER_CONFIG, &settings, err))
            return false;
        ROW_SET(counts, PAIR(settings ? text_in(settings, "brokerName") : text_in(broker, "broker"),
                             int_in(json_object_get(broker, "topic"), "writeQueueNums")));
    }
    struct buffer value = {0};
    FOR_EACH_MEMBER(name, counts)
        buffer_printf(&value, "%s%s:%" PRId64, value.len ? ";" : "", name, int_in(counts, name));
    json_auto_t *text = json_from_slice(buffer_slice(&value));
    buffer_free(&value);
    if (json_object_size(counts))
        change_each(run, namesrvs, ORDER_QUESTION(REQ_PUT_KV, topic, text_of(text)),
                    SENTENCE("Set its ordered queues to %s", text_of(text)));
    return true;
}

static bool update_topic(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL;
    if (!brokers_to_change(run, MASTERS, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers)
        if (!update_on(run, broker, err))
            change_record(run, broker, err, NULL);
    output_data(NULL, json_incref(brokers));
    return !arg_bool(run, "order") || register_order(run, brokers, err);
}

/* For a topic that none of the chosen brokers has. */
static bool fail_absent(struct run *run, const char *topic, struct error *err)
{
    json_auto_t *route = NULL;
    const char *namesrv;
    bool has_namesrv = !arg_given(run, "brokerAddr") && run_namesrv(run, &namesrv, err);
    if (has_namesrv && !topic_route(run, topic, &route, err))
        return false;
    return error_set(err, ERR_NOT_FOUND, "topic \"%s\" does not exist on the chosen brokers; see topicRoute", topic);
}

static bool update_permission(struct run *run, struct error *err)
{
    const char *name = arg_text(run, "topic");
    json_auto_t *brokers = NULL, *changed = json_array();
    if (!brokers_to_change(run, MASTERS, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *topic = NULL;
        bool succeeded = topic_definition(run, address_of(broker), name, &topic, err);
        if (succeeded && !topic)
            continue;
        int64_t before = int_in(topic, "perm"), after = arg_int(run, "perm");
        succeeded = succeeded && topic_write(run, broker, ROW_SET(topic, PAIR("perm", after)), "", err);
        json_array_append(changed, ROW_SET(broker, PAIR("permBefore", before), PAIR("perm", after)));
        change_record(
            run, broker, succeeded ? NULL : err,
            SENTENCE("Changed topic %s from %s to %s", name, permission_text(before), permission_text(after)));
    }
    if (json_array_size(changed) == 0)
        return fail_absent(run, name, err);
    output_data(NULL, json_incref(changed));
    return true;
}

static bool update_topics(struct run *run, struct error *err)
{
    static const struct definition_kind kind = {REQ_SET_TOPICS, "topic", "topicConfigList", "topicConfigTable",
                                                "topicName"};
    return definitions_apply(run, &kind, err);
}

static bool delete_topic(struct run *run, struct error *err)
{
    const char *name = arg_text(run, "topic");
    json_auto_t *brokers = NULL, *namesrvs = NULL, *route = NULL;
    if (!namesrvs_list(run, &namesrvs, err) || !brokers_to_change(run, MASTERS, &brokers, err))
        return false;
    /* A typing error must not read as a success. A topic may have lost its route, or be left with nothing else. */
    struct error unrouted;
    bool exists = topic_route(run, name, &route, &unrouted);
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *topic = NULL;
        exists = exists || !topic_definition(run, address_of(broker), name, &topic, err) || topic;
    }
    if (!exists) {
        *err = unrouted;
        return false;
    }
    topic_delete(run, brokers, namesrvs, name, false);
    output_data("brokers", json_incref(brokers));
    output_data("nameServers", json_incref(namesrvs));
    return true;
}

static bool update_order(struct run *run, struct error *err)
{
    const char *topic = arg_text(run, "topic"), *method = arg_text(run, "method"), *value = arg_text(run, "orderConf");
    json_auto_t *namesrvs = NULL, *stored = NULL;
    if (strcmp(method, "get") == 0) {
        if (!ask_field(run, ANY_NAMESRV, ORDER_QUESTION(REQ_GET_KV, topic, NULL), "value", &stored, err))
            return refused_with(err, RESP_QUERY_NOT_FOUND) &&
                   error_set(err, ERR_NOT_FOUND, "topic \"%s\" has no ordered queues", topic);
        output_record(NULL, COLUMNS({"topic", .title = "Topic"}, {"orderConf", .title = "Ordered queues"}),
                      ROW(PAIR("topic", topic), PAIR("orderConf", stored)));
        return true;
    }
    bool puts = strcmp(method, "put") == 0;
    if (puts && (!value || !*value))
        return run_misused(run, err, "put needs -v, such as -v 'broker-a:4;broker-b:4'");
    if (!namesrvs_list(run, &namesrvs, err))
        return false;
    change_each(run, namesrvs, ORDER_QUESTION(puts ? REQ_PUT_KV : REQ_DELETE_KV, topic, puts ? value : NULL),
                SENTENCE("%s the ordered queues of %s", puts ? "Set" : "Deleted", topic));
    output_data(NULL, json_incref(namesrvs));
    return true;
}

static const struct command commands[] = {
    {.name = "updateTopic",
     .summary = "Create a topic or change it",
     .details = "A topic that exists keeps what no flag changes. A new one has 8 queues on each broker and may be read "
                "and written. Without -b or -c there must be only one cluster.",
     .example = "-c DefaultCluster -t Orders -r 16 -w 16",
     .flags = FLAGS(
         TOPIC_FLAG, BROKER_FLAG, CLUSTER_FLAG("clusterName"),
         {'r', "readQueueNums", FLAG_INT, .help = "Queues that consumers read, on each broker."},
         {'w', "writeQueueNums", FLAG_INT, .help = "Queues that producers write to, on each broker."},
         {'p', "perm", FLAG_INT, .help = "2 to write, 4 to read, 6 for both.", .max = PERM_ALL},
         {'o', "order", FLAG_BOOL, .help = "Also fix the list of queues at the name servers."},
         {'a', "attributes", FLAG_TEXT, .help = "Attributes to add and remove.", .value = "+A=B,-C", .initial = ""},
         {'u', "unit", FLAG_BOOL, .help = "Mark it as a unit topic."},
         {'s', "hasUnitSub", FLAG_BOOL, .help = "Mark it as having unit subscribers."}),
     .run = update_topic},
    {.name = "updateTopicPerm",
     .summary = "Allow or forbid reading and writing a topic",
     .example = "-c DefaultCluster -t Orders -p 4",
     .flags =
         FLAGS(TOPIC_FLAG,
               {'p', "perm", FLAG_INT, .help = "2 to write, 4 to read, 6 for both.", .max = PERM_ALL, .required = true},
               BROKER_FLAG, CLUSTER_FLAG("clusterName")),
     .run = update_permission},
    {.name = "updateTopicList",
     .summary = "Create or change the topics of a file",
     .example = "-c DefaultCluster -f topics.json",
     .flags = FLAGS({'f', "filename", FLAG_PATH, .help = "A JSON array of topics, or a file of exportMetadata.",
                     .required = true, .positional = true},
                    BROKER_FLAG, CLUSTER_FLAG("clusterName")),
     .run = update_topics},
    {.name = "deleteTopic",
     .summary = "Delete a topic with its messages and offsets",
     .example = "-c DefaultCluster -t Orders",
     .flags = FLAGS(TOPIC_FLAG, CLUSTER_FLAG("clusterName")),
     .run = delete_topic},
    {.name = "updateOrderConf",
     .summary = "Show, set or delete a topic's fixed list of queues",
     .example = "-t Orders -m put -v 'broker-a:4;broker-b:4'",
     .flags = FLAGS(TOPIC_FLAG,
                    {'m', "method", FLAG_CHOICE, .help = "What to do.", .value = "get|put|delete", .required = true},
                    {'v', "orderConf", FLAG_TEXT, .help = "Each broker's name and number of queues."}),
     .run = update_order},
    {0},
};

const struct command_group topic_change_commands = {"Topics", commands};
