/* The name server's metrics and health. */
#include "common/system/clock.h"
#include "namesrv/server.h"
#include "remoting/net/probe.h"

enum {
    PROBE_MS = 3000
};

// clang-format off
static const struct metric brokers = {.name = "rocketmq_namesrv_brokers", METRIC_GAUGE, "Brokers in the routes."};
static const struct metric topics = {.name = "rocketmq_namesrv_topics", METRIC_GAUGE, "Topics that have a route."};
static const struct metric connections = {.name = "rocketmq_namesrv_connections", METRIC_GAUGE, "Open connections."};
// clang-format on

static size_t first_cell(const struct request_type *type, bool succeeded)
{
    return (2 * (size_t)(type - namesrv_requests) + succeeded) * REQUEST_LATENCY_CELLS;
}

void namesrv_count_request(void *context, const struct request *request, int32_t response_code)
{
    struct namesrv *namesrv = context;
    counter_cell *cells = counters_lane(&namesrv->latencies, 2 * namesrv_request_count * REQUEST_LATENCY_CELLS);
    histogram_observe(&request_latency_metric, cells + first_cell(request->type, response_code == RESP_SUCCESS),
                      clock_monotonic_us() - request->received_us);
}

void namesrv_scrape(void *context, struct scrape *scrape)
{
    struct namesrv *namesrv = context;
    struct route_counts counts = routes_count(namesrv->routes);
    scrape_add_common(scrape, LABELS({"node_type", SLICE("namesrv")}));
    scrape_begin(scrape, &brokers);
    scrape_add(scrape, LABELS({"role", SLICE("master")}), (int64_t)counts.masters);
    scrape_add(scrape, LABELS({"role", SLICE("slave")}), (int64_t)counts.slaves);
    scrape_begin(scrape, &topics);
    scrape_add(scrape, NULL, (int64_t)counts.topics);
    scrape_begin(scrape, &connections);
    scrape_add(scrape, NULL, (int64_t)endpoint_stats(namesrv->endpoint).connections);
    scrape_begin(scrape, &request_latency_metric);
    for (size_t i = 0; i < 2 * namesrv_request_count; i++) {
        const struct request_type *type = &namesrv_requests[i / 2];
        bool succeeded = i % 2;
        scrape_add_histogram(
            scrape,
            LABELS({"request_code", slice_of(type->name)}, {"result", slice_of(succeeded ? "success" : "failure")}),
            &namesrv->latencies, first_cell(type, succeeded));
    }
}

bool namesrv_check_health(void *context, struct error *err)
{
    struct namesrv *namesrv = context;
    return probe_selectors(namesrv->endpoint, PROBE_MS) ||
           error_set(err, ERR_TIMEOUT, "an event loop did not answer within %d ms", PROBE_MS);
}
