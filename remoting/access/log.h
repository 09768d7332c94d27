/* The log lines of access control. Threads: any. */
#pragma once

#include "remoting/net/request.h"

/* Each has the user, the address and what the request names. `reason` holds no secret. */
void access_log_refusal(const struct request *request, const char *reason);
void access_log_change(const struct request *request);

/* Logs a warning unless `bind_address` is loopback. */
void access_warn_if_exposed(const char *bind_address, const char *consequence);
