/* A request from a peer, and its answer.
 * Ownership: a handler borrows its request. To answer later it takes a copy with request_keep.
 * Threads:   one at a time, any. */
#pragma once

#include "remoting/codes.h"
#include "remoting/net/connection.h"
#include "remoting/wire/frame.h"

struct request {
    struct frame frame;
    struct connection *connection;
    int64_t received_us; /* Monotonic; one reading for all the requests of a read. */

    /* Set by the dispatcher, and carried by request_keep. */
    const struct request_type *type;
    const struct dispatcher *dispatcher;
};

/* A deep copy that retains its connection and is charged to it. NULL: no memory. */
struct request *request_keep(const struct request *request);
void request_free(struct request *kept);

/* Answer with exactly one of these. To a one-way request they send nothing. `fields` may be NULL. */
void request_answer(const struct request *request, const struct fields *fields, struct slice body);
void request_answer_with(const struct request *request, int32_t code, struct slice remark, const struct fields *fields,
                         struct slice body);
void request_fail(const struct request *request, const struct error *err);
void request_fail_unknown(const struct request *request); /* "Not supported", naming its code. */

/* The error's own code for ERR_REFUSED; 29 for invalid and too large, unless they have a code; 3 for unsupported, 2 for
 * busy, 14 for unavailable; otherwise 1. */
int32_t response_code_of(const struct error *err);

static inline bool request_is_one_way(const struct request *request)
{
    return request->frame.flag & FRAME_ONE_WAY;
}
