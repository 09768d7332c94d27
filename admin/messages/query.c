/* The commands that find single messages, and tell what became of them. */
#include <inttypes.h>

#include "admin/cluster/catalog.h"
#include "admin/messages/reader.h"
#include "admin/messages/search.h"
#include "admin/messages/trace.h"
#include "admin/output/format.h"

enum {
    COPIES_MAX = 32
};

static bool filter_drops(const json_t *members, const json_t *message)
{
    const json_t *subscription =
        json_object_get(json_object_get(members, "subscriptionTable"), text_in(message, "topic"));
    const json_t *tags = json_object_get(subscription, "tagsSet");
    return json_array_size(tags) && !rows_find(tags, NULL, "*") && !rows_find(tags, NULL, text_in(message, "tag"));
}

static bool add_fate(struct run *run, const char *address, const json_t *message, const char *group, json_t *fates,
                     struct error *err)
{
    json_auto_t *members = NULL, *queues = json_array();
    if (!group_members(run, address, group, &members, err) ||
        !group_progress(run, address, group, text_in(message, "topic"), queues, NULL, err))
        return false;
    const char *fate = "waiting";
    FOR_EACH_ITEM(queue, queues)
        if (int_in(queue, "queueId") == int_in(message, "queueId") &&
            int_in(queue, "consumerOffset") > int_in(message, "offset"))
            fate = filter_drops(members, message) ? "filtered" : "consumed";
    if (strcmp(text_in(members, "messageModel"), "BROADCASTING") == 0)
        fate = NULL; /* Those members keep their offsets to themselves. */
    rows_add(fates, ROW(PAIR("group", group), PAIR("fate", fate), PAIR("state", members ? "online" : "offline")));
    return true;
}

static bool find_fates(struct run *run, const char *address, const json_t *message, json_t *fates, struct error *err)
{
    json_auto_t *readers = NULL;
    if (!ask_json(run, address, QUESTION(REQ_TOPIC_GROUPS, COPIED(message, "topic")), &readers, err))
        return false;
    FOR_EACH_ITEM(group, json_object_get(readers, "groupList"))
        if (!add_fate(run, address, message, text_of(group), fates, err))
            return false;
    rows_sort(fates, "group");
    return true;
}

static bool broker_of(struct run *run, const json_t *message, json_t **broker, struct error *err)
{
    json_auto_t *brokers = NULL;
    if (!brokers_registered(run, ANY_NAMESRV, ONE_OF_EACH, &brokers, err) ||
        !brokers_find(brokers, text_in(message, "broker"), broker, err))
        return false;
    json_incref(*broker);
    return true;
}

/* For scripts: an array of messages, each with its `groups`. */
static void show_in_full(struct run *run, json_t *messages, const char *charset)
{
    FOR_EACH_ITEM(message, messages) {
        json_auto_t *broker = NULL, *fates = json_array();
        struct error err;
        if (!broker_of(run, message, &broker, &err) || !find_fates(run, address_of(broker), message, fates, &err))
            output_warning("cannot tell which groups have consumed it: %s", err.text);
        ROW_SET(message_for_display(message, charset), PAIR("groups", fates));
        output_heading("Message");
        output_record(OUTPUT_PART, message_record_columns, json_incref(message));
        if (json_array_size(fates))
            output_heading("Groups");
        output_table(OUTPUT_PART,
                     COLUMNS({"group", .title = "GROUP"}, {"fate", "MESSAGE", .kind = CELL_STATUS},
                             {"state", "MEMBERS", .kind = CELL_STATUS}),
                     json_incref(fates), NULL);
    }
    output_data(NULL, json_incref(messages));
}

static bool consume_directly(struct run *run, const json_t *messages, struct error *err)
{
    FOR_EACH_ITEM(message, messages) {
        json_auto_t *broker = NULL, *result = NULL;
        if (!broker_of(run, message, &broker, err) ||
            !ask_json(run, address_of(broker),
                      QUESTION(REQ_CONSUME_DIRECTLY, PAIR("consumerGroup", arg_text(run, "consumerGroup")),
                               PAIR("clientId", arg_text(run, "clientId")), PAIR("msgId", text_in(message, "offsetId")),
                               COPIED(message, "topic")),
                      &result, err))
            return false;
        bool consumed = strcmp(text_in(result, "consumeResult"), "CR_SUCCESS") == 0;
        static const struct column columns[] = {{"id", "ID", CELL_TEXT, 32},
                                                {"result", "RESULT", CELL_STATUS, 8},
                                                {"spentMs", "TOOK", CELL_DURATION, 6},
                                                {"remark", "REMARK", CELL_TEXT, 0},
                                                {0}};
        output_stream(columns, ROW(COPIED(message, "id"),
                                   PAIR("result", consumed ? "consumed" : text_in(result, "consumeResult")),
                                   PAIR("spentMs", int_in(result, "spentTimeMills")), COPIED(result, "remark")));
        if (!consumed)
            run_set_failed(run);
    }
    return true;
}

static bool send_again(struct run *run, const json_t *messages, struct error *err)
{
    rmq_producer *producer = NULL;
    bool sent = producer_open(run, &producer, err);
    for (size_t i = 0; sent && i < json_array_size(messages); i++) {
        const json_t *row = json_array_get(messages, i);
        rmq_message *message = NULL;
        json_t *receipt;
        sent = message_of_row(row, text_in(row, "topic"), &message, err) &&
               producer_send(producer, message, &receipt, err);
        if (sent)
            output_stream(receipt_columns, receipt);
        rmq_message_free(message);
    }
    producer_close(producer);
    return sent;
}

static bool find_id(struct run *run, struct search search, const char *id, bool all_copies, json_t *messages,
                    struct error *err)
{
    search.topic = arg_text(run, "topic");
    search.key = id;
    search.index = BY_ID;
    search.count_max = COPIES_MAX;
    json_auto_t *found = json_array();
    if (!search_offset_id(run, id, search.topic, found, err) ||
        (json_array_size(found) == 0 && search.topic && !search_index(run, &search, found, err)))
        return false;
    if (json_array_size(found) == 0 && search.topic)
        return error_set(err, ERR_NOT_FOUND, "topic \"%s\" has no message with the id %s", search.topic, id);
    if (json_array_size(found) == 0)
        return error_set(err, ERR_NOT_FOUND,
                         "no broker has a message with the offset id %s; for a producer's id, give -t", id);
    for (size_t i = 0; i < (all_copies ? json_array_size(found) : 1); i++)
        json_array_append(messages, json_array_get(found, i));
    return true;
}

/* `span` has only its times set. */
static bool find_ids(struct run *run, struct search span, bool all_copies, json_t *messages, struct error *err)
{
    if (arg_given(run, "consumerGroup") != arg_given(run, "clientId"))
        return run_misused(run, err, "-g and -d go together; consumerConnection shows a group's client ids");
    for (struct slice rest = arg_slice(run, "msgId"), id; take_until(&rest, ',', &id);)
        if (!find_id(run, span, PRINTABLE(text_trim(id)), all_copies, messages, err))
            return false;
    return json_array_size(messages) || run_misused(run, err, "-i is empty");
}

static bool query_id(struct run *run, struct error *err)
{
    json_auto_t *messages = json_array();
    if (!charset_check(arg_text(run, "bodyFormat"), err) || !find_ids(run, (struct search){0}, false, messages, err))
        return false;
    if (arg_given(run, "clientId"))
        return consume_directly(run, messages, err);
    if (arg_bool(run, "sendMessage"))
        return send_again(run, messages, err);
    show_in_full(run, messages, arg_text(run, "bodyFormat"));
    return true;
}

static bool query_unique_key(struct run *run, struct error *err)
{
    json_auto_t *messages = json_array();
    struct search span = {.begin_ms = arg_int(run, "startTime"), .end_ms = arg_int(run, "endTime")};
    if (!find_ids(run, span, arg_bool(run, "showAll"), messages, err))
        return false;
    if (arg_given(run, "clientId"))
        return consume_directly(run, messages, err);
    show_in_full(run, messages, NULL);
    return true;
}

static struct search search_of(struct run *run, const char *topic, const char *key)
{
    return (struct search){.topic = topic,
                           .key = key,
                           .begin_ms = arg_int(run, "beginTimestamp"),
                           .end_ms = arg_int(run, "endTimestamp"),
                           .count_max = arg_int(run, "maxNum")};
}

static bool query_key(struct run *run, struct error *err)
{
    struct search search = search_of(run, arg_text(run, "topic"), arg_text(run, "msgKey"));
    search.index = strcmp(arg_text(run, "keyType"), "T") == 0 ? BY_TAG : BY_KEY;
    json_auto_t *messages = json_array();
    if (!search_index(run, &search, messages, err))
        return false;
    if (json_array_size(messages) == 0)
        return error_set(err, ERR_NOT_FOUND, "topic \"%s\" has no message with the key \"%s\"", search.topic,
                         search.key);
    FOR_EACH_ITEM(message, messages)
        message_for_display(message, NULL);
    output_table(NULL,
                 COLUMNS({"stored", "STORED", .kind = CELL_TIME}, {"id", .title = "ID"}, BROKER_COLUMN, QUEUE_COLUMN,
                         {"offset", "OFFSET", .kind = CELL_NUMBER}, {"tag", .title = "TAG"}, {"body", .title = "BODY"}),
                 json_incref(messages), NULL);
    return true;
}

static bool keep(struct reader *reader, json_t *row, void *messages, struct error *err)
{
    (void)err;
    json_array_append(messages, row);
    reader->satisfied = true;
    return true;
}

static bool read_offset(struct reader *reader, int64_t offset, json_t *messages, struct error *err)
{
    struct queue_range *range = &reader->ranges[0];
    if (range->begin == range->end)
        return error_set(err, ERR_NOT_FOUND, "that queue is empty");
    if (offset < range->begin || offset >= range->end)
        return error_set(err, ERR_NOT_FOUND, "that queue has the offsets %" PRId64 " to %" PRId64, range->begin,
                         range->end - 1);
    *range = (struct queue_range){range->queue, offset, offset + 1};
    return reader_drain(reader, keep, messages, err);
}

static bool query_offset(struct run *run, struct error *err)
{
    struct reading reading = {.topic = arg_text(run, "topic"),
                              .broker = arg_text(run, "brokerName"),
                              .has_queue = true,
                              .queue_id = (int32_t)arg_int(run, "queueId")};
    struct reader reader = {0};
    json_auto_t *messages = json_array();
    bool found = charset_check(arg_text(run, "bodyFormat"), err) && reader_open(&reader, run, &reading, err) &&
                 read_offset(&reader, arg_int(run, "offset"), messages, err);
    reader_close(&reader);
    if (found)
        show_in_full(run, messages, arg_text(run, "bodyFormat"));
    return found;
}

static bool query_trace(struct run *run, struct error *err)
{
    struct search search = search_of(run, arg_text(run, "traceTopic"), arg_text(run, "msgId"));
    json_auto_t *messages = json_array(), *events = json_array();
    if (!search_index(run, &search, messages, err))
        return err->kind == ERR_NOT_FOUND && error_wrap(err, "tracing needs a broker with traceTopicEnable=true");
    FOR_EACH_ITEM(message, messages)
        trace_add_events(events, message, search.key);
    if (json_array_size(events) == 0)
        return error_set(err, ERR_NOT_FOUND, "there is no trace of %s; clients write one only with tracing turned on",
                         search.key);
    rows_sort(events, "time");
    output_table(NULL,
                 COLUMNS({"time", "TIME", .kind = CELL_TIME}, {"event", .title = "EVENT"}, {"group", .title = "GROUP"},
                         {"client", .title = "CLIENT"}, {"spentMs", "TOOK", .kind = CELL_DURATION},
                         {"outcome", "OUTCOME", .kind = CELL_STATUS}),
                 json_incref(events), NULL);
    return true;
}

#define ID_FLAG(text)                                                                                \
    {                                                                                                \
        'i', "msgId", FLAG_TEXT, .help = (text), .value = "ID", .required = true, .positional = true \
    }
#define DIRECT_FLAGS                                                                      \
    {'g', "consumerGroup", FLAG_GROUP, .help = "With -d, have a member consume it now."}, \
    {                                                                                     \
        'd', "clientId", FLAG_TEXT, .help = "That member.", .value = "ID"                 \
    }
#define SPAN_FLAGS(count_letter)                                                                                  \
    {'b', "beginTimestamp", FLAG_TIME, .help = "Only messages stored since then."},                               \
        {'e', "endTimestamp", FLAG_TIME, .help = "Only messages stored until then."},                             \
    {                                                                                                             \
        count_letter, "maxNum", FLAG_INT, .help = "How many at most, of each broker.", .initial = "64", .min = 1, \
                                          .max = 10000                                                            \
    }

static const struct command commands[] = {
    {.name = "queryMsgById",
     .summary = "Show a message, and which groups have consumed it",
     .example = "-t Orders -i 0A00000100002A9F00000000000F4240",
     .flags = FLAGS(ID_FLAG("Its offset id or its producer's id; several with commas."),
                    {'t', "topic", FLAG_TOPIC, .help = "Its topic; an offset id needs none."}, DIRECT_FLAGS,
                    {'s', "sendMessage", FLAG_BOOL, .help = "Whether to send a copy to its topic."},
                    CHARSET_FLAG('f', "bodyFormat"), UNUSED_CLUSTER_FLAG),
     .run = query_id},
    {.name = "queryMsgByUniqueKey",
     .summary = "Show a message, or every copy that has its id",
     .example = "-t Orders -i 0A0000071A2B18B4AAC2000000010000 -a",
     .flags = FLAGS(ID_FLAG("The id that its producer gave it."), TOPIC_FLAG,
                    {'a', "showAll", FLAG_SWITCH, .help = "Show every copy, not only the first."},
                    {'s', "startTime", FLAG_TIME, .help = "Only copies stored since then."},
                    {'e', "endTime", FLAG_TIME, .help = "Only copies stored until then."}, DIRECT_FLAGS,
                    UNUSED_CLUSTER_FLAG),
     .run = query_unique_key},
    {.name = "queryMsgByKey",
     .summary = "List the messages that have a key",
     .example = "-t Orders -k order-7 -b -1d",
     .flags =
         FLAGS(TOPIC_FLAG,
               {'k', "msgKey", FLAG_TEXT, .help = "The key.", .value = "KEY", .required = true, .positional = true},
               SPAN_FLAGS('m'),
               {'p', "keyType", FLAG_CHOICE, .help = "T looks for a tag, where the broker indexes tags.",
                .value = "K|T", .initial = "K"},
               UNUSED_CLUSTER_FLAG),
     .run = query_key},
    {.name = "queryMsgByOffset",
     .summary = "Show the message at an offset of a queue",
     .example = "-t Orders -b broker-a -i 3 -o 1200",
     .flags = FLAGS(TOPIC_FLAG,
                    {'b', "brokerName", FLAG_TEXT, .help = "The broker's name.", .value = "NAME", .required = true},
                    {'i', "queueId", FLAG_INT, .help = "The queue.", .required = true},
                    {'o', "offset", FLAG_INT, .help = "The offset.", .max = INT64_MAX, .required = true},
                    CHARSET_FLAG('f', "bodyFormat")),
     .run = query_offset},
    {.name = "queryMsgTraceById",
     .summary = "Show who sent and consumed a traced message",
     .example = "-i 0A0000071A2B18B4AAC2000000010000",
     .flags =
         FLAGS(ID_FLAG("The id that its producer gave it."),
               {'t', "traceTopic", FLAG_TOPIC, .help = "The topic of the traces.", .initial = "RMQ_SYS_TRACE_TOPIC"},
               SPAN_FLAGS('c')),
     .run = query_trace},
    {0},
};

const struct command_group query_commands = {"Messages", commands};
