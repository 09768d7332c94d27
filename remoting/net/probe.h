/* Tells whether the event loops of an endpoint still turn, for the watchdog and for /healthz.
 * Threads: any but a selector. */
#pragma once

#include "remoting/net/endpoint.h"

/* Posts a task to every selector, and waits up to `timeout_ms` for all to run. */
bool probe_selectors(struct endpoint *endpoint, int64_t timeout_ms);
