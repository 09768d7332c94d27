/* A slave's requests to its master. They go through the broker's endpoint, and so with its TLS and its signature.
 * Threads: any but a selector. */
#pragma once

#include "broker/broker.h"
#include "common/json/json.h"

enum {
    ASK_LIMIT_MS = 3000
};

/* Fails unless the answer is a success. `fields` may be NULL. Release `*answer` with free(). */
MUST_CHECK bool ask_master(struct broker *broker, const char *address, int32_t code, const struct fields *fields,
                           int64_t limit_ms, struct frame **answer, struct error *err);

/* The same, for the answer's body as an object. */
MUST_CHECK bool ask_master_json(struct broker *broker, const char *address, int32_t code, const struct fields *fields,
                                int64_t limit_ms, json_t **out, struct error *err);
