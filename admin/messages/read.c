/* The commands that print a topic's messages. */
#include "admin/cluster/catalog.h"
#include "admin/messages/reader.h"
#include "admin/output/format.h"

struct printing {
    const char *charset;
    bool hides_body, hides_messages;
    int64_t printed, count_max; /* 0: all. */
    json_t *tag_counts;         /* NULL: not counted. */
};

static bool print_one(struct reader *reader, json_t *row, void *context, struct error *err)
{
    struct printing *printing = context;
    if (printing->tag_counts)
        row_add_int(printing->tag_counts, text_in(row, "tag"), 1);
    if (printing->hides_body) {
        json_object_del(row, "body");
        json_object_del(row, "bodyBase64");
    }
    if (!printing->hides_messages)
        output_stream(message_line_columns, message_for_display(json_incref(row), printing->charset));
    reader->satisfied = ++printing->printed == printing->count_max;
    return !ferror(stdout) || error_set(err, ERR_UNAVAILABLE, "the output cannot be written");
}

/* `first_offset` is -1 for the start of each range. */
static bool print_all(struct run *run, const struct reading *reading, int64_t first_offset, struct printing *printing,
                      struct error *err)
{
    struct reader reader = {0};
    bool succeeded = charset_check(printing->charset, err) && reader_open(&reader, run, reading, err);
    for (size_t i = 0; i < reader.range_count; i++)
        reader.ranges[i].begin = MAX(reader.ranges[i].begin, first_offset);
    succeeded = succeeded && reader_drain(&reader, print_one, printing, err);
    reader_close(&reader);
    if (succeeded && printing->printed == 0)
        output_note("No messages.");
    return succeeded;
}

static struct reading reading_of(struct run *run)
{
    return (struct reading){.topic = arg_text(run, "topic"),
                            .begin_ms = arg_int(run, "beginTimestamp"),
                            .end_ms = MIN(arg_int(run, "endTimestamp"), INT64_MAX - 1)};
}

static void choose_queue(struct run *run, struct reading *reading)
{
    reading->broker = arg_text(run, "brokerName");
    reading->has_queue = arg_given(run, "queueId");
    reading->queue_id = (int32_t)arg_int(run, "queueId");
}

static bool consume(struct run *run, struct error *err)
{
    struct reading reading = reading_of(run);
    choose_queue(run, &reading);
    reading.group = arg_text(run, "consumerGroup");
    if (arg_given(run, "offset") && !reading.has_queue)
        return run_misused(run, err, "an offset belongs to one queue: give -i too");
    struct printing printing = {.count_max = arg_int(run, "MessageNumber")};
    if (!print_all(run, &reading, arg_given(run, "offset") ? arg_int(run, "offset") : -1, &printing, err))
        return false;
    if (printing.printed == printing.count_max && !arg_given(run, "MessageNumber"))
        output_warning("stopped after %s; -c sets how many", COUNTED(printing.printed, "message"));
    return true;
}

static bool print_topic(struct run *run, struct error *err)
{
    struct reading reading = reading_of(run);
    reading.tags = arg_text(run, "subExpression");
    struct printing printing = {.charset = arg_text(run, "charsetName"), .hides_body = !arg_bool(run, "printBody")};
    return print_all(run, &reading, -1, &printing, err);
}

static bool print_queue(struct run *run, struct error *err)
{
    struct reading reading = reading_of(run);
    choose_queue(run, &reading);
    reading.tags = arg_text(run, "subExpression");
    json_auto_t *counts = arg_bool(run, "calculate") ? json_object() : NULL, *rows = json_array();
    struct printing printing = {.charset = arg_text(run, "charsetName"),
                                .hides_body = !arg_bool(run, "printBody"),
                                .hides_messages =
                                    arg_given(run, "printMsg") ? !arg_bool(run, "printMsg") : counts != NULL,
                                .tag_counts = counts};
    if (!print_all(run, &reading, -1, &printing, err))
        return false;
    FOR_EACH_MEMBER(tag, counts)
        rows_add(rows, ROW(PAIR("tag", tag), PAIR("messages", MEMBER(tag))));
    rows_sort(rows, "-messages,tag");
    if (counts)
        output_table(NULL, COLUMNS({"tag", .title = "TAG"}, {"messages", "MESSAGES", .kind = CELL_COUNT}),
                     json_incref(rows), NULL);
    return true;
}

static void keep_newest(json_t *rows, size_t count)
{
    rows_sort(rows, "-stored,-#offsetId");
    while (json_array_size(rows) > count)
        json_array_remove(rows, json_array_size(rows) - 1);
}

static bool collect(struct reader *reader, json_t *row, void *rows, struct error *err)
{
    (void)err;
    size_t wanted = (size_t)arg_int(reader->run, "last");
    json_array_append(rows, row);
    if (json_array_size(rows) > 2 * wanted)
        keep_newest(rows, wanted);
    return true;
}

/* The topic's last messages are among the last of each queue. */
static bool print_last(struct reader *reader, struct printing *printing, struct error *err)
{
    int64_t wanted = arg_int(reader->run, "last");
    json_auto_t *rows = json_array();
    for (size_t i = 0; i < reader->range_count; i++)
        reader->ranges[i].begin = MAX(reader->ranges[i].begin, difference(reader->ranges[i].end, wanted));
    if (!reader_drain(reader, collect, rows, err))
        return false;
    keep_newest(rows, (size_t)wanted);
    for (size_t i = json_array_size(rows); i > 0 && !reader->satisfied; i--)
        if (!print_one(reader, json_array_get(rows, i - 1), printing, err))
            return false;
    return true;
}

static bool tail(struct run *run, struct error *err)
{
    struct reading reading = {
        .topic = arg_text(run, "topic"), .tags = arg_text(run, "subExpression"), .begin_ms = arg_int(run, "since")};
    struct printing printing = {.charset = arg_text(run, "charsetName"), .count_max = arg_int(run, "count")};
    struct reader reader = {0};
    interrupt_catch();
    bool succeeded = charset_check(printing.charset, err) && reader_open(&reader, run, &reading, err) &&
                     (arg_given(run, "since") ? reader_drain(&reader, print_one, &printing, err)
                                              : print_last(&reader, &printing, err)) &&
                     reader_follow(&reader, print_one, &printing, err);
    reader_close(&reader);
    return succeeded;
}

#define BEGIN_FLAG(letter)                                                              \
    {                                                                                   \
        letter, "beginTimestamp", FLAG_TIME, .help = "Only messages stored since then." \
    }
#define END_FLAG                                                                   \
    {                                                                              \
        'e', "endTimestamp", FLAG_TIME, .help = "Only messages stored until then." \
    }
#define TAGS_FLAG                                                                                            \
    {                                                                                                        \
        's', "subExpression", FLAG_TEXT, .help = "Only these tags, such as 'TagA || TagB'.", .value = "TAGS" \
    }
#define BODY_FLAG                                                                         \
    {                                                                                     \
        'd', "printBody", FLAG_BOOL, .help = "Whether to show bodies.", .initial = "true" \
    }
#define QUEUE_FLAGS(letter)                                                          \
    {letter, "brokerName", FLAG_TEXT, .help = "Only this broker.", .value = "NAME"}, \
    {                                                                                \
        'i', "queueId", FLAG_INT, .help = "Only this queue."                         \
    }

static const struct command commands[] = {
    {.name = "tail",
     .summary = "Show a topic's last messages, and follow it",
     .example = "Orders\nOrders --since -5m -s 'Paid || Refunded' --json",
     .flags =
         FLAGS(TOPIC_FLAG, {'l', "last", FLAG_INT, .help = "How many past messages.", .initial = "10", .max = 10000},
               {0, "since", FLAG_TIME, .help = "In place of --last, all messages since then."}, TAGS_FLAG,
               {'c', "count", FLAG_INT, .help = "End after this many messages."}, CHARSET_FLAG(0, "charsetName")),
     .run = tail},
    {.name = "consumeMessage",
     .summary = "Show some messages of a topic, queue by queue",
     .details = "No group's offsets move.",
     .example = "-t Orders -c 10\n-t Orders -b broker-a -i 3 -o 1200 -c 1",
     .flags = FLAGS(
         TOPIC_FLAG,
         {'c', "MessageNumber", FLAG_INT, .help = "How many at most.", .initial = "128", .min = 1, .max = INT64_MAX},
         QUEUE_FLAGS('b'), {'o', "offset", FLAG_INT, .help = "Begin at this offset.", .max = INT64_MAX},
         BEGIN_FLAG('s'), END_FLAG, {'g', "consumerGroup", FLAG_GROUP, .help = "Pull with this group's permissions."}),
     .run = consume},
    {.name = "printMsg",
     .summary = "Show all messages of a topic, queue by queue",
     .example = "-t Orders -b -2h -e -1h -s Paid",
     .flags = FLAGS(TOPIC_FLAG, BEGIN_FLAG('b'), END_FLAG, TAGS_FLAG, BODY_FLAG, CHARSET_FLAG('c', "charsetName")),
     .run = print_topic},
    {.name = "printMsgByQueue",
     .summary = "Show or count the messages of one queue",
     .example = "-t Orders -a broker-a -i 3 -f true",
     .flags = FLAGS(TOPIC_FLAG, QUEUE_FLAGS('a'), BEGIN_FLAG('b'), END_FLAG, TAGS_FLAG,
                    {'f', "calculate", FLAG_BOOL, .help = "Whether to count the messages by tag."},
                    {'p', "printMsg", FLAG_BOOL, .help = "Whether to show them. Default: unless they are counted."},
                    BODY_FLAG, CHARSET_FLAG('c', "charsetName")),
     .run = print_queue},
    {0},
};

const struct command_group read_commands = {"Messages", commands};
