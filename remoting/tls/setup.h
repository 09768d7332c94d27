/* Turning settings and files into OpenSSL's SSL_CTX. Private to remoting/tls. */
#pragma once

#include <openssl/ssl.h>

#include "remoting/tls/context.h"

static inline const struct tls_identity *tls_identity_of(const struct tls_config *config, enum tls_role role)
{
    return role == TLS_SERVER ? &config->server : &config->client;
}

MUST_CHECK bool tls_setup_check(const struct tls_config *config, enum tls_role role, struct error *err);
MUST_CHECK bool tls_setup_build(const struct tls_config *config, enum tls_role role, SSL_CTX **out, struct error *err);

/* Sets `err` to the first cause in OpenSSL's queue for this thread, and empties the queue. */
void tls_take_error(struct error *err);
#define tls_failure(err, ...) (tls_take_error(err), error_wrap(err, __VA_ARGS__))
