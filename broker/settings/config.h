/* The settings of the broker's core. Modules and the store bring their own. Atomic members may change at run time. */
#pragma once

#include <stdatomic.h>

#include "common/base/error.h"

struct setting_table;
struct settings;

struct broker_config {
    char *cluster_name, *broker_name;
    char *advertised_address, *bind_address;
    int32_t listen_port, advertised_port, name_server_port;
    _Atomic int32_t permission;
    char *region;
    _Atomic bool trace_on;

    bool creates_topics, cluster_topic, broker_topic, trace_topic;
    char *trace_topic_name;
    int32_t template_queue_count;
    _Atomic bool creates_groups;
    _Atomic int32_t topics_max, groups_max;

    _Atomic bool sql_filters, long_polling, notifies_members, slave_reads;
    _Atomic int32_t short_poll_ms, pull_count_max, pull_bytes_max, parked_pulls_max, hot_memory_percent;
    _Atomic int64_t young_queue_bytes;
    int64_t member_expiry_ms;
    int32_t queue_wait_ms;
    _Atomic int32_t offset_save_ms;

    int32_t send_threads, pull_threads, heartbeat_threads, query_threads, admin_threads;
    int32_t send_queue_max, pull_queue_max, heartbeat_queue_max, query_queue_max, admin_queue_max;
};

extern const struct setting_table broker_settings;

/* Derives the defaults that depend on the machine or on other keys. */
MUST_CHECK bool broker_config_complete(struct broker_config *config, struct settings *settings, struct error *err);
