/* The name server: run by rmq-namesrv, and inside a broker that was given none. It has its own threads.
 * Ownership: the config and the settings are borrowed until namesrv_stop. */
#pragma once

#include "common/settings/settings.h"

struct request;

/* To embed one: setting_table_init, then setting_table_set for bindAddress, listenPort and kvConfigPath. */
struct namesrv_config {
    char *bind_address, *kv_path;
    int32_t port;
    _Atomic bool order_routes, order_answers, list_all_topics, list_topics, prune_topics;
    const struct endpoint_options *network; /* Not a setting: threads, bounds and TLS. NULL takes the defaults. */

    /* Nor is this: asked before every request but the queries of routes, lists and values. NULL admits anybody. */
    bool (*authorize)(void *context, const struct request *request, struct error *err);
    void *authorize_context;
};

extern const struct setting_table namesrv_settings;
extern const struct known_keys namesrv_known_keys;

struct namesrv;
struct scrape;

/* Serves on return. With no `settings`, requests to read and change them answer "not supported". */
MUST_CHECK bool namesrv_start(const struct namesrv_config *config, struct settings *settings, struct namesrv **out,
                              struct error *err);

/* Stops and frees. Accepts NULL. */
void namesrv_stop(struct namesrv *namesrv);

int namesrv_port(const struct namesrv *namesrv);

/* The hooks of an exporter, whose context is the name server. */
void namesrv_scrape(void *context, struct scrape *scrape);
bool namesrv_check_health(void *context, struct error *err);
