/* The module's state, for its own files. Set by `start`, and then only read. */
#pragma once

#include "broker/replication/failover/failover.h"

struct replication {
    struct replication_config config;
    struct failover *failover; /* NULL with a fixed role. */
    struct master *master;     /* Failover's, if there is that. */
    struct slave *slave;       /* The same; NULL on a fixed master. */
};

request_handler handle_ha_status, handle_failover_status, handle_hand_over;
