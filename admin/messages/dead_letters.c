/* dlq list and dlq resend.
 * A dead letter cannot be deleted, so how far resending has come is kept at the broker, as the offset of the tools'
 * group in the dead-letter topic. It moves after each acknowledged send: a failure repeats one message at most. */
#include "admin/cluster/catalog.h"
#include "admin/messages/reader.h"
#include "admin/output/format.h"
#include "admin/output/progress.h"
#include "common/message/names.h"

#define PREFIXED(prefix, group) SENTENCE("%.*s%s", SLICE_ARGS(prefix), group)

static bool read_mark(struct run *run, const char *address, const char *topic, int64_t queue_id, int64_t *mark,
                      struct error *err)
{
    json_auto_t *offset = NULL;
    *mark = 0;
    if (!ask_field(run, address,
                   QUESTION(REQ_GET_CONSUMER_OFFSET, PAIR("consumerGroup", GROUP_TOOLS), PAIR("topic", topic),
                            PAIR("queueId", queue_id)),
                   "offset", &offset, err))
        return refused_with(err, RESP_QUERY_NOT_FOUND);
    return json_as_int(offset, mark) || error_set(err, ERR_DAMAGED, "%s sent no offset", address);
}

static bool count_letters(struct run *run, const char *topic, json_t *row, struct error *err)
{
    json_auto_t *brokers = NULL;
    if (!brokers_of_topic(run, topic, ONE_OF_EACH, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *queues = json_array();
        if (!topic_queues(run, address_of(broker), topic, queues, err))
            return false;
        FOR_EACH_ITEM(queue, queues) {
            int64_t mark;
            if (!read_mark(run, address_of(broker), topic, int_in(queue, "queueId"), &mark, err))
                return false;
            row_add_int(row, "messages", int_in(queue, "messages"));
            row_add_int(row, "waiting",
                        MAX(difference(int_in(queue, "maxOffset"), MAX(mark, int_in(queue, "minOffset"))), 0));
            ROW_SET(row, PAIR("newest", MAX(int_in(row, "newest"), int_in(queue, "lastStored"))));
        }
    }
    return true;
}

static bool list_groups(struct run *run, struct error *err)
{
    json_auto_t *topics = NULL, *rows = json_array();
    if (!topic_names(run, ANY_NAMESRV, &topics, err))
        return false;
    FOR_EACH_ITEM(topic, topics) {
        if (!slice_starts_with(json_as_slice(topic), DEAD_LETTER_PREFIX))
            continue;
        json_t *row = rows_add(rows, ROW(PAIR("group", text_of(topic) + DEAD_LETTER_PREFIX.len)));
        if (!count_letters(run, text_of(topic), row, err))
            run_report(run, err);
    }
    rows_sort(rows, "-waiting,group");
    output_table(NULL,
                 COLUMNS({"group", .title = "GROUP"}, {"messages", "DEAD LETTERS", .kind = CELL_COUNT},
                         {"waiting", "NOT RESENT", .kind = CELL_COUNT}, {"newest", "NEWEST", .kind = CELL_TIME}),
                 json_incref(rows), "No group has dead letters.");
    return true;
}

struct letters {
    const char *group, *id;
    json_t *brokers;
    rmq_producer *producer;
    int64_t count, count_max;
};

static bool skip_resent(struct reader *reader, const json_t *brokers, struct error *err)
{
    for (struct queue_range *range = reader->ranges; range < reader->ranges + reader->range_count; range++) {
        json_t *broker;
        int64_t mark;
        if (!brokers_find(brokers, range->queue.broker, &broker, err) ||
            !read_mark(reader->run, address_of(broker), range->queue.topic, range->queue.id, &mark, err))
            return false;
        range->begin = MAX(range->begin, mark);
    }
    return true;
}

/* A group that never had a dead letter has no such topic, which is no failure. */
static bool visit_letters(struct run *run, struct letters *letters, message_visitor *visit, struct error *err)
{
    const char *topic = PREFIXED(DEAD_LETTER_PREFIX, letters->group);
    json_auto_t *brokers = NULL;
    if (!brokers_of_topic(run, topic, ONE_OF_EACH, &brokers, err))
        return err->kind == ERR_NOT_FOUND && brokers_to_read(run, ONE_OF_EACH, &brokers, err) &&
               group_check_exists(run, brokers, letters->group, err);
    letters->brokers = brokers;
    struct reader reader;
    bool succeeded = reader_open(&reader, run, &(struct reading){.topic = topic}, err) &&
                     (arg_bool(run, "all") || letters->id || skip_resent(&reader, brokers, err));
    if (succeeded && letters->producer)
        progress_start("Resending", CELL_COUNT, reader_total(&reader));
    succeeded = succeeded && reader_drain(&reader, visit, letters, err);
    progress_end();
    reader_close(&reader);
    letters->brokers = NULL;
    return succeeded;
}

static const char *first_topic(const json_t *row)
{
    return text_in(json_object_get(row, "properties"), "RETRY_TOPIC");
}

static bool show_letter(struct reader *reader, json_t *row, void *context, struct error *err)
{
    static const struct column columns[] = {
        {"stored", "GIVEN UP", CELL_TIME, 23},
        {"firstTopic", "TOPIC", CELL_TEXT, 12},
        {"id", "ID", CELL_TEXT, 32},
        {"retries", "TRIES", CELL_NUMBER, 5},
        {"keys", "KEYS", CELL_TEXT, 12},
        {"body", "BODY", CELL_TEXT, 0},
        {0},
    };
    struct letters *letters = context;
    (void)err;
    output_stream(columns, message_for_display(ROW_SET(json_incref(row), PAIR("firstTopic", first_topic(row))), NULL));
    reader->satisfied = ++letters->count == letters->count_max;
    return true;
}

static bool list_letters(struct run *run, struct error *err)
{
    struct letters letters = {.group = arg_text(run, "group"), .count_max = arg_int(run, "count")};
    if (!letters.group)
        return list_groups(run, err);
    if (!visit_letters(run, &letters, show_letter, err))
        return false;
    if (letters.count == 0)
        output_note("Group %s has no dead letters%s.", letters.group,
                    arg_bool(run, "all") ? "" : " that were not resent");
    return true;
}

static bool move_mark(struct run *run, const json_t *brokers, const json_t *row, struct error *err)
{
    json_t *broker;
    return brokers_find(brokers, text_in(row, "broker"), &broker, err) &&
           ask(run, address_of(broker),
               QUESTION(REQ_SET_CONSUMER_OFFSET, PAIR("consumerGroup", GROUP_TOOLS), COPIED(row, "topic"),
                        COPIED(row, "queueId"), PAIR("commitOffset", difference(int_in(row, "offset"), -1))),
               NULL, err);
}

static bool resend_letter(struct reader *reader, json_t *row, void *context, struct error *err)
{
    struct letters *letters = context;
    if (letters->id && strcmp(letters->id, text_in(row, "id")) != 0 &&
        strcmp(letters->id, text_in(row, "offsetId")) != 0)
        return true;
    bool to_topic = arg_bool(reader->run, "toTopic");
    if (to_topic && !*first_topic(row))
        return error_set(err, ERR_INVALID, "message %s does not say which topic it came from", text_in(row, "id"));
    rmq_message *message = NULL;
    /* Consumers show a message of the retry topic under the topic that this property names. */
    bool sent =
        message_of_row(row, to_topic ? first_topic(row) : PREFIXED(RETRY_PREFIX, letters->group), &message, err) &&
        (to_topic || library_ok(rmq_message_set_property(message, "RETRY_TOPIC", first_topic(row)), err)) &&
        library_ok(rmq_producer_send(letters->producer, message, NULL), err);
    rmq_message_free(message);
    if (!sent)
        return error_wrap(err, "resend %s", text_in(row, "id"));
    progress_set(++letters->count);
    reader->satisfied = letters->id || letters->count == letters->count_max;
    return letters->id || move_mark(reader->run, letters->brokers, row, err);
}

static bool resend_letters(struct run *run, struct error *err)
{
    struct letters letters = {
        .group = arg_text(run, "group"), .id = arg_text(run, "msgId"), .count_max = arg_int(run, "count")};
    interrupt_catch();
    bool succeeded = producer_open(run, &letters.producer, err) && visit_letters(run, &letters, resend_letter, err);
    producer_close(letters.producer);
    if (succeeded && letters.id && letters.count == 0)
        return error_set(err, ERR_NOT_FOUND, "group %s has no dead letter with the id %s", letters.group, letters.id);
    if (succeeded || letters.count) {
        output_note("Resent %s of group %s", COUNTED(letters.count, "dead letter"), letters.group);
        output_data(NULL, ROW(PAIR("group", letters.group), PAIR("resent", letters.count)));
    }
    return succeeded && (!interrupted() || error_set(err, ERR_INTERRUPTED, "interrupted; run it again to go on"));
}

#define LETTER_FLAGS                                                          \
    {'a', "all", FLAG_SWITCH, .help = "Also those that were resent before."}, \
    {                                                                         \
        'c', "count", FLAG_INT, .help = "How many at most."                   \
    }

static const struct command commands[] = {
    {.name = "dlq list",
     .summary = "Count each group's dead letters, or show one group's",
     .example = "\n-g billing",
     .flags =
         FLAGS({'g', "group", FLAG_GROUP, .help = "Show this group's dead letters.", .positional = true}, LETTER_FLAGS),
     .run = list_letters},
    {.name = "dlq resend",
     .summary = "Give a group its dead letters again",
     .details = "They go to the group's retry topic, so no other group sees them twice, and get new ids and a fresh "
                "count of retries. The brokers remember how far resending has come: a second run sends only new ones.",
     .example = "-g billing",
     .flags = FLAGS(GROUP_FLAG("group"),
                    {'i', "msgId", FLAG_TEXT, .help = "Only this message, which is not remembered.", .value = "ID"},
                    LETTER_FLAGS,
                    {0, "toTopic", FLAG_SWITCH, .help = "Send to the topics they came from, for every group."}),
     .run = resend_letters},
    {0},
};

const struct command_group dead_letter_commands = {"Dead letters", commands};
