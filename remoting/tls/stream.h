/* TLS over a connected socket, blocking or not, with one system call for many records and no SIGPIPE.
 * Nothing that could be read stays hidden inside, so the socket's readiness is all that an event loop has to watch.
 * Ownership: borrows the socket. Free the stream before closing it.
 * Threads:   one at a time, any. Creating and handshaking can take milliseconds, so keep them off the selectors. */
#pragma once

#include "remoting/tls/context.h"

enum {
    TLS_FIRST_BYTE = 0x16, /* Of every handshake, which lets TLS share a port. */
    TLS_READ_ROOM_MIN = 32 * KIB,
};

enum tls_result {
    TLS_OK,
    TLS_WANT_READ, /* Call again when the socket is readable. */
    TLS_WANT_WRITE,
    TLS_CLOSED, /* By the peer. */
    TLS_FAILED, /* `err` is set: to ERR_SYSTEM if the network failed, else to ERR_INVALID. */
};

struct tls_stream;

/* `host` is as for tls_context_new_ssl. */
MUST_CHECK bool tls_stream_create(struct tls_context *context, int fd, struct slice host, struct tls_stream **out,
                                  struct error *err);

/* Says goodbye if the socket takes that at once. Accepts NULL. */
void tls_stream_free(struct tls_stream *stream);

/* Call until it gives TLS_OK. Never gives TLS_CLOSED. */
MUST_CHECK enum tls_result tls_stream_handshake(struct tls_stream *stream, struct error *err);

/* Reads the socket once. TLS_OK comes with at least one byte. Uses all of `room`, which has TLS_READ_ROOM_MIN bytes or
 * more, as scratch. Never gives TLS_WANT_WRITE. */
MUST_CHECK enum tls_result tls_stream_read(struct tls_stream *stream, uint8_t *room, size_t room_bytes, size_t *count,
                                           struct error *err);

/* Sets `count` to how many bytes have left. After TLS_WANT_WRITE, the next call must start with all the others. */
MUST_CHECK enum tls_result tls_stream_write(struct tls_stream *stream, struct slice bytes, size_t *count,
                                            struct error *err);

/* Whether the peer has begun a record and not finished it. */
bool tls_stream_is_in_record(const struct tls_stream *stream);

/* About how much memory that record and the unsent ones hold. */
size_t tls_stream_held_bytes(const struct tls_stream *stream);
