#include "remoting/http/exporter.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/system/address.h"
#include "common/system/log.h"
#include "common/system/thread.h"
#include "remoting/net/endpoint.h"

enum {
    LABEL_NAME_BYTES = 64,
    LABELS_MAX = 16,
    HEADERS_BYTES_MAX = 16 * KIB,
    SILENCE_S = 10,
    EVENTS_MAX = 64, /* libevent 2.1 does not count connections, but each has about two events. */
    ANSWERS_SPARED = 8,
    PAUSE_US = 250000
};

struct exporter {
    struct exporter_hooks hooks;
    struct event_base *base;
    struct evhttp *http;
    struct evconnlistener *listener;
    struct event *stop, *resume;
    const char *labels;
    int stop_fd;
    pthread_t thread;
    bool started;
};

/* Settings */

struct label_list {
    struct label items[LABELS_MAX + 1];
    char names[LABELS_MAX][LABEL_NAME_BYTES];
};

/* A label that a series has twice makes Prometheus refuse the scrape. */
static bool is_taken(const struct label_list *list, const char *name)
{
    static const char *const own[] = {"cluster",      "node_id",       "node_type",       "otel_scope_name", "le",
                                      "topic",        "message_type",  "consumer_group",  "is_system",       "is_retry",
                                      "language",     "version",       "protocol_type",   "consume_mode",    "result",
                                      "request_code", "response_code", "is_long_polling", "processor",       "role",
                                      "storage_type", "storage_medium"};
    bool taken = strncmp(name, "__", 2) == 0;
    for (size_t i = 0; i < ARRAY_LEN(own); i++)
        taken |= strcmp(own[i], name) == 0;
    for (const struct label *label = list->items; label->name; label++)
        taken |= strcmp(label->name, name) == 0;
    return taken;
}

static bool parse_labels(struct slice text, struct label_list *list, struct error *err)
{
    static const char letters[] = "0123456789_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
    *list = (struct label_list){0};
    struct slice item, key;
    for (size_t count = 0; take_until(&text, ',', &item); count++) {
        if (count == LABELS_MAX || !take_until(&item, ':', &key) || key.len >= LABEL_NAME_BYTES || item.len == 0)
            return error_set(err, ERR_INVALID, "expected up to %d of name:value, with commas between", LABELS_MAX);
        char *name = list->names[count];
        put_slice((uint8_t *)name, text_trim(key));
        if (name[0] < 'A' || name[strspn(name, letters)] != '\0' || is_taken(list, name))
            return error_set(err, ERR_INVALID, "\"%s\" is in use, or is not a label's name", PRINTABLE(key));
        list->items[count] = (struct label){name, text_trim(item)};
    }
    return true;
}

static bool check_labels(struct slice text, struct error *err)
{
    struct label_list list;
    return parse_labels(text, &list, err);
}

// clang-format off
static const struct setting rows[] = {
    {.key = "metricsExporterType", FIELD(struct exporter_config, type), CHOICES("DISABLE", "OTLP_GRPC", "PROM", "LOG"),
     .help = "PROM serves `/metrics` and `/healthz` over HTTP. OTLP_GRPC and LOG export nothing, and warn."},
    {.key = "metricsPromExporterHost", FIELD(struct exporter_config, host), .derived = "bindAddress",
     .check = host_check, .help = "The local address for them."},
    {.key = "metricsPromExporterPort", FIELD(struct exporter_config, port), .min = 1, .max = 65535,
     .derived = "`5557` for a broker, `5558` for a name server", .help = "The port for them."},
    {.key = "metricsLabel", FIELD(struct exporter_config, labels), .check = check_labels,
     .help = "Further labels for every series, as `name:value,name:value`."},
};
// clang-format on

const struct setting_table exporter_settings = SETTING_TABLE("Metrics", rows);

bool exporter_config_complete(const struct exporter_config *config, struct settings *settings, const char *bind_address,
                              int default_port, struct error *err)
{
    if (config->type != EXPORTER_DISABLE && config->type != EXPORTER_PROM)
        log_warn("metricsExporterType=%s has no effect here; only PROM is served", rows[0].choices[config->type]);
    return settings_derive(settings, "metricsPromExporterHost", err, "%s", bind_address) &&
           settings_derive(settings, "metricsPromExporterPort", err, "%d", default_port);
}

/* Requests */

static void free_text(const void *text, size_t len, void *unused)
{
    (void)len, (void)unused;
    free((void *)text);
}

/* Takes over `text`. */
static void reply(struct evhttp_request *request, int status, const char *type, struct buffer *text)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    must_succeed(!text->failed && evhttp_add_header(headers, "Content-Type", type) == 0 &&
                 evhttp_add_header(headers, "Connection", "close") == 0);
    if (evhttp_request_get_command(request) == EVHTTP_REQ_HEAD)
        free(text->data);
    else
        must_succeed(evbuffer_add_reference(evhttp_request_get_output_buffer(request), text->data, text->len, free_text,
                                            NULL) == 0);
    *text = (struct buffer){0};
    evhttp_send_reply(request, status, NULL, NULL);
}

static void reply_line(struct evhttp_request *request, int status, const char *line)
{
    struct buffer text = {0};
    buffer_printf(&text, "%s\n", line);
    reply(request, status, "text/plain; charset=utf-8", &text);
}

static void serve_metrics(struct evhttp_request *request, void *context)
{
    struct exporter *exporter = context;
    struct scrape scrape = {0};
    struct label_list labels;
    struct error err;
    if (parse_labels(slice_of(exporter->labels), &labels, &err))
        scrape_add_common(&scrape, labels.items);
    exporter->hooks.scrape(exporter->hooks.context, &scrape);
    scrape_add_process(&scrape);
    reply(request, HTTP_OK, "text/plain; version=0.0.4; charset=utf-8", &scrape.text);
    scrape_free(&scrape);
}

static void serve_health(struct evhttp_request *request, void *context)
{
    struct exporter *exporter = context;
    struct error err;
    bool healthy = exporter->hooks.check_health(exporter->hooks.context, &err);
    reply_line(request, healthy ? HTTP_OK : HTTP_SERVUNAVAIL, healthy ? "ok" : err.text);
}

static void serve_other(struct evhttp_request *request, void *unused)
{
    (void)unused;
    reply_line(request, HTTP_NOTFOUND, "there are only /metrics and /healthz");
}

/* Connections */

static bool is_crowded(const struct exporter *exporter)
{
    return event_base_get_num_events(exporter->base, EVENT_BASE_COUNT_ADDED) > EVENTS_MAX;
}

static void pause_accepting(struct exporter *exporter)
{
    evconnlistener_disable(exporter->listener);
    evtimer_add(exporter->resume, &(struct timeval){.tv_usec = PAUSE_US});
}

static void hang_up(int fd)
{
    /* With a reset, or a peer that still writes would wait for room. libevent closes at the input's end. */
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1}, sizeof(struct linger));
    shutdown(fd, SHUT_RDWR);
}

struct crowd {
    int stop_fd;
    int answered[ANSWERS_SPARED];
    size_t answered_count;
};

static int note_answered(const struct event_base *base, const struct event *event, void *context)
{
    (void)base;
    struct crowd *crowd = context;
    if (event_get_events(event) & EV_WRITE && crowd->answered_count < ANSWERS_SPARED)
        crowd->answered[crowd->answered_count++] = event_get_fd(event);
    return 0;
}

static int hang_up_unless_answered(const struct event_base *base, const struct event *event, void *context)
{
    (void)base;
    const struct crowd *crowd = context;
    int fd = event_get_fd(event);
    bool is_spared = fd < 0 || fd == crowd->stop_fd;
    for (size_t i = 0; i < crowd->answered_count; i++)
        is_spared |= fd == crowd->answered[i];
    if (!is_spared)
        hang_up(fd);
    return 0;
}

/* Every connection has had the whole pause for its request, so those that trickle make room. */
static void resume_accepting(evutil_socket_t fd, short events, void *context)
{
    (void)fd, (void)events;
    struct exporter *exporter = context;
    if (is_crowded(exporter)) {
        struct crowd crowd = {.stop_fd = exporter->stop_fd};
        event_base_foreach_event(exporter->base, note_answered, &crowd);
        event_base_foreach_event(exporter->base, hang_up_unless_answered, &crowd);
        log_warn("the metrics port is crowded; closing its slow connections");
    }
    evconnlistener_enable(exporter->listener);
}

/* libevent bounds neither a chunk's size line nor what comes while it writes an answer. */
static void limit_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *stream)
{
    if (change->n_added && evbuffer_get_length(input) > 4 * (size_t)HEADERS_BYTES_MAX)
        hang_up(bufferevent_getfd(stream));
}

static struct bufferevent *on_accept(struct event_base *base, void *context)
{
    if (is_crowded(context))
        pause_accepting(context);
    struct bufferevent *stream = must(bufferevent_socket_new(base, -1, 0));
    must(evbuffer_add_cb(bufferevent_get_input(stream), limit_input, stream));
    return stream;
}

/* The listener's own argument belongs to evhttp. */
static _Thread_local struct exporter *this_exporter;

static void on_accept_failure(struct evconnlistener *listener, void *unused)
{
    (void)listener, (void)unused;
    struct error err;
    error_format(&err, ERR_SYSTEM, errno, "cannot accept a connection for metrics");
    log_warn("%s", err.text);
    pause_accepting(this_exporter);
}

/* Life cycle */

static void on_stop(evutil_socket_t fd, short events, void *base)
{
    (void)fd, (void)events;
    event_base_loopbreak(base);
}

static void *run(void *exporter)
{
    this_exporter = exporter;
    event_base_dispatch(this_exporter->base);
    return NULL;
}

static bool set_up(struct exporter *exporter, const struct exporter_config *config, struct error *err)
{
    int fd;
    if (exporter->stop_fd < 0 || !(exporter->base = event_base_new()))
        return error_system(err, errno, "make an event loop");
    if (!socket_listen(config->host, config->port, &fd, NULL, err))
        return false;
    exporter->http = must(evhttp_new(exporter->base));
    exporter->listener =
        must(evconnlistener_new(exporter->base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd));
    must(evhttp_bind_listener(exporter->http, exporter->listener));
    evconnlistener_set_error_cb(exporter->listener, on_accept_failure);
    evhttp_set_bevcb(exporter->http, on_accept, exporter);
    evhttp_set_allowed_methods(exporter->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(exporter->http, HEADERS_BYTES_MAX);
    evhttp_set_max_body_size(exporter->http, 0);
    evhttp_set_timeout(exporter->http, SILENCE_S);
    evhttp_set_gencb(exporter->http, serve_other, NULL);
    exporter->resume = must(evtimer_new(exporter->base, resume_accepting, exporter));
    exporter->stop = must(event_new(exporter->base, exporter->stop_fd, EV_READ, on_stop, exporter->base));
    must_succeed(evhttp_set_cb(exporter->http, "/metrics", serve_metrics, exporter) == 0 &&
                 evhttp_set_cb(exporter->http, "/healthz", serve_health, exporter) == 0 &&
                 event_add(exporter->stop, NULL) == 0);
    exporter->started = thread_start(&exporter->thread, "metrics", run, exporter, err);
    return exporter->started;
}

bool exporter_start(const struct exporter_config *config, const struct exporter_hooks *hooks, struct exporter **out,
                    struct error *err)
{
    *out = NULL;
    if (config->type != EXPORTER_PROM)
        return true;
    struct exporter *exporter = must_alloc(sizeof *exporter);
    *exporter = (struct exporter){.hooks = *hooks, .labels = config->labels, .stop_fd = eventfd(0, EFD_CLOEXEC)};
    if (!set_up(exporter, config, err)) {
        exporter_stop(exporter);
        return error_wrap(err, "serve metrics (metricsPromExporterPort)");
    }
    char address[ADDRESS_TEXT_BYTES];
    log_info("serving /metrics and /healthz on %s", address_format(slice_of(config->host), config->port, address));
    *out = exporter;
    return true;
}

void exporter_stop(struct exporter *exporter)
{
    if (!exporter)
        return;
    if (exporter->started) {
        eventfd_write(exporter->stop_fd, 1);
        pthread_join(exporter->thread, NULL);
    }
    if (exporter->http) {
        evhttp_free(exporter->http);
        event_free(exporter->resume);
        event_free(exporter->stop);
    }
    if (exporter->base)
        event_base_free(exporter->base);
    if (exporter->stop_fd >= 0)
        close(exporter->stop_fd);
    free(exporter);
}
