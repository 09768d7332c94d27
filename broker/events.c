#include "broker/events.h"

#include "broker/clients/members.h"
#include "broker/peer.h"
#include "broker/pull/pull.h"
#include "broker/routing/routing.h"
#include "broker/send/send.h"
#include "broker/send/settling.h"
#include "common/system/log.h"

static void on_request(void *context, struct request *request)
{
    struct broker *broker = context;
    if (!code_is_send(request->frame.code))
        send_flush(broker, request->connection);
    dispatcher_run(broker->dispatcher, request);
}

static void on_read_end(void *broker, struct connection *connection)
{
    send_flush(broker, connection);
}

static void on_close(void *context, struct connection *connection, enum close_cause cause, const char *reason)
{
    struct broker *broker = context;
    if (cause == CLOSE_PROTOCOL)
        log_warn("closed the connection of %s: %s", connection_name(connection), reason);
    else
        log_debug("the connection of %s ended: %s", connection_name(connection), reason);
    parked_drop(connection);
    members_leave_all(broker->members, connection);
    if (connection_listener_tag(connection) < 0)
        registration_connection_closed(routing_registration(broker), connection);
}

static void on_warning(void *context, const char *text)
{
    (void)context;
    log_warn("%s", text);
}

static void before_call(void *context, const struct frame *request, struct fields *added)
{
    struct broker *broker = context;
    if (broker->hooks.before_call)
        broker->hooks.before_call(broker, request, added);
}

struct endpoint_hooks events_of_endpoint(struct broker *broker)
{
    return (struct endpoint_hooks){.context = broker,
                                   .on_request = on_request,
                                   .on_read_end = on_read_end,
                                   .on_close = on_close,
                                   .on_warning = on_warning,
                                   .before_call = before_call};
}

static bool before_request(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    if (request->type->handle == handle_pull && connection_listener_tag(request->connection) == LISTENER_VIP)
        return error_set(err, ERR_UNSUPPORTED, "pulls are not served on this port; use %d",
                         broker->config.advertised_port);
    return !broker->hooks.authorize || broker->hooks.authorize(broker, request, err);
}

static void after_request(void *context, const struct request *request, int32_t response_code)
{
    struct broker *broker = context;
    if (broker->hooks.on_answered)
        broker->hooks.on_answered(broker, request, response_code);
}

struct dispatcher_hooks events_of_dispatcher(struct broker *broker)
{
    return (struct dispatcher_hooks){.context = broker, .before = before_request, .after = after_request};
}

static void on_queue_ready(void *context, struct queue *queue, uint64_t watchers)
{
    struct broker *broker = context;
    uint64_t selectors = watchers & ((1ULL << WATCHER_FIRST_MODULE) - 1);
    if (watchers != selectors)
        broker->hooks.on_queue_ready(broker, queue, watchers & ~selectors);
    for (; selectors; selectors &= selectors - 1)
        parked_wake(broker->parked[__builtin_ctzll(selectors)], queue);
}

static void on_settled(void *broker)
{
    settling_wake(broker);
}

static bool before_expiry(void *context, int64_t log_offset, struct error *err)
{
    struct broker *broker = context;
    return !broker->hooks.before_expiry || broker->hooks.before_expiry(broker, log_offset, err);
}

struct store_listener events_of_store(struct broker *broker)
{
    return (struct store_listener){
        .context = broker, .on_queue_ready = on_queue_ready, .on_settled = on_settled, .before_expiry = before_expiry};
}
