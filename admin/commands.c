/* Every group of commands, in the order of the help. */
#include "admin/cli/run.h"

extern const struct command_group top_commands;
extern const struct command_group doctor_commands;
extern const struct command_group topic_inspect_commands;
extern const struct command_group topic_change_commands;
extern const struct command_group allocate_commands;
extern const struct command_group progress_commands;
extern const struct command_group client_commands;
extern const struct command_group group_commands;
extern const struct command_group offset_commands;
extern const struct command_group send_commands;
extern const struct command_group read_commands;
extern const struct command_group query_commands;
extern const struct command_group dead_letter_commands;
extern const struct command_group transfer_commands;
extern const struct command_group snapshot_commands;
extern const struct command_group broker_commands;
extern const struct command_group failover_commands;
extern const struct command_group settings_commands;
extern const struct command_group user_commands;
extern const struct command_group acl_commands;
extern const struct command_group user_export_commands;
extern const struct command_group store_commands;
extern const struct command_group timing_commands;
extern const struct command_group bench_commands;
extern const struct command_group manual_commands;

// clang-format off
const struct command_group *const command_groups[] = {
    &top_commands,
    &doctor_commands,
    &topic_inspect_commands,
    &topic_change_commands,
    &allocate_commands,
    &progress_commands,
    &client_commands,
    &group_commands,
    &offset_commands,
    &send_commands,
    &read_commands,
    &query_commands,
    &dead_letter_commands,
    &transfer_commands,
    &snapshot_commands,
    &broker_commands,
    &failover_commands,
    &settings_commands,
    &user_commands,
    &acl_commands,
    &user_export_commands,
    &store_commands,
    &timing_commands,
    &bench_commands,
    &manual_commands,
    NULL,
};
// clang-format on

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
