/* Message traces: ordinary messages whose body lists what clients did, with byte 1 after a field and byte 2 after an
 * entry's last one. */
#pragma once

#include "admin/messages/library.h"

/* Appends a row with `time`, `event`, `group`, `client`, `spentMs` and `outcome` for each entry about `id`. */
void trace_add_events(json_t *events, const json_t *message, const char *id);

/* Sends the trace of a send that began at `start_ms` on the wall clock. `receipt` is producer_send's. */
MUST_CHECK bool trace_send(rmq_producer *producer, const rmq_message *sent, const json_t *receipt, int64_t start_ms,
                           struct error *err);
