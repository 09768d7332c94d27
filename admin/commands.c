/* Every group of commands, in the order of the help. */
#include "admin/cli/run.h"

extern const struct command_group topic_inspect_commands;
extern const struct command_group topic_change_commands;
extern const struct command_group progress_commands;
extern const struct command_group client_commands;
extern const struct command_group group_commands;
extern const struct command_group offset_commands;
extern const struct command_group snapshot_commands;
extern const struct command_group broker_commands;
extern const struct command_group settings_commands;
extern const struct command_group user_commands;
extern const struct command_group acl_commands;
extern const struct command_group bench_commands;
extern const struct command_group manual_commands;

const struct command_group *const command_groups[] = {
    &topic_inspect_commands, &topic_change_commands, &progress_commands, &client_commands, &group_commands,
};

const struct flag common_flags[] = {
    {'n', "namesrvAddr", FLAG_TEXT, "Name servers, separated by ';'. Default: $NAMESRV_ADDR.", .value = "HOST:PORT"},
    {0, "json", FLAG_SWITCH, .help = "Print standard JSON; a command that streams prints one object a line."},
    {0, "timeout", FLAG_DURATION, "How long to wait for each answer.", .initial = "5s", .min = 1},
    {0, "credentials", FLAG_PATH, .help = "A file with the lines accessKey: and secretKey:, as mqadmin's tools.yml."},
    {0, "accessKey", FLAG_TEXT, "The user to sign requests as. Default: $ROCKETMQ_ACCESS_KEY.", .value = "NAME"},
    {0, "secretKey", FLAG_TEXT, "Its secret, which ps can show. Default: $ROCKETMQ_SECRET_KEY.", .value = "SECRET"},
    {0, "tls", FLAG_SWITCH, .help = "Connect with TLS, and verify the servers."},
    {'D', "define", FLAG_TEXT, "A TLS setting, such as tls.client.trustCertPath=ca.pem; may be repeated.",
     .value = "KEY=VALUE", .repeatable = true},
    {'h', "help", FLAG_SWITCH, .help = "Show the help."},
    {0},
};

const struct missing_commands missing_commands[] = {
    {"setConsumeMode exportPopRecord", "rmq has no POP consumption"},
    {"updateStaticTopic remappingStaticTopic", "rmq has no static topics"},
    {"getControllerMetaData getControllerConfig updateControllerConfig getSyncStateSet electMaster cleanBrokerMetadata "
     "getBrokerEpoch resetMasterFlushOffset",
     "rmq has no controller; its brokers fail over through etcd"},
    {"addBroker removeBroker", "rmq has no broker container; run one rmq-broker for each broker"},
    {"checkRocksdbCqWriteProgress switchTimerEngine rocksDBConfigToJson exportMetadataInRocksDB",
     "rmq uses no RocksDB"},
    {"dumpCompactionLog", "rmq has no compacted topics"},
    {"updateColdDataFlowCtrGroupConfig removeColdDataFlowCtrGroupConfig getColdDataFlowCtrInfo "
     "setCommitLogReadAheadMode",
     "rmq has no flow control for cold data"},
    {"getBrokerLiteInfo getParentTopicInfo getLiteTopicInfo getLiteClientInfo getLiteGroupInfo triggerLiteDispatch",
     "rmq has no lite topics"},
    {"updateAclConfig deleteAclConfig deleteAccessConfig clusterAclConfigVersion updateGlobalWhiteAddr getAclConfig "
     "getAccessConfigSubCommand",
     "edit plain_acl.yml, which the broker reloads, or use createUser and createAcl"},
    {0},
};
