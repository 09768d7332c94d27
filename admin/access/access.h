/* What the commands for users and for their rules share. */
#pragma once

#include "admin/cluster/brokers.h"

#define TARGET_FLAGS BROKER_FLAG, CLUSTER_FLAG("clusterName")
#define COPY_FLAGS                                                                         \
    {'f', "fromBroker", FLAG_ADDRESS, .help = "The broker to read.", .required = true},    \
    {                                                                                      \
        't', "toBroker", FLAG_ADDRESS, .help = "The broker to write to.", .required = true \
    }
