#include "admin/messages/trace.h"

#include <inttypes.h>

#include "admin/output/format.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/message/names.h"
#include "common/message/record.h"
#include "common/system/address.h"
#include "common/system/clock.h"

/* Where a kind of trace entry has its fields. 0 is nowhere. */
static const struct trace_layout {
    const char *kind, *event;
    size_t id, time, group, cost, outcome;
} trace_layouts[] = {
    {"Pub", "sent", .id = 5, .time = 1, .group = 3, .cost = 10, .outcome = 13},
    {"SubBefore", "delivered", .id = 5, .time = 1, .group = 3},
    {"SubAfter", "consumed", .id = 2, .time = 7, .group = 8, .cost = 3, .outcome = 4},
    {"EndTransaction", "decided", .id = 5, .time = 1, .group = 3, .outcome = 11},
    {"Recall", "recalled", .id = 5, .time = 1, .group = 3, .outcome = 6},
};

static void add_trace_entry(json_t *events, const json_t *message, struct slice entry, const char *id)
{
    struct slice fields[16] = {{0}};
    for (size_t i = 0; i < ARRAY_LEN(fields) && take_until(&entry, 1, &fields[i]);)
        i++;
    struct slice kind = fields[0];
    fields[0] = (struct slice){0};
    for (const struct trace_layout *layout = trace_layouts; layout < trace_layouts + ARRAY_LEN(trace_layouts);
         layout++) {
        if (!slice_equal(kind, slice_of(layout->kind)) || !slice_equal(fields[layout->id], slice_of(id)))
            continue;
        int64_t number;
        struct slice outcome = fields[layout->outcome];
        outcome = slice_equal(outcome, SLICE("true"))    ? SLICE("ok")
                  : slice_equal(outcome, SLICE("false")) ? SLICE("failed")
                                                         : outcome;
        json_t *event = rows_add(events, ROW(PAIR("event", layout->event), PAIR("group", fields[layout->group]),
                                             PAIR("client", text_in(message, "bornHost")), PAIR("outcome", outcome)));
        ROW_SET(event, PAIR("time", text_to_int(fields[layout->time], &number) ? number : int_in(message, "born")));
        if (text_to_int(fields[layout->cost], &number))
            ROW_SET(event, PAIR("spentMs", number));
    }
}

void trace_add_events(json_t *events, const json_t *message, const char *id)
{
    for (struct slice rest = json_get_slice(message, "body"), entry; take_until(&rest, 2, &entry);)
        add_trace_entry(events, message, entry, id);
}

static void add_send_entry(struct buffer *out, const rmq_message *sent, const json_t *receipt, int64_t start_ms)
{
    struct host store_host;
    int64_t log_offset;
    bool has_host = offset_id_decode(json_get_slice(receipt, "offsetId"), &store_host, &log_offset);
    const char *const fields[] = {
        "Pub",
        SENTENCE("%" PRId64, start_ms),
        "DefaultRegion",
        PRODUCER_GROUP,
        text_in(receipt, "topic"),
        text_in(receipt, "id"),
        rmq_message_tag(sent),
        rmq_message_keys(sent),
        has_host ? HOST_TEXT(&store_host) : "",
        SENTENCE("%zu", rmq_message_body_size(sent)),
        SENTENCE("%" PRId64, MAX(clock_wall_ms() - start_ms, 0)),
        "0", /* The kind of message: plain. */
        text_in(receipt, "offsetId"),
        "true",
    };
    for (size_t i = 0; i < ARRAY_LEN(fields); i++) {
        buffer_add(out, slice_of(fields[i]));
        buffer_add_byte(out, i + 1 < ARRAY_LEN(fields) ? 1 : 2);
    }
}

bool trace_send(rmq_producer *producer, const rmq_message *sent, const json_t *receipt, int64_t start_ms,
                struct error *err)
{
    struct buffer body = {0}, keys = {0};
    add_send_entry(&body, sent, receipt, start_ms);
    const char *own_keys = rmq_message_keys(sent);
    buffer_printf(&keys, "%s%s%s", text_in(receipt, "id"), own_keys ? " " : "", own_keys ? own_keys : "");
    must_succeed(!body.failed && !keys.failed);
    rmq_message *trace = NULL;
    bool done = library_ok(rmq_message_new((const char *)TOPIC_TRACE.data, &trace), err) &&
                library_ok(rmq_message_set_keys(trace, (const char *)keys.data), err) &&
                library_ok(rmq_message_set_body(trace, body.data, body.len), err) &&
                library_ok(rmq_producer_send(producer, trace, NULL), err);
    rmq_message_free(trace);
    buffer_free(&body);
    buffer_free(&keys);
    return done;
}
