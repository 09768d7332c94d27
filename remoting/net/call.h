/* Outgoing requests: asynchronous, synchronous and one-way, to an address or over a connection that exists.
 * The request is encoded before the function returns; its opaque and flag are filled in here.
 * A call that surely did not reach the peer fails with ERR_UNAVAILABLE or ERR_BUSY; one whose fate is unknown, with
 * ERR_TIMEOUT or ERR_INTERRUPTED. An answer is a success here, whatever its code.
 * Threads: any, but no synchronous call on a selector. Calls from one thread to one target leave in order. */
#pragma once

#include "remoting/net/endpoint.h"

/* One of the two. An address is "host:port" or "[v6]:port"; its connection is made on demand and cached. */
struct call_target {
    const char *address;
    struct connection *connection;
};

#define TO_ADDRESS(text) ((struct call_target){.address = (text)})
#define TO_CONNECTION(pointer) ((struct call_target){.connection = (pointer)})

/* Runs on a selector with exactly one of `answer` and `err`, both borrowed. */
typedef void call_done(void *context, const struct frame *answer, const struct error *err);

/* If it returns true, `done` runs exactly once, and never inside this function. */
MUST_CHECK bool call_async(struct endpoint *endpoint, struct call_target target, const struct frame *request,
                           int64_t timeout_ms, call_done *done, void *context, struct error *err);

/* Release `*answer` with free(). */
MUST_CHECK bool call_sync(struct endpoint *endpoint, struct call_target target, const struct frame *request,
                          int64_t timeout_ms, struct frame **answer, struct error *err);

/* True means queued. Fails with ERR_BUSY when the connection's unsent bytes are at their bound. */
MUST_CHECK bool call_one_way(struct endpoint *endpoint, struct call_target target, const struct frame *request,
                             struct error *err);

/* Turns an answer other than RESP_SUCCESS into ERR_REFUSED with its code and remark. */
MUST_CHECK bool answer_check(const struct frame *answer, struct error *err);
