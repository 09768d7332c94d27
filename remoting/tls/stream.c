/* OpenSSL's own socket transport makes two system calls for each record that it reads and one for each that it writes,
 * and raises SIGPIPE. Ours feeds it from the bytes of one read, and collects its output for one write. */
#include "remoting/tls/stream.h"

#include <errno.h>
#include <openssl/err.h>
#include <sys/socket.h>

#include "remoting/tls/setup.h"

enum {
    RECORD_BYTES_MAX = SSL3_RT_MAX_PLAIN_LENGTH + KIB,
    WRITE_BYTES_MAX = 7 * SSL3_RT_MAX_PLAIN_LENGTH, /* Stays below the size from which malloc maps fresh pages. */
    UNSENT_BYTES_MAX = 256 * KIB,                   /* A peer can provoke alerts and never read them. */
};

struct tls_stream {
    SSL *ssl;
    BIO_METHOD *method; /* Its own, as the library keeps no global state. */
    int fd;
    bool is_established, is_broken;
    int read_errno;         /* Of the handshake's last read; 0 at the end of the input. */
    struct slice received;  /* Not yet seen by OpenSSL. Empty between calls. */
    struct buffer unsent;   /* Encrypted. */
    size_t unsent_meaning;  /* How many of the caller's bytes that stands for. */
    enum tls_result ending; /* Met behind data that had to be delivered first. */
    const char *ending_reason;
};

static int transport_read(BIO *bio, char *out, int room)
{
    struct tls_stream *stream = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    if (!stream->is_established) { /* It asks for no more than a record, so no data is read ahead. */
        ssize_t count = recv(stream->fd, out, (size_t)room, stream->unsent.len ? MSG_DONTWAIT : 0);
        stream->read_errno = count < 0 ? errno : 0;
        if (stream->read_errno == EAGAIN || stream->read_errno == EINTR)
            BIO_set_retry_read(bio);
        return (int)count;
    }
    struct slice taken;
    if (!take_bytes(&stream->received, MIN((size_t)room, stream->received.len), &taken) || taken.len == 0) {
        BIO_set_retry_read(bio);
        return -1;
    }
    put_slice((uint8_t *)out, taken);
    return (int)taken.len;
}

static int transport_write(BIO *bio, const char *bytes, int len)
{
    struct tls_stream *stream = BIO_get_data(bio);
    if (stream->unsent.len > UNSENT_BYTES_MAX)
        return -1;
    buffer_add(&stream->unsent, (struct slice){(const uint8_t *)bytes, (size_t)len});
    return stream->unsent.failed ? -1 : len;
}

static long transport_control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static bool attach_transport(struct tls_stream *stream)
{
    BIO_METHOD *method = stream->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "batch");
    if (!method || !BIO_meth_set_read(method, transport_read) || !BIO_meth_set_write(method, transport_write) ||
        !BIO_meth_set_ctrl(method, transport_control))
        return false;
    BIO *bio = BIO_new(method);
    if (!bio)
        return false;
    BIO_set_data(bio, stream);
    BIO_set_init(bio, 1);
    SSL_set_bio(stream->ssl, bio, bio);
    return true;
}

bool tls_stream_create(struct tls_context *context, int fd, struct slice host, struct tls_stream **out,
                       struct error *err)
{
    struct tls_stream *stream = calloc(1, sizeof *stream);
    if (!stream)
        return error_no_memory(err);
    stream->fd = fd;
    if (!tls_context_new_ssl(context, host, &stream->ssl, err) || !(attach_transport(stream) || error_no_memory(err))) {
        tls_stream_free(stream);
        return false;
    }
    *out = stream;
    return true;
}

static enum tls_result flush(struct tls_stream *stream, int flags, struct error *err)
{
    struct buffer *unsent = &stream->unsent;
    ssize_t count = unsent->len ? send(stream->fd, unsent->data, unsent->len, MSG_NOSIGNAL | flags) : 0;
    if (count == (ssize_t)unsent->len) {
        buffer_free(unsent);
        return TLS_OK;
    }
    if (count < 0 && errno != EAGAIN && errno != EINTR) {
        error_format(err, ERR_SYSTEM, errno, "write");
        return TLS_FAILED;
    }
    buffer_consume(unsent, (size_t)MAX(count, 0));
    return TLS_WANT_WRITE;
}

void tls_stream_free(struct tls_stream *stream)
{
    if (!stream)
        return;
    struct error ignored;
    if (stream->is_established && !stream->is_broken)
        SSL_shutdown(stream->ssl);
    flush(stream, MSG_DONTWAIT, &ignored); /* Or the alert that says why we gave up. */
    ERR_clear_error();
    SSL_free(stream->ssl);
    BIO_meth_free(stream->method);
    buffer_free(&stream->unsent);
    free(stream);
}

static void explain_handshake(const struct tls_stream *stream, struct error *err)
{
    long verdict = SSL_get_verify_result(stream->ssl);
    bool is_server = SSL_is_server(stream->ssl);
    if (ERR_GET_REASON(ERR_peek_last_error()) == SSL_R_CERTIFICATE_VERIFY_FAILED) {
        bool is_name = verdict == X509_V_ERR_HOSTNAME_MISMATCH || verdict == X509_V_ERR_IP_ADDRESS_MISMATCH;
        error_format(err, ERR_INVALID, 0, "the peer's certificate is refused: %s (see %s)",
                     X509_verify_cert_error_string(verdict),
                     is_name     ? "tls.client.checkHostName"
                     : is_server ? "tls.server.trustCertPath"
                                 : "tls.client.trustCertPath");
        ERR_clear_error();
    } else if (ERR_peek_error()) {
        tls_take_error(err);
    } else {
        error_format(err, ERR_SYSTEM, stream->read_errno ? stream->read_errno : ECONNRESET, "%s",
                     is_server ? "the peer left" : "the peer left, as one with TLS disabled does");
    }
}

enum tls_result tls_stream_handshake(struct tls_stream *stream, struct error *err)
{
    ERR_clear_error();
    int outcome = SSL_do_handshake(stream->ssl);
    if (outcome != 1 && SSL_get_error(stream->ssl, outcome) != SSL_ERROR_WANT_READ) {
        explain_handshake(stream, err);
        error_prefix(err, "TLS handshake");
        return TLS_FAILED;
    }
    stream->is_established = outcome == 1;
    enum tls_result flushed = flush(stream, 0, err);
    return flushed == TLS_OK && outcome != 1 ? TLS_WANT_READ : flushed;
}

/* Returns how many bytes it put at `room`. */
static size_t decrypt_received(struct tls_stream *stream, uint8_t *room, size_t room_bytes)
{
    size_t total = 0, count;
    while (SSL_read_ex(stream->ssl, room + total, room_bytes - total, &count)) {
        total += count;
        if (stream->received.len == 0)
            return total;
    }
    if (SSL_get_shutdown(stream->ssl) & SSL_RECEIVED_SHUTDOWN &&
        SSL_get_error(stream->ssl, 0) == SSL_ERROR_ZERO_RETURN) {
        stream->ending = TLS_CLOSED;
    } else if (!SSL_want_read(stream->ssl) || stream->received.len) {
        stream->ending = TLS_FAILED;
        stream->ending_reason = ERR_reason_error_string(ERR_peek_last_error());
        stream->is_broken = true;
        ERR_clear_error();
    }
    stream->received = (struct slice){0};
    return total;
}

enum tls_result tls_stream_read(struct tls_stream *stream, uint8_t *room, size_t room_bytes, size_t *count,
                                struct error *err)
{
    ASSERT(stream->is_established && room_bytes >= TLS_READ_ROOM_MIN);
    *count = 0;
    if (stream->ending == TLS_OK) {
        /* The records lie in the same room as their meaning. That cannot catch up with them, as it is never longer
         * than those consumed and the one that an earlier read began. */
        ssize_t got = recv(stream->fd, room + RECORD_BYTES_MAX, room_bytes - RECORD_BYTES_MAX, 0);
        if (got == 0)
            return TLS_CLOSED; /* With no goodbye; frames carry their length, so a cut cannot pass for an end. */
        if (got < 0 && errno != EAGAIN && errno != EINTR) {
            error_format(err, ERR_SYSTEM, errno, "read");
            return TLS_FAILED;
        }
        stream->received = (struct slice){room + RECORD_BYTES_MAX, (size_t)MAX(got, 0)};
        *count = got > 0 ? decrypt_received(stream, room, room_bytes) : 0;
    }
    if (*count) {
        if (stream->ending != TLS_OK)
            shutdown(stream->fd, SHUT_RD); /* Keeps the socket readable, so that the caller comes back for the end. */
        return TLS_OK;
    }
    if (stream->ending == TLS_FAILED)
        error_format(err, ERR_INVALID, 0, "TLS: %s", stream->ending_reason ? stream->ending_reason : "a bad record");
    return stream->ending == TLS_OK ? TLS_WANT_READ : stream->ending;
}

enum tls_result tls_stream_write(struct tls_stream *stream, struct slice bytes, size_t *count, struct error *err)
{
    ASSERT(stream->is_established && bytes.len >= stream->unsent_meaning);
    for (*count = 0; *count < bytes.len; *count += stream->unsent_meaning, stream->unsent_meaning = 0) {
        if (stream->unsent_meaning == 0) {
            size_t len = MIN(bytes.len - *count, WRITE_BYTES_MAX);
            buffer_reserve(&stream->unsent, len + 512);
            if (stream->is_broken || !SSL_write_ex(stream->ssl, bytes.data + *count, len, &stream->unsent_meaning)) {
                stream->is_broken = true;
                tls_take_error(err);
                error_prefix(err, "TLS");
                return TLS_FAILED;
            }
        }
        enum tls_result result = flush(stream, 0, err);
        if (result != TLS_OK)
            return result;
    }
    return TLS_OK;
}

bool tls_stream_is_in_record(const struct tls_stream *stream)
{
    return SSL_has_pending(stream->ssl);
}

size_t tls_stream_held_bytes(const struct tls_stream *stream)
{
    return stream->unsent.capacity + (tls_stream_is_in_record(stream) ? RECORD_BYTES_MAX : 0);
}
