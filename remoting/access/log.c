#include "remoting/access/log.h"

#include "common/base/text.h"
#include "common/system/address.h"
#include "common/system/log.h"
#include "remoting/net/dispatcher.h"

static void describe(const struct request *request, struct buffer *out)
{
    static const char *const keys[] = {"topic",   "consumerGroup", "group",      "groupName", "destGroup", "username",
                                       "subject", "resource",      "brokerName", "namespace", "key"};
    struct slice user = frame_field(&request->frame, SLICE("AccessKey"));
    buffer_printf(out, "%s", request->type->name);
    for (size_t i = 0; i < ARRAY_LEN(keys); i++) {
        struct slice value = frame_field(&request->frame, slice_of(keys[i]));
        if (value.len)
            buffer_printf(out, " %s=\"%s\"", keys[i], PRINTABLE(((struct slice){value.data, MIN(value.len, 128)})));
    }
    buffer_printf(out, " from %s as \"%s\"", connection_name(request->connection), PRINTABLE(user));
}

void access_log_refusal(const struct request *request, const char *reason)
{
    struct buffer text = {0};
    describe(request, &text);
    log_warn("refused %.*s: %s", SLICE_ARGS(buffer_slice(&text)), reason);
    buffer_free(&text);
}

void access_log_change(const struct request *request)
{
    /* Brokers send these every few seconds, and a name server logs what comes of them. */
    static const char *const routine[] = {"get_", "list_", "query_", "register_broker", "broker_heartbeat"};
    for (size_t i = 0; i < ARRAY_LEN(routine); i++)
        if (slice_starts_with(slice_of(request->type->name), slice_of(routine[i])))
            return;
    struct buffer text = {0};
    describe(request, &text);
    log_write(NULL, LEVEL_INFO, "allowed %.*s", SLICE_ARGS(buffer_slice(&text)));
    buffer_free(&text);
}

void access_warn_if_exposed(const char *bind_address, const char *consequence)
{
    struct host host;
    if (host_parse_ip(slice_of(bind_address), &host) ? !host_is_loopback(&host)
                                                     : strcmp(bind_address, "localhost") != 0)
        log_write(NULL, LEVEL_WARN, "listening on %s with no access control: %s; see authenticationEnabled",
                  bind_address, consequence);
}
