#include "broker/replication/config.h"

#include "broker/replication/failover/gateway.h"
#include "broker/replication/stream/quorum.h"
#include "common/system/address.h"
#include "common/system/log.h"

#define FIXED(member) FIELD(struct replication_config, member)
#define LIVE(member) LIVE_FIELD(struct replication_config, member)

static bool check_address(struct slice value, struct error *err)
{
    struct slice name;
    uint16_t port;
    return address_split(value, &name, &port, err);
}

// clang-format off
static const struct setting replication_rows[] = {
    {.key = "brokerRole", FIXED(role), .initial = "ASYNC_MASTER", CHOICES("ASYNC_MASTER", "SYNC_MASTER", "SLAVE"),
     .important = true, .help = "A SYNC_MASTER answers a send once slaves have it. Leave it out with etcdEndpoints."},
    {.key = "brokerId", FIXED(broker_id), .initial = "0", .important = true,
     .help = "0 for a master; each slave of one master has its own number above that. Leave it out with etcdEndpoints."},
    {.key = "haListenPort", FIXED(port), .derived = "listenPort + 1", .min = 0, .max = 65535,
     .help = "The port on which a master streams its log to slaves."},
    {.key = "brokerIP2", FIXED(advertised_address), .derived = "brokerIP1",
     .help = "The address at which slaves reach haListenPort."},
    {.key = "haMasterAddress", FIXED(master_address), .check = check_address,
     .help = "For a slave: host:port of the master's haListenPort, in place of what the name servers say."},
    {.key = "inSyncReplicas", LIVE(copies_needed), .derived = "2 for a SYNC_MASTER, else 1", .min = 1, .max = MEMBERS_MAX,
     .help = "Copies that a SYNC_MASTER waits for, its own included."},
    {.key = "totalReplicas", FIXED(copies_expected), .derived = "inSyncReplicas", .min = 1, .max = MEMBERS_MAX,
     .help = "Copies that there should be. With fewer, a master's /healthz fails; sends go on."},
    {.key = "slaveTimeout", LIVE(slave_timeout_ms), .initial = "3000", .min = 1, .max = INT32_MAX, .unit = "ms",
     .help = "How long a send waits for slaves."},
    {.key = "haMaxGapNotInSync", FIXED(gap_bytes_max), .initial = "268435456", .min = 1, .max = INT64_MAX, .unit = "bytes",
     .help = "A SYNC_MASTER does not wait for a slave that is further behind than this."},
    {.key = "haSendHeartbeatInterval", FIXED(heartbeat_ms), .initial = "5000", .min = 10, .max = INT32_MAX, .unit = "ms",
     .help = "Longest pause between two signs of life on an idle stream."},
    {.key = "haHousekeepingInterval", FIXED(silence_ms), .initial = "20000", .min = 100, .max = INT32_MAX, .unit = "ms",
     .help = "Either end closes a stream that has been silent for this long."},
    {.key = "haTransferBatchSize", FIXED(frame_bytes), .initial = "32768", .min = 1, .max = 2 * MIB, .unit = "bytes",
     .help = "Most bytes in one frame to a Java slave."},
    {.key = "haSecret", FIXED(secret), .secret = true,
     .help = "A secret that master and slave must prove to each other. Java brokers cannot."},
    {.key = "haAllowAnyone", FIXED(admits_anyone), .initial = "false",
     .help = "With access control on and no haSecret: whether other machines may copy the log all the same, as Java slaves must."},
    {.key = "haTlsEnable", FIXED(uses_tls), .derived = "tls.enable",
     .help = "Whether a slave opens its stream with TLS. Java masters have none."},
};

static const struct setting failover_rows[] = {
    {.key = "etcdEndpoints", FIXED(etcd.endpoints), .check = gateway_check_endpoints, .important = true,
     .help = "URL[,URL] of etcd. Brokers with one brokerName then elect their master."},
    {.key = "etcdPrefix", FIXED(etcd.prefix), .initial = "/rmq",
     .help = "The keys of a group are below PREFIX/CLUSTER/BROKERNAME/."},
    {.key = "etcdUser", FIXED(etcd.user), .help = "For an etcd that has authentication on."},
    {.key = "etcdPassword", FIXED(etcd.password), .secret = true, .help = "That user's password."},
    {.key = "etcdTrustCertPath", FIXED(etcd.trust_path), .path = true,
     .help = "Certificates that vouch for an https endpoint, in place of the system's."},
    {.key = "etcdCertPath", FIXED(etcd.cert_path), .path = true, .help = "A client certificate to show to etcd."},
    {.key = "etcdKeyPath", FIXED(etcd.key_path), .path = true, .help = "Its private key."},
    {.key = "minInSyncReplicas", FIXED(in_sync_min), .initial = "1", .min = 1, .max = MEMBERS_MAX,
     .help = "The smallest in-sync set, the master included, that accepts writes."},
    {.key = "failoverTimeout", FIXED(failover_ms), .initial = "2000", .min = 1000, .max = 600000, .unit = "ms",
     .help = "How long a master may be silent before it is replaced, and a slave behind before it leaves the in-sync set."},
};
// clang-format on

const struct setting_table replication_settings = SETTING_TABLE("Replication", replication_rows);
const struct setting_table failover_settings = SETTING_TABLE("Failover", failover_rows);

static bool check_failover(const struct replication_config *config, struct settings *settings, struct error *err)
{
    static const char *const elected[] = {"brokerRole", "brokerId", "haMasterAddress"};
    for (size_t i = 0; i < ARRAY_LEN(elected); i++)
        if (settings_given(settings, elected[i]))
            return settings_reject(settings, elected[i], err, "with etcdEndpoints an election decides that; remove it");
    if (config->copies_needed > config->in_sync_min)
        return settings_reject(settings, "inSyncReplicas", err, "with etcdEndpoints, set minInSyncReplicas instead");
    if (!slice_of(config->etcd.user).len != !slice_of(config->etcd.password).len)
        return error_set(err, ERR_INVALID, "etcdUser and etcdPassword go together");
    return true;
}

static bool check_fixed_role(struct replication_config *config, struct settings *settings, struct error *err)
{
    if (config->role == ROLE_SLAVE)
        return config->broker_id > 0 ||
               settings_reject(settings, "brokerRole", err, "a slave needs a brokerId above 0");
    if (config->broker_id != 0)
        log_warn("brokerId=%lld is ignored: a master has id 0; for a slave, add brokerRole=SLAVE",
                 (long long)config->broker_id);
    config->broker_id = 0;
    if (config->role == ROLE_ASYNC_MASTER && config->copies_needed > 1)
        return settings_reject(settings, "inSyncReplicas", err, "only brokerRole=SYNC_MASTER waits for slaves");
    if (config->in_sync_min > config->copies_needed)
        return settings_reject(settings, "minInSyncReplicas", err,
                               "sends would be acknowledged with fewer copies; raise inSyncReplicas");
    if (config->role == ROLE_SYNC_MASTER && config->copies_needed == 1)
        log_warn("inSyncReplicas=1: this SYNC_MASTER acknowledges sends without waiting for a slave");
    return true;
}

bool replication_config_complete(struct replication_config *config, struct broker *broker, struct error *err)
{
    struct settings *settings = broker->settings;
    if (!settings_derive(settings, "haListenPort", err, "%d", broker->config.listen_port + 1) ||
        !settings_derive(settings, "brokerIP2", err, "%s", broker->config.advertised_address) ||
        !settings_derive(settings, "inSyncReplicas", err, "%d", config->role == ROLE_SYNC_MASTER ? 2 : 1) ||
        !settings_derive(settings, "totalReplicas", err, "%d", (int)config->copies_needed))
        return false;
    if (config->port == 0)
        config->port = broker->config.listen_port + 1;
    if (config->copies_expected < config->copies_needed)
        return settings_reject(settings, "totalReplicas", err, "it is less than inSyncReplicas, which is %d",
                               (int)config->copies_needed);
    if (config->silence_ms <= config->heartbeat_ms)
        return settings_reject(settings, "haHousekeepingInterval", err, "it must exceed haSendHeartbeatInterval");
    return replication_has_failover(config) ? check_failover(config, settings, err)
                                            : check_fixed_role(config, settings, err);
}
