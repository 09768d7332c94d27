/* The bench commands: their flags, and the loop that runs a trial to its end. */
#include <inttypes.h>

#include "admin/bench/puller.h"
#include "admin/bench/sender.h"
#include "admin/command.h"
#include "common/base/memory.h"
#include "common/system/clock.h"

enum {
    TICK_MS = 100,
    REQUESTS_IN_FLIGHT_MAX = 1000000,
};

static int64_t own_cpu_ns(void)
{
    return clock_read_us(CLOCK_PROCESS_CPUTIME_ID) * 1000;
}

static void check_progress(struct trial *trial)
{
    const struct plan *plan = &trial->plan;
    int64_t burst_gap_ns = plan->rate ? plan->burst * NS_PER_SECOND / plan->rate : 0;
    if (trial->load.now_ns - trial->progress_ns <= trial->load.timeout_ns + plan->delay_ms * NS_PER_MS + burst_gap_ns)
        return;
    if (trial->in_flight > 0)
        load_fail(&trial->load, "%" PRId64 " requests had no answer within --timeout", trial->in_flight);
    else if (trial->undelivered > 0)
        load_fail(&trial->load, "%" PRId64 " acknowledged messages did not arrive within --timeout",
                  trial->undelivered);
}

/* Either of `sender` and `puller` may be NULL. */
static void drive(struct trial *trial, struct sender *sender, struct puller *puller)
{
    const struct plan *plan = &trial->plan;
    struct load *load = &trial->load;
    int64_t cpu_before_ns = own_cpu_ns();
    trial->start_ns = trial->progress_ns = load_read_clock(load);
    int64_t end_ns = trial->start_ns + plan->duration_ns, period_start_ns = trial->start_ns, tick_ns = 0;
    while (!load->failed && !interrupted()) {
        if (plan->report_every_ns && load->now_ns - period_start_ns >= plan->report_every_ns) {
            trial_close_period(trial, load->now_ns - period_start_ns, true);
            period_start_ns += (load->now_ns - period_start_ns) / plan->report_every_ns * plan->report_every_ns;
        }
        if (load->now_ns >= tick_ns) {
            tick_ns = load->now_ns + TICK_MS * NS_PER_MS;
            check_progress(trial);
            if (puller)
                puller_tick(puller);
        }
        trial->ending |= load->now_ns >= end_ns;
        int64_t wake_ns = sender ? sender_fill(sender) : INT64_MAX;
        if ((trial->ending || !sender) && trial->in_flight == 0 && trial->undelivered <= 0)
            break;
        if (plan->report_every_ns)
            wake_ns = MIN(wake_ns, period_start_ns + plan->report_every_ns);
        load_turn(load, MIN(MIN(wake_ns, tick_ns), trial->ending ? INT64_MAX : end_ns));
    }
    trial_close_period(trial, 0, false);
    trial_print_total(trial, own_cpu_ns() - cpu_before_ns);
}

static bool judge(const struct trial *trial, struct error *err)
{
    if (trial->load.failed) {
        *err = trial->load.error;
        return false;
    }
    if (trial->total.errors > 0)
        return error_set(err, ERR_REFUSED, "%" PRId64 " errors; the first: %s", trial->total.errors,
                         trial->first_error.text);
    if (trial->plan.workload == WORKLOAD_PULL && trial->total.done == 0)
        return error_set(err, ERR_NOT_FOUND, "the topic has no message to pull; fill it with \"bench send\"");
    return true;
}

static bool run_plan(struct run *run, const char *address, struct plan plan, struct error *err)
{
    plan.topic = arg_slice(run, "topic");
    plan.connections = arg_int(run, "connections");
    plan.count = arg_int(run, "count");
    plan.duration_ns = arg_int(run, "duration") * NS_PER_MS;
    plan.report_every_ns = arg_int(run, "every") * NS_PER_MS;
    if (plan.connections * plan.window + plan.groups * plan.queues > REQUESTS_IN_FLIGHT_MAX)
        return run_misused(run, err, "these flags put more than %d requests in flight", REQUESTS_IN_FLIGHT_MAX);
    if (plan.connections * plan.window * plan.body_bytes > 1024 * (int64_t)MIB)
        return run_misused(run, err, "--connections, --window and --size put more than 1 GiB in flight");

    struct trial *trial = must_alloc(sizeof *trial);
    trial->plan = plan;
    arc4random_buf(&trial->id, sizeof trial->id);
    bool opened = load_open(&trial->load, address, arg_int(run, "timeout"));
    struct sender *sender = opened && plan.window ? sender_create(trial) : NULL;
    struct puller *puller = opened && plan.groups ? puller_create(trial) : NULL;
    interrupt_catch();
    if (!trial->load.failed)
        drive(trial, sender, puller);
    bool passed = judge(trial, err);
    load_close(&trial->load);
    sender_free(sender);
    puller_free(puller);
    free(trial);
    return passed;
}

static struct plan paced_plan(const struct run *run, enum workload workload)
{
    return (struct plan){.workload = workload,
                         .window = arg_int(run, "window"),
                         .rate = arg_int(run, "rate"),
                         .burst = arg_int(run, "burst")};
}

static struct plan sending_plan(const struct run *run, enum workload workload)
{
    struct plan plan = paced_plan(run, workload);
    plan.kind = (enum message_kind)arg_int(run, "kind");
    plan.queues = arg_int(run, "queues");
    plan.body_bytes = arg_int(run, "size");
    plan.delay_ms = plan.kind == KIND_DELAY || plan.kind == KIND_TIMER ? arg_int(run, "delay") : 0;
    return plan;
}

static bool bench_send(struct run *run, struct error *err)
{
    return run_plan(run, arg_text(run, "brokerAddr"), sending_plan(run, WORKLOAD_SEND), err);
}

static bool bench_deliver(struct run *run, struct error *err)
{
    struct plan plan = sending_plan(run, WORKLOAD_DELIVER);
    plan.groups = 1;
    plan.ahead = arg_int(run, "ahead");
    plan.idle_connections = arg_int(run, "idle");
    return run_plan(run, arg_text(run, "brokerAddr"), plan, err);
}

static bool bench_pull(struct run *run, struct error *err)
{
    struct plan plan = {.workload = WORKLOAD_PULL,
                        .queues = arg_int(run, "queues"),
                        .groups = arg_int(run, "groups"),
                        .match_tenths = arg_int(run, "sql")};
    return run_plan(run, arg_text(run, "brokerAddr"), plan, err);
}

static bool bench_route(struct run *run, struct error *err)
{
    const char *addresses;
    if (!run_namesrv(run, &addresses, err))
        return false;
    char *first = must_copy((struct slice){(const uint8_t *)addresses, strcspn(addresses, ";")});
    bool passed = run_plan(run, first, paced_plan(run, WORKLOAD_ROUTE), err);
    free(first);
    return passed;
}

#define DAY_MS (24 * 3600 * 1000)

// clang-format off
#define BROKER_FLAGS \
    {'b', "brokerAddr", FLAG_ADDRESS, "The broker to load.", .required = true}, \
    {'q', "queues", FLAG_INT, "How many of the topic's queues to use.", .initial = "8", .min = 1, .max = 1000000}

#define RUN_FLAGS \
    {'t', "topic", FLAG_TOPIC, "The topic.", .initial = "rmq_bench"}, \
    {'c', "connections", FLAG_INT, "Connections to use.", .initial = "4", .min = 1, .max = 50000}, \
    {0, "count", FLAG_INT, "End after this many; 0 is no bound.", .initial = "1000000", .max = INT64_MAX}, \
    {'d', "duration", FLAG_DURATION, "End after this long.", .initial = "10s", .min = 1, .max = DAY_MS}, \
    {0, "every", FLAG_DURATION, "Also print a line for each period of this length.", .max = DAY_MS}

#define PACE_FLAGS \
    {'w', "window", FLAG_INT, "Requests in flight on each connection.", .initial = "64", .min = 1, .max = 65536}, \
    {'r', "rate", FLAG_INT, .help = "Offer this many a second, and time each from when it was due."}, \
    {0, "burst", FLAG_INT, "With --rate: how many fall due together.", .initial = "1", .min = 1, .max = 1000000}

#define MESSAGE_FLAGS \
    {'s', "size", FLAG_BYTES, "Body size.", .initial = "1K", .min = sizeof(struct stamp), .max = 15 * MIB}, \
    {'k', "kind", FLAG_CHOICE, "The kind of message.", .value = "plain|delay|timer|transaction", .initial = "plain"}, \
    {0, "delay", FLAG_DURATION, "A timer's delay, or how long the broker's first delay level is.", .initial = "1s", \
     .min = 1, .max = DAY_MS}
// clang-format on

static const struct command commands[] = {
    {.name = "bench send",
     .summary = "Measure how fast a broker acknowledges sends",
     .details = "Works against any RocketMQ broker, and creates the topic if it is missing. Each message has a tag and "
                "unique keys. The messages stay in the broker's store. Any error makes the exit status 1.",
     .example = "-b 127.0.0.1:10911\n-b 127.0.0.1:10911 --connections 1 --window 1\n"
                "-b 127.0.0.1:10911 --rate 20000 --duration 1m --every 5s",
     .flags = FLAGS(BROKER_FLAGS, RUN_FLAGS, PACE_FLAGS, MESSAGE_FLAGS),
     .run = bench_send},
    {.name = "bench deliver",
     .summary = "Measure sends from the producer to a waiting consumer",
     .details = "As bench send, with a parked pull on each queue. Checks that every acknowledged message arrives once. "
                "The rate and the receipt times leave out the delay of delayed and timer messages.",
     .example = "-b 127.0.0.1:10911 --connections 1 --ahead 1\n-b 127.0.0.1:10911 --kind timer --count 100000",
     .flags = FLAGS(
         BROKER_FLAGS, RUN_FLAGS, PACE_FLAGS, MESSAGE_FLAGS,
         {0, "ahead", FLAG_INT, .help = "Most messages that may be sent and not yet received."},
         {0, "idle", FLAG_INT, "Further connections, each with a pull parked on the topic idle_TOPIC.", .max = 60000}),
     .run = bench_deliver},
    {.name = "bench pull",
     .summary = "Measure how fast a broker serves a backlog",
     .details = "Reads what bench send left, 32 messages a pull, over and over. Each group has one pull in flight for "
                "each queue. The count and the rate are of messages.",
     .example = "-b 127.0.0.1:10911\n-b 127.0.0.1:10911 --groups 100 --sql 1",
     .flags =
         FLAGS(BROKER_FLAGS, RUN_FLAGS,
               {'g', "groups", FLAG_INT, "Consumer groups.", .initial = "1", .min = 1, .max = 100000},
               {0, "sql", FLAG_INT, "Use an SQL92 filter that this many messages in ten pass.", .min = 1, .max = 10}),
     .run = bench_pull},
    {.name = "bench route",
     .summary = "Measure how fast a name server answers route queries",
     .details = "Asks the first name server for the route of a topic that exists.",
     .example = "-n 127.0.0.1:9876",
     .flags = FLAGS(RUN_FLAGS, PACE_FLAGS),
     .run = bench_route},
    {0},
};

const struct command_group bench_commands = {"Load generator", commands};
