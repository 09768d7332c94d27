/* Keeps the list of name servers in step with the address server.
 * Threads: it has a thread of its own, since the request blocks. */
#pragma once

#include "client/rmq.h"
#include "common/base/error.h"

/* Waits for the first answer. Without one it fails, unless namesrvAddr gives a list to go on with. */
MUST_CHECK bool discovery_start(rmq_client *client, struct error *err);

/* Does nothing if it never started. */
void discovery_stop(rmq_client *client);
