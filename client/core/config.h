/* The settings and callbacks of a handle. A handle owns its copy, and never changes it. */
#pragma once

#include "client/rmq.h"
#include "remoting/tls/config.h"

enum codec_choice {
    CHOICE_ZLIB,
    CHOICE_LZ4,
    CHOICE_ZSTD,
    CHOICE_NO_CODEC
};

enum message_model {
    MODEL_CLUSTERING,
    MODEL_BROADCASTING
};

enum start_point {
    START_LAST,
    START_FIRST,
    START_TIME
};

enum strategy {
    STRATEGY_AVERAGE,
    STRATEGY_CIRCLE,
    STRATEGY_CONFIG,
    STRATEGY_ROOM
};

/* RocketMQ's names, which heartbeats carry too. Each list ends with NULL. */
extern const char *const message_model_names[], *const start_point_names[];

struct rmq_config {
    char *name_servers, *address_server, *address_group, *name_space, *group, *client_id;
    char *access_key, *secret_key, *security_token;
    struct tls_config tls;
    int32_t request_timeout_ms, route_interval_ms, heartbeat_interval_ms, inflated_bytes_max;

    int32_t send_timeout_ms, send_retries, body_bytes_max, compress_over_bytes, new_topic_queues;
    int32_t pending_max, pending_bytes_max, pending_wait_ms;
    enum codec_choice codec;

    enum message_model model;
    enum start_point start_point;
    enum strategy strategy;
    char *configured_queues, *rooms, *offsets_file;
    int64_t start_time_ms;
    int32_t rebalance_interval_ms, commit_interval_ms, pull_batch, held_max, held_bytes_max, span_max;
    int32_t listeners_max, listener_batch, retries_max, suspend_ms;
    bool is_orderly, auto_commit;

    rmq_log_fn *log;
    rmq_error_fn *handle_error;
    rmq_before_send_fn *before_send;
    rmq_after_send_fn *after_send;
    rmq_before_consume_fn *before_consume;
    rmq_after_consume_fn *after_consume;
    rmq_allocate_fn *allocate;
    rmq_transaction_fn *check;
    void *log_context, *error_context, *send_context, *consume_context, *allocate_context, *check_context;
};

/* `out` needs config_clear, whatever the result. */
MUST_CHECK bool config_copy(const rmq_config *config, rmq_config *out, struct error *err);
void config_clear(rmq_config *config);
