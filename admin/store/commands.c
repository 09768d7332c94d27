/* The commands that work on a store's files, with its broker stopped. */
#include "admin/command.h"
#include "admin/output/progress.h"
#include "common/base/memory.h"
#include "common/message/properties.h"
#include "common/settings/settings.h"
#include "common/system/log.h"
#include "store/offline/offline.h"

enum {
    FAULTS_SHOWN_MAX = 1000
};

struct job {
    struct run *run;
    struct settings *settings;
    struct store_config config;
    struct offline_observer observer;
    struct offline_summary summary;
    json_t *faults;
    const char *label;
    bool has_bar;
    int64_t shown;
};

static void list_fault(void *context, const char *place, const char *what)
{
    struct job *job = context;
    if (json_array_size(job->faults) < FAULTS_SHOWN_MAX)
        json_array_append_new(job->faults, json_row("{s:o,s:o}", "file", json_from_slice(slice_of(place)), "fault",
                                                    json_from_slice(slice_of(what))));
}

static void warn_of_fault(void *context, const char *place, const char *what)
{
    struct job *job = context;
    output_warning("%s: %s", place, what);
    run_set_failed(job->run);
}

static void show_progress(void *context, int64_t done_bytes, int64_t total_bytes)
{
    struct job *job = context;
    if (!job->has_bar)
        progress_start(job->label, CELL_BYTES, total_bytes);
    job->has_bar = true;
    progress_set(done_bytes);
    if (done_bytes == total_bytes)
        progress_erase();
}

static bool configure(struct job *job, struct error *err)
{
    const char *dir = arg_text(job->run, "dir"), *file = arg_text(job->run, "configFile");
    if (!dir == !file)
        return run_misused(job->run, err, "give either the store's folder or the broker's settings file");
    log_set_level(LEVEL_ERROR); /* The file's other keys are none of our business. */
    bool configured =
        file ? settings_load(job->settings, file, err) : settings_set(job->settings, "storePathRootDir", dir, err);
    log_set_level(LEVEL_INFO);
    if (configured && dir)
        offline_infer_sizes(&job->config);
    return configured;
}

static bool job_start(struct job *job, struct run *run, const char *label, struct error *err)
{
    *job = (struct job){.run = run,
                        .settings = settings_create(NULL),
                        .observer = {.context = job, .on_fault = list_fault, .on_progress = show_progress},
                        .faults = must(json_array()),
                        .label = label};
    settings_bind(job->settings, &store_settings, &job->config);
    return configure(job, err);
}

static void job_end(struct job *job, bool prints_summary)
{
    const struct offline_summary *summary = &job->summary;
    if (job->has_bar)
        progress_end();
    if (prints_summary) {
        output_table("faults", COLUMNS({"file", "FILE", .kind = CELL_TEXT}, {"fault", "FAULT", .kind = CELL_TEXT}),
                     json_incref(job->faults), NULL);
        output_record(
            "store",
            COLUMNS({"minOffset", "Log from", .kind = CELL_NUMBER}, {"maxOffset", "Log to", .kind = CELL_NUMBER},
                    {"records", "Records", .kind = CELL_COUNT}, {"queues", "Queues", .kind = CELL_COUNT},
                    {"stoppedCleanly", "Stopped cleanly", .kind = CELL_TEXT}, {"faults", "Faults", .kind = CELL_COUNT}),
            json_row("{s:I,s:I,s:I,s:I,s:b,s:I}", "minOffset", (json_int_t)summary->log_min, "maxOffset",
                     (json_int_t)summary->log_end, "records", (json_int_t)summary->records, "queues",
                     (json_int_t)summary->queues, "stoppedCleanly", summary->stopped_cleanly, "faults",
                     (json_int_t)summary->faults));
    }
    json_decref(job->faults);
    settings_free(job->settings);
}

static bool verify(struct run *run, struct error *err)
{
    struct job job;
    bool verified =
        job_start(&job, run, "Verifying", err) && offline_verify(&job.config, &job.observer, &job.summary, err);
    job_end(&job, verified);
    if (verified && job.summary.faults) {
        output_note("\"rmq-admin store repair\" sets damaged records aside, and rebuilds the queues and the index.");
        run_set_failed(run);
    }
    return verified;
}

static bool repair(struct run *run, struct error *err)
{
    struct job job;
    bool repaired =
        job_start(&job, run, "Reading the log", err) && offline_repair(&job.config, &job.observer, &job.summary, err);
    job_end(&job, repaired);
    if (repaired)
        output_note("The queues and the index are rebuilt.%s",
                    job.summary.faults ? " The damaged messages are lost; their bytes are in rmq/damaged/." : "");
    return repaired;
}

static bool print_record(void *context, const struct record *record)
{
    struct job *job = context;
    if (arg_given(job->run, "topic") && !slice_equal(record->topic, arg_slice(job->run, "topic")))
        return !interrupted();
    json_t *properties = must(json_object());
    struct slice rest = record->properties;
    for (struct property pair; properties_next(&rest, &pair);)
        must_succeed(json_put(properties, pair.name, json_from_slice(pair.value)));
    json_t *row =
        json_row("{s:I,s:o,s:i,s:I,s:I,s:I,s:i,s:o}", "commitLogOffset", (json_int_t)record->log_offset, "topic",
                 json_from_slice(record->topic), "queueId", record->queue_id, "queueOffset",
                 (json_int_t)record->queue_offset, "storeTimestamp", (json_int_t)record->store_ms, "storeSize",
                 (json_int_t)record->size_bytes, "sysFlag", record->sys_flag, "properties", properties);
    output_stream(COLUMNS({"commitLogOffset", "LOG OFFSET", CELL_NUMBER, 12}, {"topic", "TOPIC", CELL_TEXT, 24},
                          {"queueId", "QUEUE", CELL_NUMBER, 5}, {"queueOffset", "OFFSET", CELL_NUMBER, 10},
                          {"storeTimestamp", "STORED", CELL_TIME, 23}, {"storeSize", "BYTES", CELL_NUMBER, 7},
                          {"properties", "PROPERTIES", CELL_TEXT, 0}),
                  row);
    return ++job->shown != arg_int(job->run, "count") && !interrupted();
}

static bool dump(struct run *run, struct error *err)
{
    struct job job;
    bool dumped = job_start(&job, run, "Reading the log", err);
    job.observer.on_fault = warn_of_fault;
    job.observer.on_record = print_record;
    interrupt_catch();
    dumped = dumped && offline_dump(&job.config, arg_int(run, "from"), &job.observer, &job.summary, err);
    job_end(&job, false);
    return dumped;
}

// clang-format off
#define STORE_FLAGS \
    {'d', "dir", FLAG_PATH, .positional = true, .help = "The store's folder, storePathRootDir."}, \
    {'c', "configFile", FLAG_PATH, .help = "The broker's settings, instead. Needed if they move the log or change the delay levels or, in a store of Java's, the index."}

static const struct command commands[] = {
    {.name = "store verify", .summary = "Check every record and entry of a stopped broker's store", .run = verify,
     .details = "Changes nothing, and exits with 1 if it finds a fault.",
     .example = "/var/lib/rmq-broker/store\n-c /etc/rmq/broker.conf", .flags = FLAGS(STORE_FLAGS)},
    {.name = "store dump", .summary = "List the records in a stopped broker's log", .run = dump,
     .example = "/var/lib/rmq-broker/store --topic Orders --count 20",
     .flags = FLAGS(STORE_FLAGS,
         {'t', "topic", FLAG_TOPIC, .help = "Only this topic's."},
         {0, "from", FLAG_INT, .max = INT64_MAX, .value = "OFFSET", .help = "Start at this log offset."},
         {0, "count", FLAG_INT, .min = 1, .max = INT64_MAX, .help = "Stop after this many."})},
    {.name = "store repair", .summary = "Set damaged records aside, and rebuild queues and index", .run = repair,
     .details = "Every sound message keeps its offsets. Run it as the user who owns the store.",
     .example = "-c /etc/rmq/broker.conf", .flags = FLAGS(STORE_FLAGS)},
    {0}};
// clang-format on

const struct command_group store_commands = {"Store files", commands};
