#include "remoting/http/http_client.h"

#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/http.h>
#include <signal.h>

#include "common/system/address.h"
#include "common/system/clock.h"

enum {
    HEADERS_BYTES_MAX = 64 * KIB
};

struct exchange {
    struct event_base *base;
    struct buffer *body;
    int status; /* 0 until a whole answer has come. */
    const char *fault;
    bool ended;
};

static void on_fault(enum evhttp_request_error fault, void *context)
{
    struct exchange *exchange = context;
    if (fault == EVREQ_HTTP_INVALID_HEADER)
        exchange->fault = "the answer is not HTTP";
    else if (fault == EVREQ_HTTP_DATA_TOO_LONG)
        exchange->fault = "the answer is larger than 1 MiB";
}

static void on_end(struct evhttp_request *request, void *context)
{
    struct exchange *exchange = context;
    exchange->ended = true;
    event_base_loopbreak(exchange->base);
    if (!request || (exchange->status = evhttp_request_get_response_code(request)) == 0)
        return;
    struct evbuffer *input = evhttp_request_get_input_buffer(request);
    size_t len = evbuffer_get_length(input);
    uint8_t *room = buffer_reserve(exchange->body, len);
    if (room && evbuffer_remove(input, room, len) == (int)len)
        buffer_commit(exchange->body, room + len);
}

static bool post(struct evhttp_connection *connection, const struct http_call *call, struct exchange *exchange)
{
    struct evhttp_request *request = evhttp_request_new(on_end, exchange);
    if (!request)
        return false;
    evhttp_request_set_error_cb(request, on_fault);
    evhttp_connection_set_max_headers_size(connection, HEADERS_BYTES_MAX);
    evhttp_connection_set_max_body_size(connection, HTTP_ANSWER_BYTES_MAX);
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    if (evhttp_add_header(headers, "Host", call->address) != 0 ||
        evhttp_add_header(headers, "Connection", "close") != 0 ||
        (call->json.len > 0 &&
         (evhttp_add_header(headers, "Content-Type", "application/json") != 0 ||
          evbuffer_add(evhttp_request_get_output_buffer(request), call->json.data, call->json.len) != 0))) {
        evhttp_request_free(request);
        return false;
    }
    return evhttp_make_request(connection, request, call->json.len ? EVHTTP_REQ_POST : EVHTTP_REQ_GET, call->path) == 0;
}

static bool fetch_from(const struct host *host, const struct http_call *call, int64_t timeout_ms, struct buffer *body,
                       struct error *err)
{
    char ip[HOST_TEXT_BYTES];
    struct timeval limit = {.tv_sec = timeout_ms / 1000, .tv_usec = timeout_ms % 1000 * 1000};
    struct exchange exchange = {.base = event_base_new(), .body = body, .fault = "the connection failed"};
    if (!exchange.base)
        return error_set(err, ERR_UNAVAILABLE, "out of memory or descriptors");
    struct evhttp_connection *connection =
        evhttp_connection_base_new(exchange.base, NULL, host_format_ip(host, ip), (uint16_t)host->port);
    bool posted = connection && event_base_loopexit(exchange.base, &limit) == 0 && post(connection, call, &exchange);
    if (posted && !exchange.ended)
        event_base_dispatch(exchange.base);
    if (connection)
        evhttp_connection_free(connection);
    event_base_free(exchange.base);

    if (body->failed)
        return error_no_memory(err);
    if (posted && !exchange.ended)
        return error_set(err, ERR_TIMEOUT, "no answer within %lld ms", (long long)call->timeout_ms);
    if (exchange.status == 0)
        return error_set(err, ERR_UNAVAILABLE, "%s", exchange.fault);
    return exchange.status == HTTP_OK || error_refuse(err, exchange.status, "the status is %d", exchange.status);
}

static bool fetch_from_any(const struct http_call *call, struct buffer *body, struct error *err)
{
    struct slice name;
    uint16_t port;
    struct host hosts[RESOLVED_HOSTS_MAX];
    size_t count;
    if (!address_split(slice_of(call->address), &name, &port, err) || !address_resolve(name, port, hosts, &count, err))
        return false;
    int64_t deadline_ms = clock_monotonic_ms() + call->timeout_ms;
    for (size_t i = 0;; i++) {
        int64_t left_ms = deadline_ms - clock_monotonic_ms();
        if (fetch_from(&hosts[i], call, MAX(left_ms, 1), body, err))
            return true;
        if (err->kind != ERR_UNAVAILABLE || i + 1 == count)
            return false;
    }
}

bool http_fetch(const struct http_call *call, struct buffer *body, struct error *err)
{
    /* libevent writes without MSG_NOSIGNAL, and a library may not change the process's handlers. */
    sigset_t broken_pipe, old_mask;
    sigemptyset(&broken_pipe);
    sigaddset(&broken_pipe, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &broken_pipe, &old_mask);
    bool fetched = fetch_from_any(call, body, err);
    if (!sigismember(&old_mask, SIGPIPE))
        sigtimedwait(&broken_pipe, NULL, &(struct timespec){0});
    pthread_sigmask(SIG_SETMASK, &old_mask, NULL);
    return fetched || error_wrap(err, "http://%s%s", call->address, call->path);
}
