/* The settings that both daemons have for their endpoint: threads, bounds on peers, and TLS.
 * Threads: one, before serving. */
#pragma once

#include "common/settings/settings.h"
#include "remoting/net/endpoint.h"
#include "remoting/tls/context.h"

struct server_config {
    int32_t selector_count; /* 0: by the cores. */
    int32_t poll_us;
    int32_t idle_seconds, frame_seconds, handshake_seconds;
    int32_t connections_max, connections_by_address_max, header_bytes_max;
    int64_t buffered_bytes_max;
    struct tls_config tls;
    char *tls_file;
    bool use_tls;

    /* Made by server_config_apply, for the daemon's other links too. NULL where TLS is off. */
    struct tls_context *tls_server, *tls_client;
};

/* Binds the tables to a zeroed `config`. */
void server_config_bind(struct settings *settings, struct server_config *config);

/* After the settings are loaded, once. Reads the TLS files, and writes none. Sets what they decide in `options`, and
 * leaves the rest, such as the hooks. */
MUST_CHECK bool server_config_apply(struct settings *settings, struct server_config *config,
                                    struct endpoint_options *options, struct error *err);

/* Frees what server_config_apply made. After endpoint_free. */
void server_config_free(struct server_config *config);
