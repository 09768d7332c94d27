/* The settings of registration. */
#include "broker/routing/registration.h"
#include "remoting/http/discovery.h"

static bool check_name_servers(struct slice value, struct error *err)
{
    char text[SETTING_VALUE_BYTES_MAX + 1];
    struct name_server_list list;
    *put_slice((uint8_t *)text, value) = 0;
    return name_server_list_parse(text, &list, err) &&
           (list.count > 0 || error_set(err, ERR_INVALID, "expected host:port, with ; between several"));
}

// clang-format off
static const struct setting rows[] = {
    {.key = "namesrvAddr", LIVE_FIELD(struct registration_config, name_servers), .check = check_name_servers,
     .derived = "`NAMESRV_ADDR`, else a name server inside the broker", .important = true,
     .help = "The name servers, as `host:port;host:port`. The broker registers with each."},
    {.key = "registerNameServerPeriod", FIELD(struct registration_config, period_ms), .initial = "10000", .min = 100,
     .unit = "ms", .help = "How often the broker registers when nothing changes; at least once a minute."},
    {.key = "registerBrokerTimeoutMills", FIELD(struct registration_config, timeout_ms), .initial = "10000", .min = 100,
     .unit = "ms", .help = "How long one name server may take over one registration."},
    {.key = "enableSingleTopicRegister", FIELD(struct registration_config, always_whole),
     .help = "Needed if a Java name server has deleteTopicWithBrokerRegistration: each change then sends all topics."},
    {.key = "fetchNamesrvAddrByAddressServer", FIELD(struct registration_config, discover),
     .help = "With no namesrvAddr, asks an HTTP server for the list."},
    {.key = "rmqAddressServerDomain", FIELD(struct registration_config, discovery_host), .check = discovery_check_host,
     .help = "That server, as `host` (port 8080) or `host:port`."},
    {.key = "rmqAddressServerSubGroup", FIELD(struct registration_config, discovery_group), .initial = "nsaddr",
     .check = discovery_check_group, .help = "The list is the first line of `/rocketmq/` and this."},
    {.key = "fetchNamesrvAddrInterval", FIELD(struct registration_config, discovery_period_ms), .initial = "10000",
     .min = 100, .unit = "ms", .help = "How often the list is fetched. If that fails, the last one stays."},
};
// clang-format on

const struct setting_table registration_settings = SETTING_TABLE("Name servers", rows);

bool registration_config_check(const struct registration_config *config, const struct settings *settings,
                               struct error *err)
{
    return !config->discover || config->name_servers || config->discovery_host ||
           settings_reject(settings, "fetchNamesrvAddrByAddressServer", err,
                           "set rmqAddressServerDomain too; no address server is assumed");
}

bool registration_config_has_name_servers(const struct registration_config *config)
{
    return config->name_servers || config->discover;
}
