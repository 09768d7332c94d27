/* What the commands for users and for their rules share. */
#pragma once

#include "admin/cluster/brokers.h"

#define TARGET_FLAGS BROKER_FLAG, CLUSTER_FLAG("clusterName")
#define COPY_FLAGS                                                                         \
    {'f', "fromBroker", FLAG_ADDRESS, .help = "The broker to read.", .required = true},    \
    {                                                                                      \
        't', "toBroker", FLAG_ADDRESS, .help = "The broker to write to.", .required = true \
    }

/* Whether a deletion failed only because a slave had copied it from its master already. */
static inline bool slave_was_ahead(const json_t *broker, const struct error *err)
{
    return int_in(broker, "brokerId") != 0 && err->kind == ERR_NOT_FOUND;
}
