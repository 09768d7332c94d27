#include "tests/unit/remoting/rig.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>
#include <unistd.h>

#include "common/base/memory.h"

enum {
    WORKER = 1
};

int64_t pool_wait_ms_max;

void nap(void)
{
    usleep(1000);
}

static bool echo(void *context, struct request *request, struct error *err)
{
    (void)context, (void)err;
    struct fields fields = {0};
    for (size_t i = 0; i < request->frame.field_count; i++)
        fields_add(&fields, request->frame.fields[i].key, request->frame.fields[i].value);
    request_answer(request, &fields, request->frame.body);
    return true;
}

static bool keep(void *context, struct request *request, struct error *err)
{
    struct server *server = context;
    if (server->kept_count == KEPT_MAX)
        return error_set(err, ERR_BUSY, "too many are kept");
    server->kept[server->kept_count] = must(request_keep(request));
    server->kept_count++;
    return true;
}

static bool blob(void *context, struct request *request, struct error *err)
{
    (void)context;
    int64_t bytes;
    if (!text_to_int(frame_field(&request->frame, SLICE("bytes")), &bytes))
        return error_set(err, ERR_INVALID, "no bytes");
    static uint8_t zeros[FRAME_BYTES_MAX];
    request_answer(request, NULL, (struct slice){zeros, (size_t)bytes});
    return true;
}

static bool block(void *context, struct request *request, struct error *err)
{
    struct server *server = context;
    WAIT_FOR(server->gate_is_open);
    return echo(context, request, err);
}

static bool hang_up(void *context, struct request *request, struct error *err)
{
    (void)context, (void)err;
    connection_close(request->connection, "asked to");
    return true;
}

static const struct request_type types[] = {
    {ECHO, "echo", echo, POOL_INLINE, 0},
    {ECHO_IN_POOL, "echo_in_pool", echo, WORKER, 0},
    {KEEP, "keep", keep, POOL_INLINE, 0},
    {BLOB, "blob", blob, POOL_INLINE, 0},
    {BLOB_IN_POOL, "blob_in_pool", blob, WORKER, 0},
    {BLOCK_THE_POOL, "block", block, WORKER, 0},
    {HANG_UP, "hang_up", hang_up, POOL_INLINE, 0},
};

static void on_connect(void *context, struct connection *connection)
{
    struct server *server = context;
    if (!atomic_compare_exchange_strong(&server->first_connection, &(struct connection *){NULL},
                                        connection_retain(connection)))
        connection_release(connection);
    server->connects++;
}

static void on_request(void *context, struct request *request)
{
    struct server *server = context;
    server->requests++;
    dispatcher_run(server->dispatcher, request);
}

static void on_read_end(void *context, struct connection *connection)
{
    CHECK(!connection_is_closed(connection));
    ((struct server *)context)->read_ends++;
}

static void on_drained(void *context, struct connection *connection)
{
    (void)connection;
    ((struct server *)context)->drains++;
}

static void on_close(void *context, struct connection *connection, enum close_cause cause, const char *reason)
{
    struct server *server = context;
    CHECK(connection_is_closed(connection));
    if (!atomic_flag_test_and_set(&server->has_close)) {
        server->close_cause = cause;
        snprintf(server->close_reason, sizeof server->close_reason, "%s", reason);
    }
    server->closes++;
}

static void on_warning(void *context, const char *text)
{
    struct server *server = context;
    if (!atomic_flag_test_and_set(&server->has_warning))
        snprintf(server->warning, sizeof server->warning, "%s", text);
    server->warnings++;
}

static void after(void *context, const struct request *request, int32_t code)
{
    (void)request, (void)code;
    ((struct server *)context)->answers++;
}

struct server *server_start(struct endpoint_options options)
{
    struct error err;
    struct server *server = must_alloc(sizeof *server);
    server->dispatcher =
        must(dispatcher_create(&(struct dispatcher_hooks){.context = server, .after = after}, pool_wait_ms_max));
    CHECK_OK(pool_create("worker", 1, KEPT_MAX, &server->pool, &err));
    dispatcher_set_pool(server->dispatcher, WORKER, server->pool);
    dispatcher_add(server->dispatcher, types, ARRAY_LEN(types), server);
    options.hooks = (struct endpoint_hooks){.context = server,
                                            .on_connect = on_connect,
                                            .on_request = on_request,
                                            .on_read_end = on_read_end,
                                            .on_drained = on_drained,
                                            .on_close = on_close,
                                            .on_warning = on_warning};
    CHECK_OK(endpoint_start(&options, &server->endpoint, &err));
    CHECK_OK(endpoint_listen(server->endpoint, "127.0.0.1", 0, 0, &server->port, &err));
    CHECK_OK(endpoint_accept(server->endpoint, &err));
    address_format(SLICE("127.0.0.1"), server->port, server->address);
    return server;
}

void server_answer_kept(struct server *server)
{
    while (server->kept_answered < server->kept_count) {
        struct request *request = server->kept[server->kept_answered++];
        request_answer(request, NULL, SLICE(""));
        request_free(request);
    }
}

void server_stop(struct server *server)
{
    server->gate_is_open = true;
    endpoint_stop(server->endpoint);
    pool_free(server->pool);
    server_answer_kept(server);
    endpoint_free(server->endpoint);
    connection_release(server->first_connection);
    dispatcher_free(server->dispatcher);
    free(server);
}

struct endpoint *client_start(struct endpoint_options options)
{
    struct error err;
    struct endpoint *endpoint;
    CHECK_OK(endpoint_start(&options, &endpoint, &err));
    return endpoint;
}

static socklen_t loopback(int port, struct sockaddr_storage *address)
{
    return host_to_sockaddr(&(struct host){.address = {127, 0, 0, 1}, .port = (uint16_t)port}, address);
}

const char *refusing_address(char out[static ADDRESS_TEXT_BYTES])
{
    struct sockaddr_storage address;
    socklen_t bytes = loopback(0, &address);
    struct host host;
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(bind(fd, (struct sockaddr *)&address, bytes) == 0);
    CHECK(getsockname(fd, (struct sockaddr *)&address, &bytes) == 0);
    CHECK(host_from_sockaddr((struct sockaddr *)&address, &host));
    return host_format(&host, out);
}

int peer_connect(int port)
{
    struct sockaddr_storage address;
    socklen_t bytes = loopback(port, &address);
    struct timeval patience = {.tv_sec = PATIENCE_MS / 1000};
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    CHECK(connect(fd, (struct sockaddr *)&address, bytes) == 0);
    return fd;
}

void peer_write(int fd, struct slice bytes)
{
    CHECK(send(fd, bytes.data, bytes.len, MSG_NOSIGNAL) == (ssize_t)bytes.len);
}

void peer_request(int fd, int32_t code, int32_t opaque, struct slice body)
{
    struct buffer out = {0};
    frame_encode(&(struct frame){.code = code, .opaque = opaque, .body = body}, &out);
    peer_write(fd, buffer_slice(&out));
    buffer_free(&out);
}

void add_blob_request(struct buffer *out, int32_t code, int32_t opaque, int64_t bytes)
{
    struct fields fields = {0};
    fields_add_int(&fields, SLICE("bytes"), bytes);
    struct frame request = frame_of(code, &fields, SLICE(""));
    request.opaque = opaque;
    frame_encode(&request, out);
}

struct frame *peer_read(int fd)
{
    struct error err;
    uint8_t prefix[FRAME_PREFIX_BYTES];
    size_t size;
    ssize_t count = recv(fd, prefix, sizeof prefix, MSG_WAITALL);
    if (count == 0 || (count < 0 && errno == ECONNRESET))
        return NULL;
    CHECK(count == sizeof prefix);
    CHECK_OK(frame_measure(prefix, &size, &err));
    uint8_t *bytes = memcpy(must_alloc(size), prefix, sizeof prefix);
    CHECK(recv(fd, bytes + sizeof prefix, size - sizeof prefix, MSG_WAITALL) == (ssize_t)(size - sizeof prefix));
    struct frame_field room[FRAME_FIELDS_MAX];
    struct frame frame;
    CHECK_OK(frame_decode(bytes, size, room, &frame, &err));
    struct frame *copy = must(frame_copy(&frame));
    free(bytes);
    return copy;
}

void peer_expect_echo(int fd)
{
    peer_request(fd, ECHO, 77, SLICE("still there?"));
    struct frame *answer = peer_read(fd);
    CHECK(answer && answer->opaque == 77 && slice_equal(answer->body, SLICE("still there?")));
    free(answer);
}

void count_outcome(void *tally, const struct frame *answer, const struct error *err)
{
    struct tally *counts = tally;
    CHECK(!answer != !err);
    if (err)
        counts->by_kind[err->kind]++;
    else
        counts->answered++;
    counts->done++;
}

struct expectation {
    struct slice body;
    struct tally *tally;
};

static void check_echo(void *context, const struct frame *answer, const struct error *err)
{
    struct expectation *expected = context;
    CHECK(answer && slice_equal(answer->body, expected->body));
    count_outcome(expected->tally, answer, err);
}

void expect_mixed_sizes_to_echo(struct endpoint *client, const char *address)
{
    static uint8_t noise[4 * MIB];
    struct expectation expected[60];
    struct tally tally = {0};
    struct error err;
    uint64_t seed = 1;
    for (size_t i = 0; i < sizeof noise; i += 61)
        noise[i] = (uint8_t)unit_random(&seed, 256);
    for (size_t i = 0; i < ARRAY_LEN(expected); i++) {
        size_t len = unit_random(&seed, (sizeof noise - KIB) >> unit_random(&seed, 14));
        expected[i] = (struct expectation){{noise + i, len}, &tally};
        struct frame request = {.code = ECHO, .body = expected[i].body};
        CHECK_OK(call_async(client, TO_ADDRESS(address), &request, PATIENCE_MS, check_echo, &expected[i], &err));
    }
    WAIT_FOR(tally.answered == ARRAY_LEN(expected));
    endpoint_free(client);
}
