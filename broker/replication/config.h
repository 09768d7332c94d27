/* The settings of replication and failover. Atomic members may change at run time. */
#pragma once

#include <stdatomic.h>

#include "broker/broker.h"

enum broker_role {
    ROLE_ASYNC_MASTER,
    ROLE_SYNC_MASTER,
    ROLE_SLAVE
};

struct etcd_config {
    char *endpoints, *prefix, *user, *password;
    char *trust_path, *cert_path, *key_path;
};

struct replication_config {
    enum broker_role role;
    int64_t broker_id;
    int32_t port;
    char *advertised_address, *master_address, *secret;
    bool uses_tls, admits_anyone;
    _Atomic int32_t copies_needed, slave_timeout_ms;
    int32_t copies_expected, heartbeat_ms, silence_ms, frame_bytes;
    int64_t gap_bytes_max;

    struct etcd_config etcd;
    int32_t in_sync_min, failover_ms;
};

extern const struct setting_table replication_settings, failover_settings;

static inline bool replication_has_failover(const struct replication_config *config)
{
    return slice_of(config->etcd.endpoints).len > 0;
}

/* Derives defaults, and refuses keys that contradict each other. */
MUST_CHECK bool replication_config_complete(struct replication_config *config, struct broker *broker,
                                            struct error *err);
