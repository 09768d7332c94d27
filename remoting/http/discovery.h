/* Asks one of RocketMQ's address servers for the name servers. There is no default host.
 * Threads: any but a selector; it blocks for up to 3 s. */
#pragma once

#include "remoting/net/name_servers.h"

enum {
    DISCOVERY_LIST_BYTES = NAME_SERVERS_MAX * ADDRESS_TEXT_BYTES
};

/* GET /rocketmq/GROUP from `host`, on port 8080 unless `host` names one. Gives a checked list that is not empty. */
MUST_CHECK bool discovery_fetch(const char *host, const char *group, char out[static DISCOVERY_LIST_BYTES],
                                struct error *err);

/* For settings rows. */
bool discovery_check_host(struct slice host, struct error *err);
bool discovery_check_group(struct slice group, struct error *err);
