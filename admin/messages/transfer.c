/* export and import: a topic as JSON lines. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "admin/cluster/catalog.h"
#include "admin/messages/import_line.h"
#include "admin/messages/lines.h"
#include "admin/messages/reader.h"
#include "admin/output/format.h"
#include "admin/output/progress.h"
#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/message/names.h"

enum {
    BATCH_MESSAGES_MAX = 256,
    BATCH_BYTES_MAX = 64 * KIB, /* Of the lines. Well under any maxMessageSize, which bounds a batch as a whole. */
};

struct exporting {
    FILE *file;
    int64_t count;
};

static bool write_one(struct reader *reader, json_t *row, void *context, struct error *err)
{
    struct exporting *exporting = context;
    (void)reader;
    if (!output_json_line(exporting->file, ROW_SET(row, PAIR("version", EXPORT_FORMAT_VERSION))))
        return error_system(err, errno, "write");
    progress_set(++exporting->count);
    return true;
}

static bool write_all(struct reader *reader, struct exporting *exporting, struct error *err)
{
    interrupt_catch();
    if (!isatty(fileno(exporting->file)))
        progress_start("Exporting", CELL_COUNT, reader_total(reader));
    bool succeeded = reader_drain(reader, write_one, exporting, err);
    progress_end();
    if (succeeded && interrupted())
        return error_set(err, ERR_INTERRUPTED, "interrupted");
    return succeeded && (fflush(exporting->file) == 0 || error_system(err, errno, "write"));
}

static bool export_to_file(struct reader *reader, const char *path, struct error *err)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0640);
    if (fd < 0)
        return error_system(err, errno, "create %s", path);
    struct exporting exporting = {.file = must(fdopen(fd, "w"))};
    bool succeeded = write_all(reader, &exporting, err) && (fsync(fd) == 0 || error_system(err, errno, "sync"));
    fclose(exporting.file);
    if (!succeeded)
        return error_wrap(err, "%s is incomplete after %s", path, COUNTED(exporting.count, "message"));
    output_note("Exported %s to %s", COUNTED(exporting.count, "message"), path);
    output_data(NULL, ROW(PAIR("file", path), PAIR("messages", exporting.count)));
    return true;
}

static bool export_topic(struct run *run, struct error *err)
{
    struct reading reading = {.topic = arg_text(run, "topic"),
                              .tags = arg_text(run, "subExpression"),
                              .begin_ms = arg_int(run, "since"),
                              .end_ms = MIN(arg_int(run, "until"), INT64_MAX - 1)};
    const char *path = arg_text(run, "file");
    struct reader reader;
    bool succeeded = reader_open(&reader, run, &reading, err) &&
                     (strcmp(path, "-") == 0 ? write_all(&reader, &(struct exporting){.file = stdout}, err)
                                             : export_to_file(&reader, path, err));
    reader_close(&reader);
    return succeeded;
}

/* Neighbouring lines for one queue go as a batch, and each batch is acknowledged before the next. So the order holds,
 * and a failure has one line from which to go on. */
struct importing {
    const char *topic;
    rmq_producer *producer;
    rmq_queue_list *queues;
    rmq_message *batch[BATCH_MESSAGES_MAX];
    const rmq_queue *batch_queue;
    size_t batch_count, batch_bytes, batch_count_max;
    int64_t batch_last_line, done_line, count;
};

static void drop_batch(struct importing *importing)
{
    while (importing->batch_count)
        rmq_message_free(importing->batch[--importing->batch_count]);
    importing->batch_bytes = 0;
}

static bool send_batch(struct importing *importing, struct error *err)
{
    size_t count = importing->batch_count;
    if (count == 0)
        return true;
    bool sent =
        library_ok(count == 1 ? rmq_producer_send(importing->producer, importing->batch[0], NULL)
                              : rmq_producer_send_batch(importing->producer,
                                                        (const rmq_message *const *)importing->batch, count, NULL),
                   err);
    drop_batch(importing);
    if (sent) {
        importing->count += (int64_t)count;
        importing->done_line = importing->batch_last_line;
    }
    return sent;
}

/* The queue that the message came from, or else one that all messages of that queue get. NULL: any. */
static const rmq_queue *queue_for(const struct importing *importing, const json_t *row)
{
    const rmq_queue *queues = rmq_queue_list_items(importing->queues);
    size_t count = rmq_queue_list_count(importing->queues);
    int64_t id = json_get_int(row, "queueId", -1);
    if (id < 0 || count == 0)
        return NULL;
    for (size_t i = 0; i < count; i++)
        if (queues[i].id == id && strcmp(queues[i].broker, text_in(row, "broker")) == 0)
            return &queues[i];
    return &queues[((uint32_t)java_hash(0, json_get_slice(row, "broker")) + (uint64_t)id) % count];
}

static bool parse_line(struct importing *importing, struct slice line, rmq_message **message, const rmq_queue **queue,
                       struct error *err)
{
    json_auto_t *row = NULL;
    if (!import_line_parse(line, &row, err))
        return false;
    *queue = queue_for(importing, row);
    return message_of_row(row, importing->topic, message, err) &&
           (!*queue || library_ok(rmq_message_set_queue(*message, (*queue)->broker, (*queue)->id), err));
}

static bool add_line(struct importing *importing, const struct lines *lines, struct error *err)
{
    rmq_message *message = NULL;
    const rmq_queue *queue = NULL;
    struct error problem;
    bool parsed = parse_line(importing, buffer_slice(&lines->line), &message, &queue, &problem);
    bool fits = parsed && queue == importing->batch_queue && importing->batch_count < importing->batch_count_max &&
                importing->batch_bytes + lines->line.len <= BATCH_BYTES_MAX;
    bool succeeded = (fits || send_batch(importing, err)) &&
                     (parsed || error_set(err, problem.kind, "line %" PRId64 ": %s", lines->number, problem.text));
    if (!succeeded) {
        rmq_message_free(message);
        return false;
    }
    importing->batch[importing->batch_count++] = message;
    importing->batch_bytes += lines->line.len;
    importing->batch_queue = queue;
    importing->batch_last_line = lines->number;
    return true;
}

static bool import_lines(struct importing *importing, FILE *file, struct error *err)
{
    struct lines lines = {.file = file, .bytes_max = JSON_BYTES_MAX};
    struct stat status;
    interrupt_catch();
    progress_start("Importing", CELL_BYTES, fstat(fileno(file), &status) == 0 ? status.st_size : 0);
    bool succeeded = true;
    while (succeeded && !interrupted() && lines_next(&lines, err)) {
        bool is_skipped = lines.number <= importing->done_line || text_trim(buffer_slice(&lines.line)).len == 0;
        succeeded = is_skipped || add_line(importing, &lines, err);
        progress_set(lines.bytes_read);
    }
    succeeded = succeeded && !lines.failed && send_batch(importing, err) &&
                (!interrupted() || error_set(err, ERR_INTERRUPTED, "interrupted"));
    progress_end();
    drop_batch(importing);
    buffer_free(&lines.line);
    output_note("Imported %s into %s", COUNTED(importing->count, "message"), importing->topic);
    output_data(NULL, ROW(PAIR("messages", importing->count), PAIR("lines", importing->done_line)));
    if (!succeeded && importing->done_line)
        output_warning("to go on from here, run it again with --skip %" PRId64, importing->done_line);
    return succeeded;
}

static bool import_topic(struct run *run, struct error *err)
{
    const char *path = arg_text(run, "file"), *topic = arg_text(run, "topic");
    struct importing importing = {
        .topic = topic,
        .done_line = arg_int(run, "skip"),
        .batch_count_max =
            slice_starts_with(slice_of(topic), RETRY_PREFIX) ? 1 : BATCH_MESSAGES_MAX, /* Brokers refuse those. */
    };
    json_auto_t *route = NULL;
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    if (!file)
        return error_system(err, errno, "open %s", path);
    bool succeeded =
        topic_route(run, topic, &route, err) && producer_open(run, &importing.producer, err) &&
        library_ok(rmq_client_queues(rmq_producer_client(importing.producer), topic, RMQ_WRITABLE, &importing.queues),
                   err) &&
        import_lines(&importing, file, err);
    rmq_queue_list_free(importing.queues);
    producer_close(importing.producer);
    if (file != stdin)
        fclose(file);
    return succeeded;
}

static const struct command commands[] = {
    {.name = "export",
     .summary = "Write a topic's messages as JSON lines",
     .details = "Each line is a message as --json shows it, with a \"version\". A body that is not UTF-8 text is in "
                "\"bodyBase64\". The export ends where the queues ended when it began.",
     .example = "-t Orders -f orders.jsonl\n-t Orders --since -1d | gzip > orders.jsonl.gz",
     .flags = FLAGS(
         TOPIC_FLAG,
         {'f', "file", FLAG_PATH, .help = "A new file, or - for standard output.", .initial = "-", .positional = true},
         {0, "since", FLAG_TIME, .help = "Only messages stored since then."},
         {0, "until", FLAG_TIME, .help = "Only messages stored until then."},
         {'s', "subExpression", FLAG_TEXT, .help = "Only these tags, such as 'TagA || TagB'.", .value = "TAGS"}),
     .run = export_topic},
    {.name = "import",
     .summary = "Send the messages of an export to a topic",
     .details = "Bodies, tags, keys, flags and the producers' properties are kept, and so is the order within each "
                "queue. Ids and times are new. A line needs only \"body\". The file is UTF-8.",
     .example = "-t Orders -f orders.jsonl",
     .flags = FLAGS(
         TOPIC_FLAG,
         {'f', "file", FLAG_PATH, .help = "The file, or - for standard input.", .initial = "-", .positional = true},
         {0, "skip", FLAG_INT, .help = "Leave out this many lines at the start.", .max = INT64_MAX}),
     .run = import_topic},
    {0},
};

const struct command_group transfer_commands = {"Export and import", commands};
