/* The socket of one stream, plain or with TLS, and its two buffers. Only link_wait and the openings block, and a
 * readable `wake_fd` ends each of them.
 * Threads: one at a time. */
#pragma once

#include "common/base/buffer.h"
#include "remoting/tls/stream.h"

/* Starts as {.fd, .wake_fd}, with an `fd` of -1 if there is none yet. */
struct link {
    int fd, wake_fd;
    struct tls_stream *tls;
    struct buffer in, out;
};

/* `tls` may be NULL in both. The second takes over a socket that was accepted, and lets its first byte decide. */
MUST_CHECK bool link_connect(struct link *link, const char *address, struct tls_context *tls, int64_t deadline_ms,
                             struct error *err);
MUST_CHECK bool link_accept(struct link *link, struct tls_context *tls, int64_t deadline_ms, struct error *err);

/* Leaves `wake_fd` open. */
void link_close(struct link *link);

/* Adds up to about `bytes_max` to `in`. The peer's closing is ERR_INTERRUPTED. */
MUST_CHECK bool link_read(struct link *link, size_t bytes_max, struct error *err);

/* Sends, and consumes, as much of `out` as the socket takes. */
MUST_CHECK bool link_write(struct link *link, struct error *err);

struct link_events {
    bool is_readable, was_woken;
};

/* Reads only the two descriptors of `link`, so it needs no lock. A broken socket is readable, wanted or not.
 * Empties `wake_fd`. */
struct link_events link_wait(const struct link *link, bool wants_to_read, bool wants_to_write, int64_t deadline_ms);
