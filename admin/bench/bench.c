/* The bench commands and their flags. */
#include "admin/bench/drive.h"
#include "admin/cluster/security.h"
#include "admin/command.h"
#include "common/base/memory.h"
#include "remoting/codes.h"
#include "remoting/protocol/route.h"

enum {
    REQUESTS_IN_FLIGHT_MAX = 1000000
};

struct master_search {
    struct load load;
    char *address;
};

static void keep_first_master(void *context, struct link *link, const struct frame *answer, int64_t started_ns)
{
    (void)link, (void)started_ns;
    struct master_search *search = context;
    struct route cluster = {0};
    struct error err;
    if (answer->code != RESP_SUCCESS)
        load_fail(&search->load, "asking for the brokers got code %d: %s", answer->code, PRINTABLE(answer->remark));
    else if (!cluster_info_parse(answer->body, &cluster, &err))
        load_fail(&search->load, "%s", err.text);
    for (size_t i = 0; i < cluster.broker_count && !search->address; i++) {
        const char *master = route_address(&cluster.brokers[i], MASTER_ID);
        search->address = master ? must_copy(slice_of(master)) : NULL;
    }
    if (!search->address)
        load_fail(&search->load, "the name server knows no master broker");
    route_free(&cluster);
}

/* The address to load, which the caller frees, or NULL. */
static char *find_server(struct run *run, enum workload workload, const struct load_access *access, struct error *err)
{
    if (workload != WORKLOAD_ROUTE && arg_given(run, "brokerAddr"))
        return must_copy(arg_slice(run, "brokerAddr"));
    const char *addresses;
    if (!run_namesrv(run, &addresses, err))
        return NULL;
    char *namesrv = must_copy((struct slice){(const uint8_t *)addresses, strcspn(addresses, ";")});
    if (workload == WORKLOAD_ROUTE)
        return namesrv;

    struct master_search search = {.address = NULL};
    struct link *link = load_open(&search.load, namesrv, access) ? link_open(&search.load, 1) : NULL;
    if (!link || !link_call(link, frame_of(REQ_CLUSTER_INFO, NULL, SLICE("")), keep_first_master, &search))
        *err = search.load.error;
    load_close(&search.load);
    free(namesrv);
    return search.address;
}

static bool run_plan(struct run *run, struct plan plan, struct error *err)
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

    struct security security;
    bool loaded = security_load(run, &security, err);
    struct load_access access = {arg_int(run, "timeout") * NS_PER_MS, security.tls, &security.credentials};
    char *address = loaded ? find_server(run, plan.workload, &access, err) : NULL;
    bool passed = address && drive_plan(&plan, address, &access, err);
    security_free(&security);
    free(address);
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
    return run_plan(run, sending_plan(run, WORKLOAD_SEND), err);
}

static bool bench_deliver(struct run *run, struct error *err)
{
    struct plan plan = sending_plan(run, WORKLOAD_DELIVER);
    plan.groups = 1;
    plan.ahead = arg_int(run, "ahead");
    plan.idle_connections = arg_int(run, "idle");
    return run_plan(run, plan, err);
}

static bool bench_pull(struct run *run, struct error *err)
{
    struct plan plan = {.workload = WORKLOAD_PULL,
                        .queues = arg_int(run, "queues"),
                        .groups = arg_int(run, "groups"),
                        .match_tenths = arg_int(run, "sql")};
    return run_plan(run, plan, err);
}

static bool bench_route(struct run *run, struct error *err)
{
    return run_plan(run, paced_plan(run, WORKLOAD_ROUTE), err);
}

#define DAY_MS (24 * 3600 * 1000)

// clang-format off
#define BROKER_FLAGS \
    {'b', "brokerAddr", FLAG_ADDRESS, .help = "The broker to load. Default: the name server's first master."}, \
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
