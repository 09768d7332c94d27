#include <stdlib.h>

#include "broker/lifecycle.h"
#include "broker/routing/routing.h"
#include "common/daemon/daemon.h"
#include "common/system/address.h"
#include "common/system/log.h"
#include "remoting/net/probe.h"

enum {
    PROBE_LIMIT_MS = 5000
};

static bool complete_settings(void *broker, struct settings *settings, struct error *err)
{
    (void)settings;
    return broker_check(broker, err);
}

static bool loops_answer(void *context)
{
    struct broker *broker = context;
    return probe_selectors(broker->endpoint, PROBE_LIMIT_MS);
}

static void announce(const struct broker *broker)
{
    const struct broker_config *config = &broker->config;
    char listening[ADDRESS_TEXT_BYTES];
    const char *name_servers = routing_name_servers(broker);
    daemon_ready("%s of %s listens on %s, advertises %s, stores in %s; name server %s%s", config->broker_name,
                 config->cluster_name, address_format(slice_of(config->bind_address), config->listen_port, listening),
                 routing_address(broker), broker->store_config.root_dir,
                 *name_servers ? name_servers : "from the address server",
                 routing_is_own_name_server(broker) ? " (built in)" : "");
}

int main(int argc, char **argv)
{
    struct broker *broker = broker_create();
    struct daemon_program program = {.name = "rmq-broker",
                                     .summary = "A RocketMQ broker. With no name server given, it is its own.",
                                     .complete = complete_settings,
                                     .context = broker};
    daemon_configure(&program, broker->settings, argc, argv);
    struct error err;
    bool started = broker_start(broker, &err);
    if (started)
        announce(broker);
    int status = started ? daemon_wait(loops_answer, broker) : daemon_fail(&err);
    if (!broker_stop(broker))
        status = EXIT_FAILURE;
    else if (started)
        log_info("stopped cleanly");
    broker_destroy(broker);
    return status;
}
