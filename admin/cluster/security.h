/* The credentials and TLS settings of a run, from the common flags, the environment and mqadmin's tools.yml.
 * Ownership: a `struct security` stays at its address until the endpoints that use it are freed. */
#pragma once

#include "admin/command.h"
#include "admin/output/rows.h"
#include "remoting/access/signature.h"
#include "remoting/tls/context.h"

/* An object of strings under librmq's names: accessKey, secretKey, securityToken and tls.*. */
MUST_CHECK bool security_settings(struct run *run, json_t **settings, struct error *err);

struct security {
    json_t *settings;
    struct credentials credentials; /* For signature_add. */
    struct tls_config tls_config;
    struct tls_context *tls; /* For endpoint_options.tls_client. NULL without TLS. */
};

/* Call security_free also after a failure. */
MUST_CHECK bool security_load(struct run *run, struct security *security, struct error *err);
void security_free(struct security *security);
