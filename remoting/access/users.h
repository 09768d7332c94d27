/* All of a broker's users and policies as one document, which is also how rmq-broker stores them:
 *     {"version":1,"users":[as in the answer to 3005],"acls":[as in the answer to 3010]} */
#pragma once

#include "common/json/json.h"
#include "remoting/net/call.h"

enum {
    USERS_FORMAT_VERSION = 1
};

/* With no users. NULL: no memory. */
json_t *users_document(void);

/* Asks a broker, ours or Java's, and waits. The endpoint must sign as a super user. */
MUST_CHECK bool users_fetch(struct endpoint *endpoint, const char *address, int64_t timeout_ms, json_t **out,
                            struct error *err);
