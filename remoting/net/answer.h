/* What the handlers of rare requests share: a required field, and an answer whose body was built for it.
 * Each returns what a request_handler would. Threads: as request.h. */
#pragma once

#include "common/json/json.h"
#include "remoting/net/request.h"

/* Fails with ERR_INVALID if the field is absent or empty. */
MUST_CHECK bool request_require(const struct request *request, const char *key, struct slice *value, struct error *err);

/* Whether the field says "true". */
bool request_says(const struct request *request, const char *key);

bool answer_success(const struct request *request);

/* Both free `body`, and fail if it is incomplete or more than a frame holds. `fields` may be NULL. */
MUST_CHECK bool answer_buffer(const struct request *request, const struct fields *fields, struct buffer *body,
                              struct error *err);
MUST_CHECK bool answer_json(const struct request *request, json_t *body, struct error *err);
