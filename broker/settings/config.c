#include "broker/settings/config.h"

#include <limits.h>
#include <unistd.h>

#include "common/base/text.h"
#include "common/message/names.h"
#include "common/settings/settings.h"
#include "common/system/address.h"

#define FIXED(member) FIELD(struct broker_config, member)
#define LIVE(member) LIVE_FIELD(struct broker_config, member)

/* These go into every record's properties, into routes and into topic names. */
static bool check_label(struct slice value, struct error *err)
{
    for (size_t i = 0; i < value.len; i++)
        if (value.data[i] < ' ')
            return error_set(err, ERR_INVALID, "it has a control character");
    return value.len <= TOPIC_BYTES_MAX || error_set(err, ERR_INVALID, "it is longer than %d bytes", TOPIC_BYTES_MAX);
}

// clang-format off
#define POOL_SETTINGS(threads_key, queue_key, name, threads, queue, work) \
    {.key = threads_key, FIXED(name##_threads), .initial = threads, .min = 1, .max = 4096, \
     .help = "Most threads for " work ". They start when needed."}, \
    {.key = queue_key, FIXED(name##_queue_max), .initial = queue, .min = 1, .max = INT32_MAX, \
     .help = "Requests that may wait for those threads."}

static const struct setting rows[] = {
    {.key = "brokerClusterName", FIXED(cluster_name), .initial = "DefaultCluster", .check = check_label,
     .important = true, .help = "The cluster that this broker belongs to."},
    {.key = "brokerName", FIXED(broker_name), .derived = "the host name", .check = check_label, .important = true,
     .help = "Names a master and its slaves. Queues and offsets belong to this name, so keep it."},
    {.key = "bindAddress", FIXED(bind_address), .derived = "0.0.0.0 with a settings file, else 127.0.0.1",
     .check = host_check, .help = "The address to listen on."},
    {.key = "listenPort", FIXED(listen_port), .initial = "10911", .min = 3, .max = 65534,
     .help = "The port for clients. The port two below it serves all but pulls."},
    {.key = "brokerIP1", FIXED(advertised_address), .derived = "bindAddress, or an address of this machine",
     .check = host_check, .important = true, .help = "The address that routes and message ids give to clients."},
    {.key = "advertisedPort", FIXED(advertised_port), .derived = "listenPort", .min = 0, .max = 65534,
     .help = "The port that routes and message ids give to clients, behind NAT or in a container."},
    {.key = "embeddedNamesrvPort", FIXED(name_server_port), .initial = "9876", .min = 1, .max = 65535,
     .help = "With no name server given, the broker is its own, on this port."},
    {.key = "brokerPermission", LIVE(permission), .initial = "6", .min = 0, .max = PERM_ALL,
     .help = "4 allows pulls, 2 allows sends, 6 both."},
    {.key = "regionId", FIXED(region), .initial = "DefaultRegion", .check = check_label,
     .help = "The MSG_REGION property of every message."},
    {.key = "traceOn", LIVE(trace_on), .initial = "true", .help = "Whether clients that trace may trace sends to this broker."},

    {.key = "autoCreateTopicEnable", FIXED(creates_topics), .initial = "true", .important = true,
     .help = "Whether a send creates its topic."},
    {.key = "defaultTopicQueueNums", FIXED(template_queue_count), .initial = "8", .min = 1, .max = 65536,
     .help = "Most queues of a topic that a send creates."},
    {.key = "autoCreateSubscriptionGroup", LIVE(creates_groups), .initial = "true", .important = true,
     .help = "Whether a consumer creates its group."},
    {.key = "clusterTopicEnable", FIXED(cluster_topic), .initial = "true",
     .help = "Whether the topic named after the cluster can be used."},
    {.key = "brokerTopicEnable", FIXED(broker_topic), .initial = "true",
     .help = "Whether the topic named after the broker can be used."},
    {.key = "traceTopicEnable", FIXED(trace_topic), .initial = "false", .important = true,
     .help = "Whether this broker has the topic for message traces."},
    {.key = "msgTraceTopicName", FIXED(trace_topic_name), .initial = "RMQ_SYS_TRACE_TOPIC", .check = topic_name_check,
     .help = "The name of that topic."},
    {.key = "maxTopicCount", LIVE(topics_max), .initial = "200000", .min = 1, .max = 400000,
     .help = "Most topics, retry and dead-letter topics included."},
    {.key = "maxGroupCount", LIVE(groups_max), .initial = "100000", .min = 1, .max = 200000,
     .help = "Most subscription groups."},

    {.key = "enablePropertyFilter", LIVE(sql_filters), .initial = "false", .help = "Whether consumers may filter by SQL92."},
    {.key = "longPollingEnable", LIVE(long_polling), .initial = "true",
     .help = "Whether a pull that finds nothing waits as long as it asks to, up to 10 minutes."},
    {.key = "shortPollingTimeMills", LIVE(short_poll_ms), .initial = "1000", .unit = "ms",
     .help = "How long it waits otherwise."},
    {.key = "maxParkedPulls", LIVE(parked_pulls_max), .initial = "500000", .min = 1, .max = INT32_MAX,
     .help = "Most pulls that wait at one time."},
    {.key = "maxTransferCountOnMessageInMemory", LIVE(pull_count_max), .initial = "32", .min = 1, .max = INT32_MAX,
     .help = "Most messages in one answer to a pull."},
    {.key = "maxTransferBytesOnMessageInMemory", LIVE(pull_bytes_max), .initial = "262144", .min = 1, .max = INT32_MAX,
     .unit = "bytes", .help = "Most bytes of messages in one answer, up to 15 MiB. The first message always goes."},
    {.key = "slaveReadEnable", LIVE(slave_reads), .initial = "false",
     .help = "Whether a slave serves pulls, and a master sends slow consumers there."},
    {.key = "accessMessageInMemoryMaxRatio", LIVE(hot_memory_percent), .initial = "40", .min = 0, .max = 100, .unit = "%",
     .help = "A consumer is slow when it is further behind than this share of the machine's memory."},
    {.key = "youngQueueLogBytes", LIVE(young_queue_bytes), .initial = "4294967296", .unit = "bytes",
     .help = "A group with no offset starts a queue at 0 if its first message is this near the log's end. 0 turns that off."},
    {.key = "notifyConsumerIdsChangedEnable", LIVE(notifies_members), .initial = "true",
     .help = "Whether a group's members are told at once when one comes or goes."},
    {.key = "channelExpiredTimeout", FIXED(member_expiry_ms), .initial = "120000", .min = 1, .max = INT32_MAX, .unit = "ms",
     .help = "A client with no heartbeat for this long leaves its groups."},
    {.key = "flushConsumerOffsetInterval", LIVE(offset_save_ms), .initial = "5000", .min = 1, .max = INT32_MAX,
     .unit = "ms", .help = "How soon a changed consumer offset is on disk."},

    {.key = "maxRequestWaitMs", FIXED(queue_wait_ms), .initial = "10000", .min = 1, .max = INT32_MAX, .unit = "ms",
     .help = "A request that has waited this long to be run is answered \"busy\" instead."},
    POOL_SETTINGS("sendMessageThreadPoolNums", "sendThreadPoolQueueCapacity", send, "4", "10000", "sends that wait for the disk"),
    POOL_SETTINGS("pullMessageThreadPoolNums", "pullThreadPoolQueueCapacity", pull, "16", "100000", "pulls that wait for the disk"),
    POOL_SETTINGS("heartbeatThreadPoolNums", "heartbeatThreadPoolQueueCapacity", heartbeat, "4", "50000", "heartbeats"),
    POOL_SETTINGS("queryMessageThreadPoolNums", "queryThreadPoolQueueCapacity", query, "8", "20000", "look-ups"),
    POOL_SETTINGS("adminBrokerThreadPoolNums", "adminBrokerThreadPoolQueueCapacity", admin, "8", "10000", "administration"),
};
// clang-format on

const struct setting_table broker_settings = SETTING_TABLE("Broker", rows);

bool broker_config_complete(struct broker_config *config, struct settings *settings, struct error *err)
{
    char host_name[HOST_NAME_MAX + 1] = "broker", address[HOST_TEXT_BYTES];
    gethostname(host_name, sizeof host_name - 1);
    struct host host;
    bool binds_all = host_parse_ip(slice_of(config->bind_address), &host) && host_is_any(&host);
    if (binds_all && !settings_given(settings, "brokerIP1"))
        host = host_of_this_machine();
    if (!settings_derive(settings, "brokerName", err, "%s", host_name) ||
        !settings_derive(settings, "brokerIP1", err, "%s",
                         binds_all ? host_format_ip(&host, address) : config->bind_address) ||
        !settings_derive(settings, "advertisedPort", err, "%d", config->listen_port))
        return false;
    if (host_parse_ip(slice_of(config->advertised_address), &host) && host_is_any(&host))
        return settings_reject(settings, "brokerIP1", err,
                               "clients cannot connect to that; give this machine's address");
    if (config->advertised_port == 0)
        config->advertised_port = config->listen_port;
    return true;
}
