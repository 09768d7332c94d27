#include "broker/stats/latencies.h"

#include "common/base/memory.h"
#include "remoting/protocol/messaging.h"

enum {
    SLOTS = 512, /* A client may answer a relayed request with any code; pairs beyond these go uncounted. */
    PROBES_MAX = 32
};

struct latencies {
    _Atomic uint64_t keys[SLOTS]; /* 0 while a slot is free. */
    struct counters counters[SLOTS];
};

// clang-format off
static const struct {
    int32_t code;
    const char *name;
} response_names[] = {
    {RESP_SUCCESS, "success"}, {RESP_SYSTEM_ERROR, "system_error"}, {RESP_SYSTEM_BUSY, "system_busy"},
    {RESP_NOT_SUPPORTED, "request_code_not_supported"}, {RESP_FLUSH_DISK_TIMEOUT, "flush_disk_timeout"},
    {RESP_SLAVE_NOT_AVAILABLE, "slave_not_available"}, {RESP_FLUSH_SLAVE_TIMEOUT, "flush_slave_timeout"},
    {RESP_MESSAGE_ILLEGAL, "message_illegal"}, {RESP_SERVICE_NOT_AVAILABLE, "service_not_available"},
    {RESP_NO_PERMISSION, "no_permission"}, {RESP_TOPIC_NOT_EXIST, "topic_not_exist"},
    {RESP_PULL_NOT_FOUND, "pull_not_found"}, {RESP_PULL_RETRY_IMMEDIATELY, "pull_retry_immediately"},
    {RESP_PULL_OFFSET_MOVED, "pull_offset_moved"}, {RESP_QUERY_NOT_FOUND, "query_not_found"},
    {RESP_SUBSCRIPTION_PARSE_FAILED, "subscription_parse_failed"},
    {RESP_SUBSCRIPTION_NOT_EXIST, "subscription_not_exist"}, {RESP_SUBSCRIPTION_NOT_LATEST, "subscription_not_latest"},
    {RESP_GROUP_NOT_EXIST, "subscription_group_not_exist"}, {RESP_INVALID_PARAMETER, "invalid_parameter"},
    {RESP_CONSUMER_NOT_ONLINE, "consumer_not_online"}, {RESP_CONSUME_TIMEOUT, "consume_msg_timeout"},
    {RESP_FLOW_CONTROL, "flow_control"}, {RESP_ILLEGAL_OPERATION, "illegal_operation"},
};
// clang-format on

struct latencies *latencies_create(void)
{
    return must_alloc(sizeof(struct latencies));
}

void latencies_free(struct latencies *latencies)
{
    for (size_t i = 0; latencies && i < SLOTS; i++) {
        if (latencies->keys[i])
            counters_free(&latencies->counters[i]);
    }
    free(latencies);
}

static bool may_be_held(const struct request *request)
{
    int64_t flags;
    return (request->frame.code == REQ_PULL || request->frame.code == REQ_LITE_PULL) &&
           text_to_int(frame_field(&request->frame, SLICE("sysFlag")), &flags) && (flags & PULL_MAY_PARK);
}

void latencies_count(struct latencies *latencies, const struct request *request, int32_t response_code,
                     int64_t elapsed_us)
{
    uint64_t key = (uint64_t)(uint32_t)response_code << 32 | (uint32_t)request->frame.code << 2 |
                   (uint32_t)may_be_held(request) << 1 | 1;
    for (size_t probe = 0; probe < PROBES_MAX; probe++) {
        size_t slot = ((key * 0x9E3779B97F4A7C15U >> 40) + probe) % SLOTS;
        uint64_t found = latencies->keys[slot];
        if (found == key ||
            (found == 0 && (atomic_compare_exchange_strong(&latencies->keys[slot], &found, key) || found == key))) {
            counter_cell *cells = counters_lane(&latencies->counters[slot], REQUEST_LATENCY_CELLS);
            histogram_observe(&request_latency_metric, cells, elapsed_us);
            return;
        }
    }
}

static struct slice request_name(const struct dispatcher *dispatcher, int32_t code)
{
    const struct request_type *type;
    for (size_t i = 0; (type = dispatcher_type_at(dispatcher, i)) && type->code != code; i++)
        continue;
    return slice_of(type ? type->name : NULL);
}

static struct slice response_name(int32_t code, uint8_t digits[static DECIMAL_BYTES_MAX])
{
    for (size_t i = 0; i < ARRAY_LEN(response_names); i++) {
        if (response_names[i].code == code)
            return slice_of(response_names[i].name);
    }
    return (struct slice){digits, (size_t)(put_decimal(digits, code) - digits)};
}

void latencies_scrape(struct latencies *latencies, const struct dispatcher *dispatcher, struct scrape *scrape)
{
    scrape_begin(scrape, &request_latency_metric);
    for (size_t i = 0; i < SLOTS; i++) {
        uint64_t key = latencies->keys[i];
        uint8_t digits[DECIMAL_BYTES_MAX];
        if (!key)
            continue;
        /* In RocketMQ's labels, `result` says only that an answer was given. */
        scrape_add_histogram(
            scrape,
            LABELS({"is_long_polling", slice_of(key & 2 ? "true" : "false")}, {"protocol_type", SLICE("remoting")},
                   {"request_code", request_name(dispatcher, (int32_t)((uint32_t)key >> 2))},
                   {"response_code", response_name((int32_t)(key >> 32), digits)}, {"result", SLICE("success")}),
            &latencies->counters[i], 0);
    }
}
