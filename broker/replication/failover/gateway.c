#include "broker/replication/failover/gateway.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <event2/http.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdio.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/system/address.h"

enum {
    ENDPOINTS_MAX = 16,
    ANSWER_BYTES_MAX = MIB,
    HEADERS_BYTES_MAX = 64 * KIB,
    LOGIN_LIMIT_MS = 5000, /* etcd hashes the password slowly, on purpose. */
};

struct etcd_url {
    bool uses_tls;
    char host[HOST_NAME_BYTES];
    uint16_t port;
};

struct gateway {
    const struct etcd_config *config;
    int64_t call_limit_ms;
    struct etcd_url urls[ENDPOINTS_MAX];
    size_t url_count, current, failures; /* Failures step through the URLs, and through the addresses of each. */
    struct tls_config tls_config;
    struct tls_context *tls;
    struct event_base *base;
    struct event *time_limit;
    struct evhttp_connection *connection; /* To the current endpoint, or NULL. */
    char *login;

    /* Of the call under way. */
    bool has_ended, was_closed;
    int status;
    struct buffer body;
};

static bool parse_url(struct slice text, struct etcd_url *out, struct error *err)
{
    out->uses_tls = slice_starts_with(text, SLICE("https://"));
    if (!out->uses_tls && !slice_starts_with(text, SLICE("http://")))
        return error_set(err, ERR_INVALID, "\"%s\" begins with neither http:// nor https://", PRINTABLE(text));
    struct slice address = slice_skip(text, strlen("http://") + out->uses_tls), host;
    if (address.len && address.data[address.len - 1] == '/')
        address.len--;
    if (!address_split(address, &host, &out->port, err))
        return false;
    snprintf(out->host, sizeof out->host, "%.*s", SLICE_ARGS(host));
    return true;
}

static bool parse_urls(struct slice list, struct etcd_url urls[static ENDPOINTS_MAX], size_t *count, struct error *err)
{
    *count = 0;
    for (struct slice item; take_until(&list, ',', &item);) {
        if (*count == ENDPOINTS_MAX)
            return error_set(err, ERR_TOO_LARGE, "it has more than %d URLs", ENDPOINTS_MAX);
        if (!parse_url(text_trim(item), &urls[(*count)++], err))
            return false;
    }
    return true;
}

bool gateway_check_endpoints(struct slice list, struct error *err)
{
    struct etcd_url urls[ENDPOINTS_MAX];
    size_t count;
    return parse_urls(list, urls, &count, err);
}

static void on_time_limit(evutil_socket_t fd, short events, void *context)
{
    (void)fd;
    (void)events;
    event_base_loopbreak(((struct gateway *)context)->base);
}

bool gateway_create(const struct etcd_config *config, int64_t call_limit_ms, struct gateway **out, struct error *err)
{
    struct gateway *gateway = must_alloc(sizeof *gateway);
    gateway->config = config;
    gateway->call_limit_ms = call_limit_ms;
    gateway->tls_config = (struct tls_config){.checks_host_name = true,
                                              .client = {.cert_path = config->cert_path,
                                                         .key_path = config->key_path,
                                                         .trust_path = config->trust_path,
                                                         .verifies_peer = true}};
    bool ok = parse_urls(slice_of(config->endpoints), gateway->urls, &gateway->url_count, err);
    for (size_t i = 0; ok && i < gateway->url_count; i++)
        gateway->tls_config.enabled |= gateway->urls[i].uses_tls;
    if (!ok || !tls_context_create(&gateway->tls_config, TLS_CLIENT, NULL, &gateway->tls, err) ||
        !((gateway->base = event_base_new()) || error_set(err, ERR_UNAVAILABLE, "out of descriptors"))) {
        gateway_free(gateway);
        return error_wrap(err, "prepare for etcdEndpoints");
    }
    gateway->time_limit = must(evtimer_new(gateway->base, on_time_limit, gateway));
    *out = gateway;
    return true;
}

static void disconnect(struct gateway *gateway)
{
    if (!gateway->connection)
        return;
    evhttp_connection_free(gateway->connection);
    gateway->connection = NULL;
    event_base_loop(gateway->base, EVLOOP_NONBLOCK); /* libevent frees the rest from its loop. */
}

void gateway_free(struct gateway *gateway)
{
    if (!gateway)
        return;
    disconnect(gateway);
    if (gateway->time_limit)
        event_free(gateway->time_limit);
    if (gateway->base)
        event_base_free(gateway->base);
    tls_context_free(gateway->tls);
    buffer_free(&gateway->body);
    free(gateway->login);
    free(gateway);
}

static void on_close(struct evhttp_connection *connection, void *context)
{
    (void)connection;
    ((struct gateway *)context)->was_closed = true;
}

static bool connect_to_current(struct gateway *gateway, struct error *err)
{
    const struct etcd_url *url = &gateway->urls[gateway->current];
    struct host hosts[RESOLVED_HOSTS_MAX];
    size_t count;
    SSL *ssl = NULL;
    if (!address_resolve(slice_of(url->host), url->port, hosts, &count, err) ||
        (url->uses_tls && !tls_context_new_ssl(gateway->tls, slice_of(url->host), &ssl, err)))
        return false;
    struct bufferevent *transport =
        ssl ? must(bufferevent_openssl_socket_new(gateway->base, -1, ssl, BUFFEREVENT_SSL_CONNECTING,
                                                  BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS))
            : NULL;
    char ip[HOST_TEXT_BYTES];
    host_format_ip(&hosts[gateway->failures / gateway->url_count % count], ip);
    gateway->connection = must(evhttp_connection_base_bufferevent_new(gateway->base, NULL, transport, ip, url->port));
    gateway->was_closed = false;
    evhttp_connection_set_closecb(gateway->connection, on_close, gateway);
    evhttp_connection_set_max_headers_size(gateway->connection, HEADERS_BYTES_MAX);
    evhttp_connection_set_max_body_size(gateway->connection, ANSWER_BYTES_MAX);
    return true;
}

static void on_answer(struct evhttp_request *request, void *context)
{
    struct gateway *gateway = context;
    gateway->has_ended = true;
    event_base_loopbreak(gateway->base);
    if (!request)
        return;
    struct evbuffer *input = evhttp_request_get_input_buffer(request);
    gateway->status = evhttp_request_get_response_code(request);
    buffer_add(&gateway->body, (struct slice){evbuffer_pullup(input, -1), evbuffer_get_length(input)});
}

static bool send_request(struct gateway *gateway, const char *path, const json_t *body)
{
    const struct etcd_url *url = &gateway->urls[gateway->current];
    struct evhttp_request *request = must(evhttp_request_new(on_answer, gateway));
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    struct buffer text = {0};
    char host[ADDRESS_TEXT_BYTES];
    json_write(body, JSON_FORM_STANDARD, &text);
    must_succeed(!text.failed && evbuffer_add(evhttp_request_get_output_buffer(request), text.data, text.len) == 0);
    buffer_free(&text);
    evhttp_add_header(headers, "Host", address_format(slice_of(url->host), url->port, host));
    if (gateway->login)
        evhttp_add_header(headers, "Authorization", gateway->login);
    if (evhttp_make_request(gateway->connection, request, EVHTTP_REQ_POST, path) != 0)
        return false;
    /* With TLS the head and the body leave apart, and the second would wait for an acknowledgement of the first. */
    evutil_socket_t fd = bufferevent_getfd(evhttp_connection_get_bufferevent(gateway->connection));
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return true;
}

static bool describe_failed_connection(struct gateway *gateway, struct error *err)
{
    struct bufferevent *transport = evhttp_connection_get_bufferevent(gateway->connection);
    const char *cause = NULL;
    if (gateway->urls[gateway->current].uses_tls) {
        long verdict = SSL_get_verify_result(bufferevent_openssl_get_ssl(transport));
        for (unsigned long code; (code = bufferevent_get_openssl_error(transport)) != 0;)
            cause = ERR_GET_LIB(code) == ERR_LIB_SSL ? ERR_reason_error_string(code) : cause;
        cause = verdict == X509_V_OK ? cause : X509_verify_cert_error_string(verdict);
    }
    return error_set(err, ERR_UNAVAILABLE, "the connection failed%s%s", cause ? ": " : "", cause ? cause : "");
}

static bool read_answer(struct gateway *gateway, json_t **out, struct error *err)
{
    json_t *answer;
    if (!json_parse_object(buffer_slice(&gateway->body), &answer, err))
        return error_refuse(err, gateway->status, "status %d: %s", gateway->status,
                            PRINTABLE(text_trim(buffer_slice(&gateway->body))));
    /* A call that etcd serves as a stream has status 200 whatever its outcome. */
    const json_t *fault = gateway->status == HTTP_OK ? json_object_get(answer, "error") : answer;
    if (!fault) {
        *out = answer;
        return true;
    }
    error_format(err, ERR_REFUSED, gateway->status, "%s", PRINTABLE(json_get_slice(fault, "message")));
    json_decref(answer);
    return false;
}

static bool post(struct gateway *gateway, const char *path, const json_t *request, int64_t limit_ms, json_t **answer,
                 struct error *err)
{
    if (gateway->was_closed) /* libevent would connect again by itself, but cannot restart TLS. */
        disconnect(gateway);
    if (!gateway->connection && !connect_to_current(gateway, err))
        return false;
    gateway->has_ended = false;
    gateway->status = 0;
    gateway->body.len = 0;
    if (!send_request(gateway, path, request))
        return error_set(err, ERR_UNAVAILABLE, "the connection failed");
    evtimer_add(gateway->time_limit, (&(struct timeval){limit_ms / 1000, limit_ms % 1000 * 1000}));
    if (!gateway->has_ended)
        event_base_dispatch(gateway->base);
    evtimer_del(gateway->time_limit);
    if (!gateway->has_ended)
        return error_set(err, ERR_TIMEOUT, "no answer within %lld ms", (long long)limit_ms);
    return gateway->status ? read_answer(gateway, answer, err) : describe_failed_connection(gateway, err);
}

static bool log_in(struct gateway *gateway, struct error *err)
{
    const struct etcd_config *config = gateway->config;
    if (gateway->login || !slice_of(config->user).len)
        return true;
    json_t *answer, *request = must(json_pack("{soso}", "name", json_from_slice(slice_of(config->user)), "password",
                                              json_from_slice(slice_of(config->password))));
    bool ok =
        post(gateway, "/v3/auth/authenticate", request, MAX(LOGIN_LIMIT_MS, gateway->call_limit_ms), &answer, err);
    json_decref(request);
    if (!ok)
        return error_wrap(err, "log in as %s", config->user);
    gateway->login = must_copy(json_get_slice(answer, "token"));
    json_decref(answer);
    return true;
}

bool gateway_call(struct gateway *gateway, const char *path, json_t *request, json_t **answer, struct error *err)
{
    bool ok = log_in(gateway, err) && post(gateway, path, must(request), gateway->call_limit_ms, answer, err);
    json_decref(request);
    if (ok)
        return true;
    if (err->kind == ERR_REFUSED) { /* A login expires, and does not outlast a restart of etcd. */
        free(gateway->login);
        gateway->login = NULL;
    }
    const struct etcd_url *url = &gateway->urls[gateway->current];
    char address[ADDRESS_TEXT_BYTES];
    disconnect(gateway);
    gateway->current = ++gateway->failures % gateway->url_count;
    return error_wrap(err, "etcd at %s", address_format(slice_of(url->host), url->port, address));
}
