/* Answers that wait until their records are as durable as the settings promise. No thread waits with them.
 * An answer that waits too long is sent with code 10, 11 or 12 in place of its success. If the store fails or the
 * broker stops leading, it becomes an error. Threads: one set for each selector, touched by that selector alone. The
 * functions below may be called from any. */
#pragma once

#include "broker/broker.h"

struct settling *settling_create(struct broker *broker, struct selector *selector);

/* After the selector has stopped. */
void settling_free(struct settling *set);

/* Has every selector look at its waiting answers. */
void settling_wake(struct broker *broker);

/* Takes the content of `frames`, which are whole successful answers, and sends it once the log has settled up to
 * `log_offset`. `epoch` is the role_epoch from before the append. */
void settling_send(struct broker *broker, struct connection *connection, struct buffer *frames, int64_t log_offset,
                   uint64_t epoch);

/* The same for the successful answer to one request. `fields` may be NULL. */
void settling_answer(struct broker *broker, const struct request *request, const struct fields *fields,
                     int64_t log_offset, uint64_t epoch);
