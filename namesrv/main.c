#include "common/daemon/daemon.h"
#include "common/system/address.h"
#include "namesrv/namesrv.h"
#include "remoting/access/accounts.h"
#include "remoting/access/log.h"
#include "remoting/http/exporter.h"
#include "remoting/server_config.h"

enum {
    DEFAULT_METRICS_PORT = 5558
};

struct configs {
    struct namesrv_config namesrv;
    struct server_config server;
    struct exporter_config exporter;
    struct accounts accounts;
    struct endpoint_options network;
};

static bool authorize(void *accounts, const struct request *request, struct error *err)
{
    return accounts_authorize(accounts, request, err);
}

static bool complete(void *context, struct settings *settings, struct error *err)
{
    struct configs *configs = context;
    if (!accounts_read(settings, &configs->accounts, err))
        return false;
    if (configs->accounts.authenticates && !configs->accounts.inner.name)
        return settings_reject(settings, "authenticationEnabled", err,
                               "no broker could register; set innerClientAuthenticationCredentials");
    configs->namesrv.authorize = configs->accounts.authenticates ? authorize : NULL;
    configs->namesrv.authorize_context = &configs->accounts;
    configs->namesrv.network = &configs->network;
    return server_config_apply(settings, &configs->server, &configs->network, err) &&
           exporter_config_complete(&configs->exporter, settings, configs->namesrv.bind_address, DEFAULT_METRICS_PORT,
                                    err);
}

static bool loops_answer(void *namesrv)
{
    struct error err;
    return namesrv_check_health(namesrv, &err);
}

static int serve(const struct configs *configs, struct namesrv *namesrv)
{
    struct error err;
    struct exporter *exporter;
    if (!exporter_start(&configs->exporter, &(struct exporter_hooks){namesrv, namesrv_scrape, namesrv_check_health},
                        &exporter, &err))
        return daemon_fail(&err);
    if (!configs->accounts.authenticates)
        access_warn_if_exposed(configs->namesrv.bind_address, "whoever can connect may change the routes");
    char address[ADDRESS_TEXT_BYTES];
    daemon_ready("listening on %s, KV table in %s",
                 address_format(slice_of(configs->namesrv.bind_address), namesrv_port(namesrv), address),
                 configs->namesrv.kv_path);
    int status = daemon_wait(loops_answer, namesrv);
    exporter_stop(exporter);
    return status;
}

int main(int argc, char **argv)
{
    struct configs configs = {0};
    struct daemon_program program = {
        .name = "rmq-namesrv",
        .summary = "A name server for RocketMQ: tells clients which brokers hold which topics.",
        .complete = complete,
        .context = &configs,
    };
    struct settings *settings = settings_create(&namesrv_known_keys);
    settings_bind(settings, &namesrv_settings, &configs.namesrv);
    server_config_bind(settings, &configs.server);
    accounts_bind(settings, &configs.accounts);
    settings_bind(settings, &exporter_settings, &configs.exporter);
    daemon_configure(&program, settings, argc, argv);

    struct error err;
    struct namesrv *namesrv = NULL;
    int status =
        namesrv_start(&configs.namesrv, settings, &namesrv, &err) ? serve(&configs, namesrv) : daemon_fail(&err);
    namesrv_stop(namesrv);
    server_config_free(&configs.server);
    accounts_free(&configs.accounts);
    settings_free(settings);
    return status;
}
