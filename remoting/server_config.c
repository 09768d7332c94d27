#include "remoting/server_config.h"

#include <sched.h>

#include "common/system/log.h"

enum {
    DEFAULT_POLL_US = 30,
    DEFAULT_SELECTORS_MAX = 3
};

static const struct setting network_rows[] = {
    {.key = "serverSelectorThreads",
     FIELD(struct server_config, selector_count),
     .derived = "the cores, at most 3",
     .min = 1,
     .max = SELECTORS_MAX,
     .help = "Threads that read, serve and answer connections."},
    {.key = "selectorPollMicros",
     FIELD(struct server_config, poll_us),
     .derived = "30, or 0 on one core",
     .max = 1000,
     .unit = "microseconds",
     .help = "How long a selector looks for the next request before it sleeps, while requests keep coming that fast. "
             "It spends CPU to shorten round trips."},
    {.key = "serverChannelMaxIdleTimeSeconds",
     FIELD(struct server_config, idle_seconds),
     .initial = "120",
     .unit = "seconds",
     .help = "A connection with no traffic for this long is closed. 0 is never."},
    {.key = "maxConnections",
     FIELD(struct server_config, connections_max),
     .initial = "100000",
     .min = 1,
     .max = INT32_MAX,
     .help = "Further connections are closed at once, as are those that would take the last file descriptors."},
    {.key = "maxConnectionsPerAddress",
     FIELD(struct server_config, connections_by_address_max),
     .initial = "20000",
     .min = 1,
     .max = INT32_MAX,
     .help = "The same for one IP address."},
    {.key = "maxHeaderSize",
     FIELD(struct server_config, header_bytes_max),
     .initial = "1048576",
     .min = KIB,
     .max = FRAME_BYTES_MAX,
     .unit = "bytes",
     .help = "A frame with a larger header closes its connection."},
    {.key = "maxFrameTimeSeconds",
     FIELD(struct server_config, frame_seconds),
     .initial = "60",
     .min = 1,
     .max = INT32_MAX,
     .unit = "seconds",
     .help = "Time that a peer has to finish a frame that it began."},
    {.key = "maxHandshakeTimeSeconds",
     FIELD(struct server_config, handshake_seconds),
     .initial = "10",
     .min = 1,
     .max = INT32_MAX,
     .unit = "seconds",
     .help = "Time that a peer has to finish a TLS handshake."},
    {.key = "maxBufferedBytes",
     FIELD(struct server_config, buffered_bytes_max),
     .initial = "536870912",
     .min = MIB,
     .max = INT64_MAX,
     .unit = "bytes",
     .help = "Memory for all peers' unfinished frames and unread answers, shared equally among the selector threads. "
             "Past it, the connection that has been stuck longest is closed."},
    {.key = "tls.config.file",
     FIELD(struct server_config, tls_file),
     .initial = "/etc/rocketmq/tls.properties",
     .path = true,
     .help = "A file of further tls.* settings, which win over those in this one. The default one need not exist."},
    {.key = "useTLS", FIELD(struct server_config, use_tls), .initial = "false", .help = "Another name for tls.enable."},
};

static const struct setting_table network_settings = SETTING_TABLE("Connections", network_rows);

void server_config_bind(struct settings *settings, struct server_config *config)
{
    settings_bind(settings, &network_settings, config);
    settings_bind(settings, &tls_server_settings, &config->tls);
    settings_bind(settings, &tls_client_settings, &config->tls);
}

static bool load_tls_file(struct settings *settings, const char *path, struct error *err)
{
    return settings_load_further(settings, path, "tls.", err) ||
           (err->kind == ERR_NOT_FOUND && !settings_given(settings, "tls.config.file")) ||
           error_wrap(err, "tls.config.file");
}

static void log_tls_report(bool is_fault, const char *text)
{
    log_write(NULL, is_fault ? LEVEL_WARN : LEVEL_INFO, "%s", text);
}

static void warn_of_weak_tls(const struct tls_config *tls)
{
    if (tls->enabled && (tls->test_mode || !tls->client.verifies_peer))
        log_warn("TLS does not verify the servers that this one connects to; see tls.client.authServer and "
                 "tls.test.mode.enable");
    if (tls->client_auth != TLS_CLIENT_AUTH_NONE && !tls->server.verifies_peer)
        log_warn("tls.server.authClient=false: any client certificate is accepted");
    if (tls->client_auth == TLS_CLIENT_AUTH_REQUIRE && tls->mode != TLS_ENFORCING)
        log_warn("clients without TLS need no certificate, and are served; set tls.server.mode=enforcing");
}

static bool set_up_tls(struct settings *settings, struct server_config *config, struct error *err)
{
    if (!load_tls_file(settings, config->tls_file, err))
        return false;
    config->tls.enabled |= config->use_tls;
    warn_of_weak_tls(&config->tls);
    return tls_context_create(&config->tls, TLS_SERVER, log_tls_report, &config->tls_server, err) &&
           tls_context_create(&config->tls, TLS_CLIENT, log_tls_report, &config->tls_client, err);
}

static int usable_cores(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : DEFAULT_SELECTORS_MAX;
}

bool server_config_apply(struct settings *settings, struct server_config *config, struct endpoint_options *options,
                         struct error *err)
{
    if (!settings_derive(settings, "serverSelectorThreads", err, "%d", MIN(usable_cores(), DEFAULT_SELECTORS_MAX)) ||
        !settings_derive(settings, "selectorPollMicros", err, "%d", usable_cores() > 1 ? DEFAULT_POLL_US : 0) ||
        !set_up_tls(settings, config, err))
        return false;
    options->poll_us = config->poll_us;
    options->tls_server = config->tls_server;
    options->tls_client = config->tls_client;
    options->handshake_ms = (int64_t)config->handshake_seconds * 1000;
    options->selector_count = (size_t)config->selector_count;
    options->idle_ms = (int64_t)(config->idle_seconds ? config->idle_seconds : INT32_MAX) * 1000;
    options->frame_ms = (int64_t)config->frame_seconds * 1000;
    options->connections_max = (size_t)config->connections_max;
    options->connections_by_address_max = (size_t)config->connections_by_address_max;
    options->header_bytes_max = (size_t)config->header_bytes_max;
    options->buffered_bytes_max = (size_t)config->buffered_bytes_max;
    return true;
}

void server_config_free(struct server_config *config)
{
    tls_context_free(config->tls_server);
    tls_context_free(config->tls_client);
    config->tls_server = config->tls_client = NULL;
}
