#include "remoting/server_config.h"

#include <sched.h>

enum {
    DEFAULT_SELECTORS_MAX = 3
};

static const struct setting network_rows[] = {
    {.key = "serverSelectorThreads",
     FIELD(struct server_config, selector_count),
     .derived = "the cores, at most 3",
     .min = 1,
     .max = SELECTORS_MAX,
     .help = "Threads that read, serve and answer connections."},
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
    {.key = "maxBufferedBytes",
     FIELD(struct server_config, buffered_bytes_max),
     .initial = "536870912",
     .min = MIB,
     .max = INT64_MAX,
     .unit = "bytes",
     .help = "Memory for all peers' unfinished frames and unread answers, shared equally among the selector threads. "
             "Past it, the connection that has been stuck longest is closed."},
};

static const struct setting_table network_settings = SETTING_TABLE("Connections", network_rows);

void server_config_bind(struct settings *settings, struct server_config *config)
{
    settings_bind(settings, &network_settings, config);
}

static int usable_cores(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : DEFAULT_SELECTORS_MAX;
}

bool server_config_apply(struct settings *settings, struct server_config *config, struct endpoint_options *options,
                         struct error *err)
{
    if (!settings_derive(settings, "serverSelectorThreads", err, "%d", MIN(usable_cores(), DEFAULT_SELECTORS_MAX)))
        return false;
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
    (void)config;
}
