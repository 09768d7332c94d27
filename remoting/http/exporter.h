/* Serves /metrics and /healthz, on a thread of its own, so that no scrape holds up a request.
 * Ownership: the config is borrowed until exporter_stop.
 * Threads:   the hooks run on the exporter's thread, one at a time, and may block. */
#pragma once

#include "common/metrics/metrics.h"
#include "common/settings/settings.h"

enum exporter_type {
    EXPORTER_DISABLE,
    EXPORTER_OTLP_GRPC,
    EXPORTER_PROM,
    EXPORTER_LOG
};

struct exporter_config {
    enum exporter_type type;
    char *host, *labels;
    int32_t port;
};

extern const struct setting_table exporter_settings;

/* For a daemon_program's `complete`: derives host and port, and warns of a type that is not served. */
MUST_CHECK bool exporter_config_complete(const struct exporter_config *config, struct settings *settings,
                                         const char *bind_address, int default_port, struct error *err);

struct exporter_hooks {
    void *context;
    /* The labels of metricsLabel are in already. The process's own metrics follow. */
    void (*scrape)(void *context, struct scrape *scrape);
    /* A failure answers 503, with its text. */
    bool (*check_health)(void *context, struct error *err);
};

struct exporter;

/* Gives NULL, and succeeds, unless the type is PROM. */
MUST_CHECK bool exporter_start(const struct exporter_config *config, const struct exporter_hooks *hooks,
                               struct exporter **out, struct error *err);

/* Waits for a scrape in progress, and frees. Accepts NULL. */
void exporter_stop(struct exporter *exporter);
