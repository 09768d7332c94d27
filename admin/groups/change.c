/* The commands for the definitions of consumer groups. */
#include "admin/cluster/changes.h"
#include "common/message/names.h"

#define GROUP_BOOL(letter, flag_name, text)          \
    {                                                \
        letter, flag_name, FLAG_BOOL, .help = (text) \
    }

static json_t *group_initial(const char *name)
{
    return ROW(PAIR("groupName", name), PAIR("consumeEnable", (bool)true), PAIR("consumeFromMinEnable", (bool)false),
               PAIR("consumeBroadcastEnable", (bool)false), PAIR("consumeMessageOrderly", (bool)false),
               PAIR("retryQueueNums", 1), PAIR("retryMaxTimes", 16), PAIR("brokerId", 0),
               PAIR("whichBrokerWhenConsumeSlowly", 1), PAIR("notifyConsumerIdsChangedEnable", (bool)true));
}

/* The members of a definition that the flags set. */
static bool read_changes(struct run *run, json_t *changes, struct error *err)
{
    json_auto_t *initial = group_initial(""), *policy = NULL;
    json_object_del(initial, "groupName");
    FOR_EACH_MEMBER(key, initial) {
        const char *flag = strcmp(key, "notifyConsumerIdsChangedEnable") == 0 ? "notifyConsumerIdsChanged" : key;
        if (arg_given(run, flag))
            ROW_SET(changes,
                    json_is_boolean(MEMBER(key)) ? PAIR(key, arg_bool(run, flag)) : PAIR(key, arg_int(run, flag)));
    }
    if (arg_given(run, "groupRetryPolicy")) {
        if (!json_parse_object(arg_slice(run, "groupRetryPolicy"), &policy, err))
            return error_wrap(err, "--groupRetryPolicy");
        ROW_SET(changes, PAIR("groupRetryPolicy", policy));
    }
    /* A broker takes attributes as changes, "+key" and "-key", so the stored ones must not be sent back. */
    json_t *attributes = row_child(changes, "attributes");
    for (struct slice rest = arg_slice(run, "attributes"), item, key; take_until(&rest, ',', &item);) {
        if (!take_until(&item, '=', &key) || key.len < 2 || (key.data[0] != '+' && key.data[0] != '-'))
            return run_misused(run, err, "--attributes takes +KEY=VALUE and -KEY, with commas between");
        ROW_SET(attributes, PAIR(PRINTABLE(key), item));
    }
    return true;
}

static bool update_on(struct run *run, json_t *broker, json_t *changes, struct error *err)
{
    const char *name = arg_text(run, "groupName");
    json_auto_t *all = NULL, *group = group_initial(name);
    if (!group_definitions(run, address_of(broker), WITH_SYSTEM, &all, err))
        return false;
    json_t *old = json_object_get(all, name);
    json_object_update(group, old);
    json_object_update(group, changes);
    if (!ask(run, address_of(broker), &(struct question){.code = REQ_SET_GROUP, .json_body = group}, NULL, err))
        return false;
    ROW_SET(broker, PAIR("created", (bool)!old), PAIR("group", group));
    change_record(run, broker, NULL, SENTENCE("%s group %s", old ? "Updated" : "Created", name));
    return true;
}

static bool update_group(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL, *changes = json_object();
    if (!read_changes(run, changes, err) || !brokers_to_change(run, MASTERS, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers)
        if (!update_on(run, broker, changes, err))
            change_record(run, broker, err, NULL);
    output_data(NULL, json_incref(brokers));
    return true;
}

static bool update_groups(struct run *run, struct error *err)
{
    static const struct definition_kind kind = {REQ_SET_GROUPS, "group", "groupConfigList", "subscriptionGroupTable",
                                                "groupName"};
    return definitions_apply(run, &kind, err);
}

static bool show_group(struct run *run, struct error *err)
{
    const char *name = arg_text(run, "groupName");
    json_auto_t *brokers = NULL;
    if (!brokers_to_read(run, ONE_OF_EACH, &brokers, err) || !group_check_exists(run, brokers, name, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *all = NULL;
        if (!group_definitions(run, address_of(broker), WITH_SYSTEM, &all, err))
            run_report(run, err);
        if (!json_object_get(all, name))
            continue;
        output_heading("%s", SERVER_NAME(broker));
        output_record(address_of(broker), NULL, json_incref(json_object_get(all, name)));
    }
    return true;
}

/* Java 5.5.0 looks the group up after deleting it without its offsets, and so creates it again. */
static void check_deleted(struct run *run, json_t *broker, const char *name)
{
    json_auto_t *all = NULL;
    struct error ignored;
    if (group_definitions(run, address_of(broker), WITH_SYSTEM, &all, &ignored) && json_object_get(all, name))
        output_warning("%s has created the group again, with default settings; stop its members, and use -r true",
                       SERVER_NAME(broker));
}

static bool delete_group(struct run *run, struct error *err)
{
    const char *name = arg_text(run, "groupName");
    json_auto_t *brokers = NULL, *namesrvs = NULL;
    if (!brokers_to_change(run, MASTERS, &brokers, err) || !group_check_exists(run, brokers, name, err))
        return false;
    bool whole_cluster = !arg_given(run, "brokerAddr");
    if (whole_cluster && !namesrvs_list(run, &namesrvs, err))
        return false;
    bool deleted = change_each(
        run, brokers,
        QUESTION(REQ_DELETE_GROUP, PAIR("groupName", name), PAIR("cleanOffset", arg_bool(run, "removeOffset"))),
        SENTENCE("Deleted group %s%s", name, arg_bool(run, "removeOffset") ? " and its offsets" : ""));
    if (deleted && whole_cluster) {
        topic_delete(run, brokers, namesrvs, SENTENCE("%.*s%s", SLICE_ARGS(RETRY_PREFIX), name), true);
        topic_delete(run, brokers, namesrvs, SENTENCE("%.*s%s", SLICE_ARGS(DEAD_LETTER_PREFIX), name), true);
    }
    FOR_EACH_ITEM(broker, deleted ? brokers : NULL)
        check_deleted(run, broker, name);
    output_data(NULL, json_incref(brokers));
    return true;
}

static const struct command commands[] = {
    {.name = "getConsumerConfig",
     .summary = "Show a group's definition on each broker",
     .example = "-g billing",
     .flags = FLAGS(GROUP_FLAG("groupName")),
     .run = show_group},
    {.name = "updateSubGroup",
     .summary = "Create a consumer group or change it",
     .details = "A group that exists keeps what no flag changes. A new one may consume, and retries 16 times.",
     .example = "-c DefaultCluster -g billing -r 5",
     .flags = FLAGS(GROUP_FLAG("groupName"), BROKER_FLAG, CLUSTER_FLAG("clusterName"),
                    GROUP_BOOL('s', "consumeEnable", "Whether it may consume at all."),
                    GROUP_BOOL('d', "consumeBroadcastEnable", "Whether it may consume in broadcasting mode."),
                    GROUP_BOOL('o', "consumeMessageOrderly", "Whether it consumes in order."),
                    GROUP_BOOL('m', "consumeFromMinEnable", "Whether it may start at the oldest message."),
                    GROUP_BOOL('a', "notifyConsumerIdsChanged", "Whether members hear at once of joins and leaves."),
                    {'r', "retryMaxTimes", FLAG_INT, .help = "Retries before a message becomes a dead letter."},
                    {'q', "retryQueueNums", FLAG_INT, .help = "Queues of its retry topic."},
                    {'p', "groupRetryPolicy", FLAG_TEXT, .help = "RocketMQ's retry policy.", .value = "JSON"},
                    {'i', "brokerId", FLAG_INT, .help = "The broker id to read from."},
                    {'w', "whichBrokerWhenConsumeSlowly", FLAG_INT, .help = "The broker id to read from when behind."},
                    {0, "attributes", FLAG_TEXT, .help = "Attributes to add and remove.", .value = "+A=B,-C"}),
     .run = update_group},
    {.name = "updateSubGroupList",
     .summary = "Create or change the groups of a file",
     .example = "-c DefaultCluster -f groups.json",
     .flags = FLAGS({'f', "filename", FLAG_PATH, .help = "A JSON array of groups, or a file of exportMetadata.",
                     .required = true, .positional = true},
                    BROKER_FLAG, CLUSTER_FLAG("clusterName")),
     .run = update_groups},
    {.name = "deleteSubGroup",
     .summary = "Delete a consumer group",
     .details = "Unless -b is given, its retry and dead-letter topics go too, with their messages.",
     .example = "-c DefaultCluster -g billing -r true",
     .flags = FLAGS(GROUP_FLAG("groupName"), BROKER_FLAG, CLUSTER_FLAG("clusterName"),
                    GROUP_BOOL('r', "removeOffset", "Whether to delete its offsets too.")),
     .run = delete_group},
    {0},
};

const struct command_group group_commands = {"Groups and offsets", commands};
