/* The commands that move a group's offsets. Each shows where every queue was, so that a mistake can be undone. */
#include <inttypes.h>

#include "admin/cluster/catalog.h"
#include "admin/output/format.h"

#define TIME_OF_THE_END INT64_C(-1)

struct reset {
    const char *group, *topic;
    int64_t time_ms;
    int64_t queue_id, offset; /* -1: every queue; by time. */
    bool forced, dry_run;
};

static const struct column move_columns[] = {
    BROKER_COLUMN,
    QUEUE_COLUMN,
    {"before", "BEFORE", .kind = CELL_NUMBER},
    {"offset", "AFTER", .kind = CELL_NUMBER},
    {"lag", "LAG AFTER", .kind = CELL_COUNT},
    {0},
};

static json_t *move_of(const json_t *queue, int64_t offset)
{
    return ROW(COPIED(queue, "broker"), COPIED(queue, "queueId"), PAIR("before", int_in(queue, "consumerOffset")),
               PAIR("offset", offset), PAIR("lag", MAX(difference(int_in(queue, "brokerOffset"), offset), 0)));
}

static bool commit(struct run *run, const char *address, const char *group, const char *topic, const json_t *move,
                   struct error *err)
{
    return ask(run, address,
               QUESTION(REQ_SET_CONSUMER_OFFSET, PAIR("consumerGroup", group), PAIR("topic", topic),
                        COPIED(move, "queueId"), PAIR("commitOffset", int_in(move, "offset"))),
               NULL, err);
}

static bool find_target(struct run *run, const char *address, const struct reset *reset, const json_t *queue,
                        int64_t *offset, struct error *err)
{
    json_auto_t *found = NULL;
    *offset = reset->offset >= 0 ? reset->offset : int_in(queue, "brokerOffset");
    if (*offset > int_in(queue, "brokerOffset"))
        return error_set(err, ERR_INVALID, "offset %" PRId64 " is past the end of the queue, which is %" PRId64,
                         *offset, int_in(queue, "brokerOffset"));
    if (reset->offset >= 0 || reset->time_ms == TIME_OF_THE_END)
        return true;
    if (!ask_field(run, address,
                   QUESTION(REQ_SEARCH_OFFSET, PAIR("topic", reset->topic), COPIED(queue, "queueId"),
                            PAIR("timestamp", reset->time_ms)),
                   "offset", &found, err))
        return false;
    if (!json_as_int(found, offset))
        return error_set(err, ERR_DAMAGED, "%s sent no offset", address);
    if (!reset->forced)
        *offset = MIN(*offset, int_in(queue, "consumerOffset"));
    return true;
}

/* Works the offsets out here and commits them. Members that are online would not notice. */
static bool reset_by_commits(struct run *run, const char *address, const struct reset *reset, const json_t *queues,
                             json_t *moves, struct error *err)
{
    FOR_EACH_ITEM(queue, queues) {
        int64_t offset;
        if (!find_target(run, address, reset, queue, &offset, err))
            return false;
        json_auto_t *move = move_of(queue, offset);
        if (!reset->dry_run && !commit(run, address, reset->group, reset->topic, move, err))
            return false;
        json_array_append(moves, move);
    }
    return true;
}

static void fill_offset(json_t *row, const json_t *offset)
{
    ROW_SET(row, PAIR("offset", offset));
}

static bool reset_by_broker(struct run *run, const char *address, const struct reset *reset, const json_t *queues,
                            json_t *moves, struct error *err)
{
    json_auto_t *answer = NULL, *targets = json_array(), *by_queue = json_object();
    if (!ask_json(run, address,
                  QUESTION(REQ_RESET_OFFSETS, PAIR("topic", reset->topic), PAIR("group", reset->group),
                           PAIR("timestamp", reset->time_ms), PAIR("isForce", reset->forced),
                           PAIR("queueId", reset->queue_id), PAIR("offset", reset->offset)),
                  &answer, err))
        return false;
    queue_rows_add(targets, json_object_get(answer, "offsetTable"), fill_offset);
    FOR_EACH_ITEM(queue, queues)
        ROW_SET(by_queue, PAIR(QUEUE_KEY(queue), queue));
    FOR_EACH_ITEM(target, targets) {
        const json_t *queue = json_object_get(by_queue, QUEUE_KEY(target));
        rows_add(moves, move_of(queue ? queue : target, int_in(target, "offset")));
    }
    return true;
}

/* RocketMQ 4 ignores the queue and the offset of a reset, and would move every queue. */
static bool resets_single_queues(struct run *run, const char *address)
{
    json_auto_t *runtime = NULL;
    struct error ignored;
    return !broker_runtime(run, address, &runtime, &ignored) ||
           !slice_starts_with(json_get_slice(runtime, "brokerVersionDesc"), SLICE("V4_"));
}

static bool reset_on(struct run *run, const char *address, const struct reset *reset, json_t *moves, struct error *err)
{
    json_auto_t *all = json_array(), *queues = json_array();
    if (!group_progress(run, address, reset->group, reset->topic, all, NULL, err))
        return false;
    FOR_EACH_ITEM(queue, all)
        if (reset->queue_id < 0 || int_in(queue, "queueId") == reset->queue_id)
            json_array_append(queues, queue);
    if (reset->queue_id >= 0 && json_array_size(queues) == 0)
        return error_set(err, ERR_NOT_FOUND, "topic \"%s\" has no queue %" PRId64 " on %s", reset->topic,
                         reset->queue_id, address);
    int64_t checked;
    if (reset->offset >= 0 && !find_target(run, address, reset, json_array_get(queues, 0), &checked, err))
        return false;
    if (!reset->dry_run && (reset->queue_id < 0 || resets_single_queues(run, address))) {
        if (reset_by_broker(run, address, reset, queues, moves, err))
            return true;
        if (!refused_with(err, RESP_CONSUMER_NOT_ONLINE))
            return false;
    }
    return reset_by_commits(run, address, reset, queues, moves, err);
}

static bool reset_all(struct run *run, const char *address, const struct reset *reset, struct error *err)
{
    json_auto_t *brokers = NULL, *moves = json_array();
    if (address)
        rows_add(brokers = json_array(), ROW(PAIR("address", address)));
    else if (!brokers_of_topic(run, reset->topic, MASTERS, &brokers, err))
        return false;
    if (!group_check_exists(run, brokers, reset->group, err))
        return false;
    FOR_EACH_ITEM(broker, brokers)
        if (!reset_on(run, address_of(broker), reset, moves, err))
            run_report(run, err);
    rows_sort(moves, "broker,queueId");
    output_table(NULL, move_columns, json_incref(moves), NULL);
    if (reset->dry_run)
        output_note("Nothing was changed.");
    return true;
}

static bool reset_offsets(struct run *run, struct error *err)
{
    struct reset reset = {
        .group = arg_text(run, "group"),
        .topic = arg_text(run, "topic"),
        .time_ms = arg_int(run, "timestamp"),
        .queue_id = arg_given(run, "queue") ? arg_int(run, "queue") : -1,
        .offset = arg_given(run, "offset") ? arg_int(run, "offset") : -1,
        .forced = arg_bool(run, "force"),
        .dry_run = arg_bool(run, "dryRun"),
    };
    if (!arg_given(run, "timestamp") && reset.offset < 0)
        return run_misused(run, err, "give a time with -s, or one queue's offset with -b, -q and -o");
    if ((reset.offset >= 0 && reset.queue_id < 0) || (reset.queue_id >= 0 && !arg_given(run, "broker")))
        return run_misused(run, err, "-o needs -q, and -q needs -b");
    /* Seconds since 1970, read as milliseconds, would replay all that the brokers hold. */
    if (reset.time_ms >= INT64_C(1000000000) && reset.time_ms < INT64_C(10000000000))
        return run_misused(run, err, "-s %" PRId64 " is in 1970; give milliseconds, not seconds", reset.time_ms);
    return reset_all(run, arg_text(run, "broker"), &reset, err);
}

static bool skip_backlog(struct run *run, struct error *err)
{
    struct reset reset = {
        .group = arg_text(run, "group"),
        .topic = arg_text(run, "topic"),
        .time_ms = TIME_OF_THE_END,
        .queue_id = -1,
        .offset = -1,
        .forced = arg_bool(run, "force"),
        .dry_run = arg_bool(run, "dryRun"),
    };
    return reset_all(run, NULL, &reset, err);
}

static bool clone_on(struct run *run, const char *address, json_t *moves, struct error *err)
{
    const char *topic = arg_text(run, "topic"), *target = arg_text(run, "destGroup");
    json_auto_t *sources = json_array(), *targets = json_array(), *offsets = json_object();
    if (!group_progress(run, address, arg_text(run, "srcGroup"), topic, sources, NULL, err) ||
        !group_progress(run, address, target, topic, targets, NULL, err))
        return false;
    FOR_EACH_ITEM(source, sources)
        ROW_SET(offsets, PAIR(QUEUE_KEY(source), int_in(source, "consumerOffset")));
    FOR_EACH_ITEM(queue, targets) {
        json_auto_t *move = move_of(queue, json_get_int(offsets, QUEUE_KEY(queue), -1));
        if (int_in(move, "offset") < 0)
            continue;
        if (!commit(run, address, target, topic, move, err))
            return false;
        json_array_append(moves, move);
    }
    return true;
}

static bool clone_offsets(struct run *run, struct error *err)
{
    const char *target = arg_text(run, "destGroup");
    json_auto_t *brokers = NULL, *members = NULL, *moves = json_array();
    if (!brokers_of_topic(run, arg_text(run, "topic"), MASTERS, &brokers, err) ||
        !group_check_exists(run, brokers, arg_text(run, "srcGroup"), err) ||
        !(group_check_exists(run, brokers, target, err) || error_wrap(err, "create the target with updateSubGroup")) ||
        !group_members_anywhere(run, brokers, target, &members, err))
        return false;
    if (members)
        output_warning("%s has members online, whose next commits will overwrite these offsets", target);
    FOR_EACH_ITEM(broker, brokers)
        if (!clone_on(run, address_of(broker), moves, err))
            run_report(run, err);
    rows_sort(moves, "broker,queueId");
    output_table(NULL, move_columns, json_incref(moves), NULL);
    return true;
}

#define RESET_FLAGS                                                                                               \
    GROUP_FLAG("group"), TOPIC_FLAG,                                                                              \
        {0, "dryRun", FLAG_SWITCH, .help = "Show what would happen, and change nothing."},                        \
        {'f', "force", FLAG_BOOL, .help = "With false, a RocketMQ 4 broker only moves back.", .initial = "true"}, \
        UNUSED_CLUSTER_FLAG

static const struct command commands[] = {
    {.name = "resetOffsetByTime",
     .summary = "Move a group to a time, or one queue to an offset",
     .details = "Members that are online follow at their next pull. The output has each offset as it was before.",
     .example = "-g billing -t Orders -s -2h --dryRun\n-g billing -t Orders -b 10.0.0.1:10911 -q 3 -o 1200",
     .flags = FLAGS(RESET_FLAGS, {'s', "timestamp", FLAG_TIME, .help = "Go on from the first message since then."},
                    {'b', "broker", FLAG_ADDRESS, .help = "Only this broker."},
                    {'q', "queue", FLAG_INT, .help = "Only this queue of that broker."},
                    {'o', "offset", FLAG_INT, .help = "Go on from this offset of that queue.", .max = INT64_MAX}),
     .run = reset_offsets},
    {.name = "skipAccumulatedMessage",
     .summary = "Move a group past all that it has not consumed",
     .example = "-g billing -t Orders",
     .flags = FLAGS(RESET_FLAGS),
     .run = skip_backlog},
    {.name = "cloneGroupOffset",
     .summary = "Copy one group's offsets of a topic to another group",
     .details = "The other group must exist; updateSubGroup makes it.",
     .example = "-s billing -d billing-v2 -t Orders",
     .flags = FLAGS({'s', "srcGroup", FLAG_GROUP, .help = "The group to copy from.", .required = true},
                    {'d', "destGroup", FLAG_GROUP, .help = "The group to copy to.", .required = true}, TOPIC_FLAG,
                    {'o', "offline", FLAG_BOOL, .help = "Accepted for mqadmin's sake; has no effect."}),
     .run = clone_offsets},
    {0},
};

const struct command_group offset_commands = {"Groups and offsets", commands};
