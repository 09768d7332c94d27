#include "client/core/client.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

#include "client/core/discovery.h"
#include "client/core/topics.h"
#include "common/base/version.h"

enum {
    CALLBACKS_QUEUED_MAX = 2000,
    CALLBACK_WAIT_MS_MAX = 30000,
    IDLE_MS = 10 * 60 * 1000, /* Servers close idle connections sooner; this only frees those of lost hosts. */
};

const char *rmq_version(void)
{
    return product_version;
}

void client_log(const rmq_client *client, rmq_log_level level, const char *format, ...)
{
    if (!client->config.log)
        return;
    char raw[KIB], line[2 * KIB];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);
    client->config.log(client->config.log_context, level, text_printable(slice_of(raw), line, sizeof line));
}

rmq_error *client_may_block(const rmq_client *client, const char *function)
{
    if (!selector_is_current(client->selector))
        return NULL;
    return failure_format(RMQ_ERR_STATE, "%s blocks, so a callback on the network thread cannot call it", function);
}

void client_wake(rmq_client *client)
{
    if (!atomic_load(&client->is_tick_posted) && !atomic_exchange(&client->is_tick_posted, true))
        selector_post(client->selector, &client->tick_task);
}

static void tick(struct task *task)
{
    rmq_client *client = CONTAINER_OF(task, rmq_client, tick_task);
    atomic_store(&client->is_tick_posted, false);
    if (client->has_left)
        return;
    if (atomic_load(&client->is_leaving)) {
        client->has_left = peers_leave(client);
        if (client->has_left)
            latch_open(&client->left);
        return;
    }
    int64_t now_ms = clock_monotonic_ms();
    int64_t due_ms = client->role ? client->role->tick(client, now_ms) : DEADLINE_NEVER;
    if (now_ms >= client->topics_due_ms)
        topics_tick(client, now_ms);
    if (now_ms >= client->peers_due_ms)
        peers_tick(client, now_ms);
    due_ms = MIN(due_ms, MIN(client->topics_due_ms, client->peers_due_ms));
    alarm_set_by(&client->alarm, due_ms);
    if (client->alarm.deadline_ms > due_ms) /* No memory for the timer. */
        client_wake(client);
}

static void on_alarm(struct alarm *alarm)
{
    client_wake(CONTAINER_OF(alarm, rmq_client, alarm));
}

static void on_request(void *context, struct request *request)
{
    dispatcher_run(((rmq_client *)context)->dispatcher, request);
}

static void on_close(void *context, struct connection *connection, enum close_cause cause, const char *reason)
{
    rmq_client *client = context;
    if (cause == CLOSE_PROTOCOL)
        client_log(client, RMQ_LOG_WARNING, "closed the connection to %s: %s", connection_name(connection), reason);
    if (!atomic_load(&client->is_leaving))
        peers_connection_closed(client, connection_name(connection));
}

static void sign(void *context, const struct frame *request, struct fields *added)
{
    signature_add(&((rmq_client *)context)->credentials, request, added);
}

static bool secure(rmq_client *client, struct endpoint_options *options, struct error *err)
{
    const rmq_config *config = &client->config;
    if (!config->access_key != !config->secret_key)
        return error_set(err, ERR_INVALID, "accessKey and secretKey must be set together");
    if (config->access_key) {
        client->credentials = (struct credentials){slice_of(config->access_key), slice_of(config->security_token),
                                                   signing_key_of(slice_of(config->secret_key))};
        options->hooks.before_call = sign;
    }
    if (!tls_context_create(&config->tls, TLS_CLIENT, NULL, &client->tls, err))
        return false;
    options->tls_client = client->tls;
    return true;
}

static void on_warning(void *context, const char *text)
{
    client_log(context, RMQ_LOG_WARNING, "%s", text);
}

/* Containers share host names, addresses and process ids, so only the random part makes it unique. */
static bool make_id(rmq_client *client, struct error *err)
{
    if (client->config.client_id) {
        snprintf(client->id, sizeof client->id, "%s", client->config.client_id);
        return true;
    }
    uint64_t random;
    if (getrandom(&random, sizeof random, 0) != sizeof random)
        return error_system(err, errno, "draw a client id");
    char host[64] = "";
    (void)gethostname(host, sizeof host - 1);
    host[strspn(host, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_")] = '\0';
    snprintf(client->id, sizeof client->id, "%s@%d#%016" PRIx64, host, (int)getpid(), random);
    return true;
}

static bool start_network(rmq_client *client, struct error *err)
{
    if (!(client->dispatcher = dispatcher_create(&(struct dispatcher_hooks){0}, CALLBACK_WAIT_MS_MAX)))
        return error_no_memory(err);
    if (client->role) {
        if (!pool_create("rmq-callback", 1, CALLBACKS_QUEUED_MAX, &client->callbacks, err))
            return false;
        dispatcher_set_pool(client->dispatcher, POOL_CALLBACKS, client->callbacks);
        dispatcher_add(client->dispatcher, client->role->requests, client->role->request_count, client);
    }
    struct endpoint_options options = {
        .header_bytes_max = FRAME_BYTES_MAX, /* A batch's answer lists every id. */

        .idle_ms = IDLE_MS,
        .hooks = {.context = client, .on_request = on_request, .on_close = on_close, .on_warning = on_warning},
    };
    if (!secure(client, &options, err) || !endpoint_start(&options, &client->endpoint, err))
        return false;
    client->selector = endpoint_selector(client->endpoint, 0);
    alarm_init(&client->alarm, client->selector, on_alarm);
    return true;
}

static bool find_name_servers(rmq_client *client, struct error *err)
{
    const rmq_config *config = &client->config;
    const char *list = config->name_servers || config->address_server ? config->name_servers : getenv("NAMESRV_ADDR");
    if ((!list || !list[0]) && !config->address_server)
        return error_set(err, ERR_INVALID,
                         "no name server: set namesrvAddr, addressServer or the variable NAMESRV_ADDR");
    if (!name_servers_create(client->endpoint, list, &client->name_servers, err))
        return error_wrap(err, "read the list of name servers");
    return !config->address_server || discovery_start(client, err);
}

bool client_start(rmq_client *client, const rmq_config *config, const struct client_role *role, struct error *err)
{
    client->role = role;
    client->tick_task.run = tick;
    client->left = LATCH_CLOSED;
    return config_copy(config, &client->config, err) && make_id(client, err) &&
           namespace_group(config->name_space, config->group ? config->group : "librmq", &client->group, err) &&
           start_network(client, err) && find_name_servers(client, err);
}

void client_stop(rmq_client *client)
{
    discovery_stop(client);
    pool_stop(client->callbacks);
    if (!client->endpoint)
        return;
    atomic_store(&client->is_leaving, true);
    client_wake(client);
    latch_wait(&client->left);
    endpoint_stop(client->endpoint);
    alarm_clear(&client->alarm);
    if (client->name_servers)
        name_servers_free(client->name_servers);
    endpoint_free(client->endpoint);
}

void client_clear(rmq_client *client)
{
    topics_free(client);
    peers_free(client);
    pool_free(client->callbacks);
    if (client->dispatcher)
        dispatcher_free(client->dispatcher);
    tls_context_free(client->tls);
    explicit_bzero(&client->credentials, sizeof client->credentials);
    config_clear(&client->config);
}

rmq_error *rmq_client_open(const rmq_config *config, rmq_client **client)
{
    REQUIRE_ARGUMENT(config);
    REQUIRE_ARGUMENT(client);
    rmq_client *made = calloc(1, sizeof *made);
    if (!made)
        return failure_no_memory(false);
    struct error err;
    if (!client_start(made, config, NULL, &err)) {
        rmq_client_close(made);
        return failure_of(&err);
    }
    *client = made;
    return NULL;
}

void rmq_client_close(rmq_client *client)
{
    if (!client || client->role)
        return;
    client_stop(client);
    client_clear(client);
    free(client);
}

const char *rmq_client_id(const rmq_client *client)
{
    return client->id;
}

int64_t rmq_client_statistic(rmq_client *client, rmq_statistic statistic)
{
    if ((unsigned)statistic >= STATISTIC_COUNT)
        return -1;
    int64_t value;
    if (client->role && client->role->gauge && client->role->gauge(client, statistic, &value))
        return value;
    return atomic_load_explicit(&client->counters[statistic], memory_order_relaxed);
}
