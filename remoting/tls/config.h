/* The tls.* settings, under RocketMQ's names. Both tables fill one struct; a client program needs only the first.
 * Ownership: the struct owns its strings, as any that a settings table fills. */
#pragma once

#include "common/settings/setting.h"

enum tls_mode {
    TLS_DISABLED,
    TLS_PERMISSIVE,
    TLS_ENFORCING
};

enum tls_client_auth {
    TLS_CLIENT_AUTH_NONE,
    TLS_CLIENT_AUTH_OPTIONAL,
    TLS_CLIENT_AUTH_REQUIRE
};

/* What one end shows, and whom it believes. Each text may be NULL. */
struct tls_identity {
    char *cert_path, *key_path, *key_password, *trust_path;
    bool verifies_peer;
};

struct tls_config {
    char *protocols, *ciphers;

    bool enabled; /* For the connections that we make. */
    bool test_mode, checks_host_name;
    struct tls_identity client;

    enum tls_mode mode;
    enum tls_client_auth client_auth;
    struct tls_identity server;
};

extern const struct setting_table tls_client_settings, tls_server_settings;
