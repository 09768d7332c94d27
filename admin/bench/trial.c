#include "admin/bench/trial.h"

#include <stdarg.h>
#include <stdio.h>

#include "admin/output/output.h"
#include "common/message/names.h"
#include "remoting/codes.h"
#include "remoting/protocol/messaging.h"

void trial_count_error(struct trial *trial, const char *format, ...)
{
    if (trial->recent.errors++ + trial->total.errors > 0)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(trial->first_error.text, sizeof trial->first_error.text, format, arguments);
    va_end(arguments);
}

void trial_count_refusal(struct trial *trial, const char *request, const struct frame *answer)
{
    trial_count_error(trial, "a %s got code %d: %s", request, answer->code, PRINTABLE(answer->remark));
}

void trial_require_success(void *context, struct link *link, const struct frame *answer, int64_t started_ns)
{
    (void)link, (void)started_ns;
    struct trial *trial = context;
    if (answer->code != RESP_SUCCESS)
        load_fail(&trial->load, "setting up was refused with code %d: %s", answer->code, PRINTABLE(answer->remark));
}

static void keep_code(void *context, struct link *link, const struct frame *answer, int64_t started_ns)
{
    (void)link, (void)started_ns;
    *(int32_t *)context = answer->code;
}

/* A pull is the one way to ask for a topic that every RocketMQ release understands. */
bool trial_ensure_topic(struct trial *trial, struct link *link, struct slice topic, int64_t queues)
{
    struct pull_header probe = {.group = GROUP_TOOLS,
                                .topic = topic,
                                .count_max = 1,
                                .sys_flag = PULL_HAS_SUBSCRIPTION,
                                .subscription = SLICE("*")};
    struct fields fields = {.count = 0};
    header_encode(&pull_header_type, &probe, &fields);
    int32_t code = 0;
    if (!link_call(link, frame_of(REQ_PULL, &fields, SLICE("")), keep_code, &code))
        return false;
    if (code != RESP_TOPIC_NOT_EXIST)
        return true;

    fields.count = 0;
    fields_add(&fields, SLICE("topic"), topic);
    fields_add(&fields, SLICE("defaultTopic"), TOPIC_TEMPLATE);
    fields_add_int(&fields, SLICE("readQueueNums"), queues);
    fields_add_int(&fields, SLICE("writeQueueNums"), queues);
    fields_add_int(&fields, SLICE("perm"), PERM_READ | PERM_WRITE);
    fields_add(&fields, SLICE("topicFilterType"), SLICE("SINGLE_TAG"));
    fields_add_bool(&fields, SLICE("order"), false);
    return link_call(link, frame_of(REQ_SET_TOPIC, &fields, SLICE("")), trial_require_success, trial);
}

static const struct column period_columns[] = {
    {"elapsedMs", "Elapsed", CELL_DURATION, .width = 8}, {"rate", "Rate/s", CELL_RATE, .width = 10},
    {"p50Ms", "p50", CELL_DURATION, .width = 8},         {"p99Ms", "p99", CELL_DURATION, .width = 8},
    {"p999Ms", "p99.9", CELL_DURATION, .width = 8},      {"maxMs", "Max", CELL_DURATION, .width = 8},
    {"errors", "Errors", CELL_COUNT, .width = 8},        {0},
};

static const struct column total_columns[] = {
    {"count", "Completed", .kind = CELL_COUNT},
    {"errors", "Errors", .kind = CELL_COUNT},
    {"elapsedMs", "Elapsed", .kind = CELL_DURATION},
    {"rate", "Rate a second", .kind = CELL_RATE},
    {"p50Ms", "Answer, median", .kind = CELL_DURATION},
    {"p99Ms", "Answer, p99", .kind = CELL_DURATION},
    {"p999Ms", "Answer, p99.9", .kind = CELL_DURATION},
    {"maxMs", "Answer, slowest", .kind = CELL_DURATION},
    {"receiptP50Ms", "Receipt, median", .kind = CELL_DURATION},
    {"receiptP99Ms", "Receipt, p99", .kind = CELL_DURATION},
    {"receiptP999Ms", "Receipt, p99.9", .kind = CELL_DURATION},
    {"receiptMaxMs", "Receipt, slowest", .kind = CELL_DURATION},
    {"early", "Received early", .kind = CELL_COUNT},
    {"ownCpuMs", "This tool's CPU", .kind = CELL_DURATION},
    {0},
};

static json_t *json_ms(int64_t duration_ns)
{
    return json_real((double)duration_ns / NS_PER_MS);
}

static void add_quantiles(json_t *row, const struct histogram *histogram, const char *const keys[static 4])
{
    static const double shares[] = {0.5, 0.99, 0.999, 1};
    for (size_t i = 0; i < ARRAY_LEN(shares) && histogram->count > 0; i++)
        json_object_set_new(row, keys[i], json_ms(histogram_quantile_ns(histogram, shares[i])));
}

static json_t *row_of(const struct tally *tally, int64_t elapsed_ns, int64_t working_ns)
{
    double rate = (double)tally->done * NS_PER_SECOND / (double)MAX(working_ns, 1);
    json_t *row = json_row("{s:I,s:I,s:o,s:f}", "count", (json_int_t)tally->done, "errors", (json_int_t)tally->errors,
                           "elapsedMs", json_ms(elapsed_ns), "rate", rate);
    add_quantiles(row, &tally->answers, (const char *[]){"p50Ms", "p99Ms", "p999Ms", "maxMs"});
    add_quantiles(row, &tally->receipts,
                  (const char *[]){"receiptP50Ms", "receiptP99Ms", "receiptP999Ms", "receiptMaxMs"});
    if (tally->early > 0)
        json_object_set_new(row, "early", json_integer(tally->early));
    return row;
}

void trial_close_period(struct trial *trial, int64_t period_ns, bool print)
{
    struct tally *recent = &trial->recent, *total = &trial->total;
    if (print)
        output_stream(period_columns, row_of(recent, trial->load.now_ns - trial->start_ns, period_ns));
    total->done += recent->done;
    total->errors += recent->errors;
    total->early += recent->early;
    histogram_merge(&total->answers, &recent->answers);
    histogram_merge(&total->receipts, &recent->receipts);
    memset(recent, 0, sizeof *recent);
}

void trial_print_total(struct trial *trial, int64_t cpu_ns)
{
    int64_t elapsed_ns = trial->progress_ns - trial->start_ns;
    /* The delay that was asked for is not the broker's slowness, unless the broker ignored it. */
    int64_t delay_ns = trial->plan.workload == WORKLOAD_DELIVER ? trial->plan.delay_ms * NS_PER_MS : 0;
    json_t *row = row_of(&trial->total, elapsed_ns, elapsed_ns > delay_ns ? elapsed_ns - delay_ns : elapsed_ns);
    json_object_set_new(row, "ownCpuMs", json_ms(cpu_ns));
    output_record(NULL, total_columns, row);
}
