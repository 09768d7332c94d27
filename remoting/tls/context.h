/* One end's TLS settings, certificates and trust, from which each connection's state is made. The files are looked at
 * before every handshake, so a change takes effect without polling, and open connections keep what they began with.
 * Ownership: borrows its config. Free it after every stream's handshake is over.
 * Threads:   any. Reading files and making a key take time, so keep tls_context_new_ssl off the selectors. */
#pragma once

#include "remoting/tls/config.h"

struct ssl_st;
struct tls_context;

enum tls_role {
    TLS_CLIENT,
    TLS_SERVER
};

/* Hears of a reload, and of changed files that could not be used. */
typedef void tls_report(bool is_fault, const char *text);

/* Checks the settings and loads the files that they name; with none, OpenSSL is not touched before the first handshake.
 * Gives NULL if the role has TLS turned off. `report` may be NULL. */
MUST_CHECK bool tls_context_create(const struct tls_config *config, enum tls_role role, tls_report *report,
                                   struct tls_context **out, struct error *err);
void tls_context_free(struct tls_context *context);

/* Whether a server must turn plain peers away. False for NULL. */
bool tls_context_is_enforcing(const struct tls_context *context);

/* An OpenSSL connection with no transport yet, for tls_stream_create or for a library such as libevent's HTTP client.
 * A client gives the host name or IP address that it dials; a server, an empty slice. Release it with SSL_free. */
MUST_CHECK bool tls_context_new_ssl(struct tls_context *context, struct slice host, struct ssl_st **out,
                                    struct error *err);
