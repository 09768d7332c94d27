/* One blocking HTTP request, on a connection of its own. It follows no redirect and uses no proxy, so it reaches only
 * the address that it is given. librmq links this: no log, no SIGPIPE, and a failed allocation is an error.
 * Threads: any but a selector. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

enum {
    HTTP_ANSWER_BYTES_MAX = MIB
};

struct http_call {
    const char *address; /* "host:port" */
    const char *path;
    struct slice json;  /* If not empty, the body of a POST. */
    int64_t timeout_ms; /* For all but resolving a host name. */
};

/* Appends the answer's body. A status other than 200 fails with ERR_REFUSED and that code, and still gives the body. */
MUST_CHECK bool http_fetch(const struct http_call *call, struct buffer *body, struct error *err);
