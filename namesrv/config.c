/* The name server's settings. */
#include "common/system/address.h"
#include "namesrv/namesrv.h"

// clang-format off
static const struct setting rows[] = {
    {.key = "bindAddress", FIELD(struct namesrv_config, bind_address), .initial = "127.0.0.1", .important = true,
     .derived = "`0.0.0.0` with a settings file, else `127.0.0.1`", .check = host_check,
     .help = "The local address to listen on."},
    {.key = "listenPort", FIELD(struct namesrv_config, port), .initial = "9876", .max = 65535, .important = true,
     .help = "The port for clients, brokers and tools. 0 takes a free one, which the start line names."},
    {.key = "kvConfigPath", FIELD(struct namesrv_config, kv_path), .initial = "~/namesrv/kvConfig.json", .path = true,
     .important = true, .help = "The file of the KV table, which is all that a name server stores."},
    {.key = "orderMessageEnable", LIVE_FIELD(struct namesrv_config, order_routes), .important = true,
     .help = "Routes carry a topic's entry in the KV namespace ORDER_TOPIC_CONFIG, which fixes its list of queues."},
    {.key = "returnOrderTopicConfigToBroker", LIVE_FIELD(struct namesrv_config, order_answers), .initial = "true",
     .help = "Tells a registering broker which topics are order topics."},
    {.key = "enableAllTopicList", LIVE_FIELD(struct namesrv_config, list_all_topics), .initial = "true",
     .help = "Serves the list of all topics."},
    {.key = "enableTopicList", LIVE_FIELD(struct namesrv_config, list_topics), .initial = "true",
     .help = "Serves the list of one cluster's topics."},
    {.key = "deleteTopicWithBrokerRegistration", LIVE_FIELD(struct namesrv_config, prune_topics),
     .help = "A topic leaves a Java master's routes once its registration lacks it. For rmq-broker that always holds."},
};

/* RocketMQ 5.5.0's other keys. */
static const char *const defaults[] = {
    "clientRequestThreadPoolNums=8", "clientRequestThreadPoolQueueCapacity=50000", "clusterTest=false",
    "configBlackList", "configStorePath", "defaultThreadPoolNums=16", "defaultThreadPoolQueueCapacity=10000",
    "enableShutdownGracefully=false", "needWaitForService=false", "notifyMinBrokerIdChanged=false", "productEnvName",
    "rocketmqHome", "scanNotActiveBrokerInterval=5000", "serverAsyncSemaphoreValue=64",
    "serverCallbackExecutorThreads=0", "serverNettyWorkerGroupEnable=true", "serverOnewaySemaphoreValue=256",
    "serverPooledByteBufAllocatorEnable=true", "serverSocketBacklog=1024", "serverSocketRcvBufSize=0",
    "serverSocketSndBufSize=0", "serverWorkerThreads=8", "shutdownWaitTimeSeconds=30", "supportActingMaster=false",
    "unRegisterBrokerQueueCapacity=3000", "useEpollNativeSelector=false", "waitSecondsForService=45",
    "writeBufferHighWaterMark=0", "writeBufferLowWaterMark=0",
};
// clang-format on

static const struct refused_key refused[] = {
    {"enableControllerInNamesrv", "false", "RocketMQ's controller is not supported, so nothing would fail over"},
};

const struct setting_table namesrv_settings = SETTING_TABLE("Name server", rows);
const struct known_keys namesrv_known_keys = {defaults, ARRAY_LEN(defaults), refused, ARRAY_LEN(refused)};
