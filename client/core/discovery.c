#include "client/core/discovery.h"

#include <stdlib.h>

#include "client/core/client.h"
#include "remoting/http/discovery.h"

struct discovery {
    rmq_client *client;
    struct chore chore;
    struct latch first_run;
    bool has_run, is_failing, first_failed;
    struct error first_failure;
};

static int64_t run(void *context)
{
    struct discovery *discovery = context;
    rmq_client *client = discovery->client;
    struct error err = {0};
    char list[DISCOVERY_LIST_BYTES];
    bool failed = !discovery_fetch(client->config.address_server, client->config.address_group, list, &err) ||
                  !name_servers_set(client->name_servers, list, &err);
    if (failed)
        error_prefix(&err, "get the name servers from %s", client->config.address_server);
    if (failed && !discovery->is_failing)
        client_log(client, RMQ_LOG_WARNING, "%s", err.text);
    discovery->is_failing = failed;
    if (!discovery->has_run) {
        discovery->has_run = true;
        discovery->first_failed = failed;
        discovery->first_failure = err;
        latch_open(&discovery->first_run);
    }
    return clock_monotonic_ms() + client->config.route_interval_ms;
}

bool discovery_start(rmq_client *client, struct error *err)
{
    struct discovery *discovery = client->discovery = calloc(1, sizeof *discovery);
    if (!discovery)
        return error_no_memory(err);
    discovery->client = client;
    discovery->first_run = LATCH_CLOSED;
    if (!chore_start(&discovery->chore, "rmq-discovery", run, discovery, err))
        return false;
    latch_wait(&discovery->first_run);
    *err = discovery->first_failure;
    return !discovery->first_failed || client->config.name_servers;
}

void discovery_stop(rmq_client *client)
{
    if (client->discovery)
        chore_stop(&client->discovery->chore);
    free(client->discovery);
    client->discovery = NULL;
}
