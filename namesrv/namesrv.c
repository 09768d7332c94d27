/* Starting and stopping a name server, and the events of its connections. */
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "namesrv/server.h"
#include "remoting/net/endpoint.h"

enum {
    QUEUE_MAX = 4096,
    QUEUE_WAIT_MS_MAX = 24000 /* What a Java broker allows its registration. */
};

static void on_request(void *context, struct request *request)
{
    struct namesrv *namesrv = context;
    dispatcher_run(namesrv->dispatcher, request);
}

static void on_close(void *context, struct connection *connection, enum close_cause cause, const char *reason)
{
    struct namesrv *namesrv = context;
    const struct namesrv_peer *peer = connection_state(connection);
    if (cause == CLOSE_PROTOCOL)
        log_warn("closed the connection of %s: %s", connection_name(connection), reason);
    if (peer->is_broker)
        chore_wake_by(&namesrv->expiry, 0);
}

static void on_warning(void *context, const char *text)
{
    (void)context;
    log_warn("%s", text);
}

static bool admit_request(void *context, struct request *request, struct error *err)
{
    const struct namesrv_config *config = ((struct namesrv *)context)->config;
    return request->type->permission == OPEN_TO_ALL || !config->authorize ||
           config->authorize(config->authorize_context, request, err);
}

static int64_t expire_brokers(void *context)
{
    struct namesrv *namesrv = context;
    return routes_expire(namesrv->routes, clock_monotonic_ms());
}

static bool start_dispatcher(struct namesrv *namesrv, struct error *err)
{
    static const char *const names[NAMESRV_POOLS] = {
        [POOL_ROUTES] = "ns-routes", [POOL_LISTS] = "ns-lists", [POOL_FILES] = "ns-files"};
    struct dispatcher_hooks hooks = {.context = namesrv, .before = admit_request, .after = namesrv_count_request};
    namesrv->dispatcher = must(dispatcher_create(&hooks, QUEUE_WAIT_MS_MAX));
    for (int i = POOL_ROUTES; i < NAMESRV_POOLS; i++) {
        if (!pool_create(names[i], 1, QUEUE_MAX, &namesrv->pools[i], err))
            return false;
        dispatcher_set_pool(namesrv->dispatcher, i, namesrv->pools[i]);
    }
    dispatcher_add(namesrv->dispatcher, namesrv_requests, namesrv_request_count, namesrv);
    return true;
}

static bool start_endpoint(struct namesrv *namesrv, struct error *err)
{
    const struct namesrv_config *config = namesrv->config;
    struct endpoint_options options = config->network ? *config->network : (struct endpoint_options){0};
    options.connection_state_bytes = sizeof(struct namesrv_peer);
    options.hooks = (struct endpoint_hooks){
        .context = namesrv, .on_request = on_request, .on_close = on_close, .on_warning = on_warning};
    return endpoint_start(&options, &namesrv->endpoint, err) &&
           endpoint_listen(namesrv->endpoint, config->bind_address, config->port, 0, &namesrv->port, err) &&
           endpoint_accept(namesrv->endpoint, err);
}

bool namesrv_start(const struct namesrv_config *config, struct settings *settings, struct namesrv **out,
                   struct error *err)
{
    struct namesrv *namesrv = must_alloc(sizeof *namesrv);
    namesrv->config = config;
    namesrv->settings = settings;
    namesrv->routes = routes_create();
    if (!kv_open(config->kv_path, &namesrv->kv, err) ||
        !chore_start(&namesrv->expiry, "ns-expiry", expire_brokers, namesrv, err) || !start_dispatcher(namesrv, err) ||
        !start_endpoint(namesrv, err)) {
        namesrv_stop(namesrv);
        return false;
    }
    *out = namesrv;
    return true;
}

void namesrv_stop(struct namesrv *namesrv)
{
    if (!namesrv)
        return;
    chore_stop(&namesrv->expiry); /* First, or it would report each broker as lost. */
    for (int i = POOL_ROUTES; i < NAMESRV_POOLS; i++)
        pool_stop(namesrv->pools[i]);
    if (namesrv->endpoint)
        endpoint_stop(namesrv->endpoint);
    routes_free(namesrv->routes);
    if (namesrv->endpoint)
        endpoint_free(namesrv->endpoint);
    for (int i = POOL_ROUTES; i < NAMESRV_POOLS; i++)
        pool_free(namesrv->pools[i]);
    if (namesrv->dispatcher)
        dispatcher_free(namesrv->dispatcher);
    kv_free(namesrv->kv);
    counters_free(&namesrv->latencies);
    free(namesrv);
}

int namesrv_port(const struct namesrv *namesrv)
{
    return namesrv->port;
}
