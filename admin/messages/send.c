/* The commands that send messages, and those that time sends. */
#include <inttypes.h>
#include <unistd.h>

#include "admin/cluster/catalog.h"
#include "admin/messages/library.h"
#include "admin/messages/lines.h"
#include "admin/messages/trace.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/system/clock.h"

struct sending {
    rmq_producer *producer;
    rmq_message *message;
    bool is_traced;
};

/* A lost trace is no failure, or a script would send the message again. */
static bool send_body(struct sending *sending, struct slice body, struct error *err)
{
    json_t *receipt;
    int64_t start_ms = clock_wall_ms();
    if (!library_ok(rmq_message_set_body(sending->message, body.data, body.len), err) ||
        !producer_send(sending->producer, sending->message, &receipt, err))
        return false;
    if (sending->is_traced && !trace_send(sending->producer, sending->message, receipt, start_ms, err))
        output_warning("the trace of %s was not sent: %s", text_in(receipt, "id"), err->text);
    output_stream(receipt_columns, receipt);
    return true;
}

static bool send_lines(struct sending *sending, struct error *err)
{
    struct lines lines = {.file = stdin, .bytes_max = FRAME_BYTES_MAX};
    if (isatty(STDIN_FILENO))
        fprintf(stderr, "Type one message a line, and end with Ctrl-D.\n");
    bool sent = true;
    while (sent && lines_next(&lines, err))
        sent = send_body(sending, buffer_slice(&lines.line), err) || error_wrap(err, "line %" PRId64, lines.number);
    buffer_free(&lines.line);
    return sent && !lines.failed;
}

/* Asks first, as a send would create the topic. */
static bool can_trace(struct run *run)
{
    json_auto_t *route = NULL;
    struct error err;
    if (topic_route(run, (const char *)TOPIC_TRACE.data, &route, &err))
        return true;
    output_warning("sending without a trace: %s",
                   err.kind == ERR_NOT_FOUND ? "no broker has traceTopicEnable=true" : err.text);
    return false;
}

static bool address_message(struct run *run, rmq_message *message, struct error *err)
{
    const char *broker = arg_text(run, "broker");
    json_auto_t *brokers = NULL;
    json_t *named;
    if (!brokers_of_topic(run, arg_text(run, "topic"), MASTERS, &brokers, err)) {
        if (err->kind != ERR_NOT_FOUND || broker)
            return false;
        output_warning("%s (sending all the same, as a broker may create it)", err->text);
    }
    if (!broker)
        return true;
    if (!brokers_find(brokers, broker, &named, err))
        return false;
    if (arg_int(run, "qid") >= int_in(named, "writeQueues"))
        return error_set(err, ERR_NOT_FOUND, "the topic's queues on %s are 0 to %" PRId64, broker,
                         int_in(named, "writeQueues") - 1);
    return library_ok(rmq_message_set_queue(message, broker, (int32_t)arg_int(run, "qid")), err);
}

static bool send_message(struct run *run, struct error *err)
{
    if (arg_given(run, "qid") && !arg_given(run, "broker"))
        return run_misused(run, err, "a queue belongs to one broker: give -b too");
    struct sending sending = {0};
    if (!library_ok(rmq_message_new(arg_text(run, "topic"), &sending.message), err))
        return false;
    rmq_message *message = sending.message;
    bool sent = library_ok(rmq_message_set_tag(message, arg_text(run, "tags")), err) &&
                library_ok(rmq_message_set_keys(message, arg_text(run, "key")), err) &&
                library_ok(rmq_message_set_delay_ms(message, arg_int(run, "delay")), err) &&
                address_message(run, message, err) && producer_open(run, &sending.producer, err);
    sending.is_traced = sent && arg_bool(run, "msgTraceEnable") && can_trace(run);
    sent =
        sent && (arg_given(run, "body") ? send_body(&sending, arg_slice(run, "body"), err) : send_lines(&sending, err));
    producer_close(sending.producer);
    rmq_message_free(message);
    return sent;
}

static void add_timing(json_t *row, double elapsed_ms, bool succeeded)
{
    row_add_int(row, "sent", succeeded);
    row_add_int(row, "failed", !succeeded);
    if (!succeeded)
        return;
    double mean_ms = json_get_real(row, "meanMs", 0);
    ROW_SET(row, PAIR("minMs", MIN(json_get_real(row, "minMs", elapsed_ms), elapsed_ms)),
            PAIR("meanMs", mean_ms + (elapsed_ms - mean_ms) / (double)int_in(row, "sent")),
            PAIR("maxMs", MAX(json_get_real(row, "maxMs", 0), elapsed_ms)));
}

/* Sends to the topic's queues in turn, and keeps a row for each broker. */
static bool time_topic(struct run *run, rmq_producer *producer, rmq_message *message, int64_t count, json_t *by_broker,
                       struct error *err)
{
    const char *topic = rmq_message_topic(message);
    json_auto_t *route = NULL;
    rmq_queue_list *queues;
    if (!topic_route(run, topic, &route, err) || !library_ok(rmq_producer_prepare(producer, topic), err) ||
        !library_ok(rmq_client_queues(rmq_producer_client(producer), topic, RMQ_WRITABLE, &queues), err))
        return false;
    size_t queue_count = rmq_queue_list_count(queues);
    for (int64_t i = 0; i < count && queue_count > 0 && !interrupted(); i++) {
        const rmq_queue *queue = &rmq_queue_list_items(queues)[(size_t)i % queue_count];
        int64_t start_us = clock_monotonic_us();
        bool sent = library_ok(rmq_message_set_queue(message, queue->broker, queue->id), err) &&
                    library_ok(rmq_producer_send(producer, message, NULL), err);
        double elapsed_ms = (double)(clock_monotonic_us() - start_us) / 1000;
        add_timing(ROW_SET(row_child(by_broker, queue->broker), PAIR("broker", queue->broker)), elapsed_ms, sent);
        if (!sent)
            run_report(run, err);
    }
    rmq_queue_list_free(queues);
    return queue_count > 0 || error_set(err, ERR_UNAVAILABLE, "topic \"%s\" has no queue that may be written", topic);
}

/* Each row of `targets` names a topic under `key`. */
static bool time_sends(struct run *run, const json_t *targets, const char *key, int64_t count, int64_t body_bytes,
                       struct error *err)
{
    json_auto_t *by_broker = json_object();
    rmq_producer *producer;
    if (!producer_open(run, &producer, err))
        return false;
    char *body = memset(must_alloc((size_t)body_bytes), 'a', (size_t)body_bytes);
    FOR_EACH_ITEM(target, targets) {
        rmq_message *message = NULL;
        if (!library_ok(rmq_message_new(text_in(target, key), &message), err) ||
            !library_ok(rmq_message_set_body(message, body, (size_t)body_bytes), err) ||
            !time_topic(run, producer, message, count, by_broker, err))
            run_report(run, err);
        rmq_message_free(message);
    }
    free(body);
    producer_close(producer);
    output_table(NULL,
                 COLUMNS(BROKER_COLUMN, {"sent", "SENT", .kind = CELL_COUNT}, {"failed", "FAILED", .kind = CELL_COUNT},
                         {"minMs", "MIN", .kind = CELL_DURATION}, {"meanMs", "MEAN", .kind = CELL_DURATION},
                         {"maxMs", "MAX", .kind = CELL_DURATION}),
                 rows_of_members(by_broker, "broker"), NULL);
    return true;
}

static bool time_named_topic(struct run *run, const char *topic, int64_t count, int64_t body_bytes, struct error *err)
{
    json_auto_t *targets = json_array();
    rows_add(targets, ROW(PAIR("topic", topic)));
    return time_sends(run, targets, "topic", count, body_bytes, err);
}

static bool time_one_topic(struct run *run, struct error *err)
{
    return time_named_topic(run, arg_text(run, "topic"), arg_int(run, "amount"), arg_int(run, "size"), err);
}

static bool time_one_broker(struct run *run, struct error *err)
{
    return time_named_topic(run, arg_text(run, "brokerName"), arg_int(run, "count"), arg_int(run, "messageSize"), err);
}

static bool time_cluster_once(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL;
    return brokers_to_read(run, MASTERS, &brokers, err) &&
           time_sends(run, brokers, "broker", arg_int(run, "amount"), arg_int(run, "size"), err);
}

static bool time_cluster(struct run *run, struct error *err)
{
    return session_repeat(run, time_cluster_once, err);
}

#define AMOUNT_FLAG(letter, name, count)                                                                   \
    {                                                                                                      \
        letter, name, FLAG_INT, .help = "How many messages.", .initial = (count), .min = 1, .max = 1000000 \
    }
#define SIZE_FLAG(name)                                                                                     \
    {                                                                                                       \
        's', name, FLAG_BYTES, .help = "The size of each body.", .initial = "128", .min = 1, .max = 4 * MIB \
    }

static const struct command commands[] = {
    {.name = "sendMessage",
     .summary = "Send a message, or each line of standard input",
     .example = "-t Orders -p '{\"id\":7}' -k order-7 -c Paid\n-t Orders < orders.txt",
     .flags = FLAGS(TOPIC_FLAG, {'p', "body", FLAG_TEXT, .help = "The body. Default: each line of standard input."},
                    {'k', "key", FLAG_TEXT, .help = "Keys to find it by, with blanks between.", .value = "KEYS"},
                    {'c', "tags", FLAG_TEXT, .help = "Its tag.", .value = "TAG"},
                    {'b', "broker", FLAG_TEXT, .help = "Send to this broker.", .value = "NAME"},
                    {'i', "qid", FLAG_INT, .help = "Send to this queue of that broker.", .initial = "0"},
                    {0, "delay", FLAG_DURATION, .help = "Deliver it this much later."},
                    {'m', "msgTraceEnable", FLAG_BOOL, .help = "Whether to write a trace, for queryMsgTraceById."}),
     .run = send_message},
    {0},
};

static const struct command timing[] = {
    {.name = "checkMsgSendRT",
     .summary = "Time sends to a topic",
     .details = "The topic's consumers receive these messages.",
     .example = "-t Probe -a 100",
     .flags = FLAGS(TOPIC_FLAG, AMOUNT_FLAG('a', "amount", "100"), SIZE_FLAG("size")),
     .run = time_one_topic},
    {.name = "sendMsgStatus",
     .summary = "Time sends to one broker",
     .details = "Sends to the topic that is named after the broker.",
     .example = "-b broker-a",
     .flags = FLAGS({'b', "brokerName", FLAG_TEXT, .help = "The broker's name.", .value = "NAME", .required = true,
                     .positional = true},
                    AMOUNT_FLAG('c', "count", "50"), SIZE_FLAG("messageSize")),
     .run = time_one_broker},
    {.name = "clusterRT",
     .summary = "Time sends to every master",
     .details = "Sends to the topics that are named after the brokers.",
     .example = "-i 10",
     .flags = FLAGS(CLUSTER_FLAG("cluster"), AMOUNT_FLAG('a', "amount", "100"), SIZE_FLAG("size"), INTERVAL_FLAG,
                    {'p', "printLog", FLAG_BOOL, .help = "Accepted for mqadmin's sake; use --json."},
                    {'m', "machineRoom", FLAG_TEXT, .help = "Accepted for mqadmin's sake; has no effect."}),
     .run = time_cluster},
    {0},
};

const struct command_group send_commands = {"Messages", commands};
const struct command_group timing_commands = {"Measuring", timing};
