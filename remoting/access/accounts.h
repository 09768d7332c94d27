/* The two accounts that a daemon's settings may hold: a first super user, and the one that our daemons show each other.
 * Ownership: the struct owns its texts. Threads: set up on one; then any may read. */
#pragma once

#include "common/settings/settings.h"
#include "remoting/access/signature.h"
#include "remoting/net/request.h"

struct account {
    char *name, *secret; /* NULL if it is not set. */
    struct signing_key key;
};

struct accounts {
    bool authenticates;
    char *first_user_json, *inner_json;
    struct account first_user, inner;
};

/* Binds authenticationEnabled, initAuthenticationUser and innerClientAuthenticationCredentials to a zeroed struct. */
void accounts_bind(struct settings *settings, struct accounts *accounts);

/* After the settings are loaded, once. */
MUST_CHECK bool accounts_read(struct settings *settings, struct accounts *accounts, struct error *err);
void accounts_free(struct accounts *accounts);

bool account_signed(const struct account *account, const struct frame *request);

/* For a name server: passes a request that either account has signed. Logs the request, passed or refused. */
MUST_CHECK bool accounts_authorize(const struct accounts *accounts, const struct request *request, struct error *err);
