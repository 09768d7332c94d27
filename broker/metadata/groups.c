#include "broker/metadata/groups.h"

#include "broker/metadata/entry.h"
#include "common/base/memory.h"
#include "common/json/json.h"
#include "common/message/names.h"
#include "common/system/log.h"

static bool group_decode(json_t *entry, void *out, struct error *err)
{
    struct group_config *config = out;
    int32_t broker_id = 0, slow_broker_id = 0;
    entry_complete(entry, "attributes", json_object());
    entry_complete(entry, "consumeFromMinEnable", json_true());
    entry_complete(entry, "consumeMessageOrderly", json_false());
    entry_complete(entry, "consumeTimeoutMinute", json_integer(15));
    entry_complete(entry, "groupRetryPolicy", json_pack("{ss}", "type", "CUSTOMIZED"));
    bool ok = entry_take_int(entry, "brokerId", 0, INT32_MIN, INT32_MAX, &broker_id, err) &&
              entry_take_int(entry, "whichBrokerWhenConsumeSlowly", 1, INT32_MIN, INT32_MAX, &slow_broker_id, err) &&
              entry_take_int(entry, "retryQueueNums", 1, 0, QUEUE_ID_LIMIT, &config->retry_queue_count, err) &&
              entry_take_int(entry, "retryMaxTimes", 16, INT32_MIN, INT32_MAX, &config->retry_times_max, err) &&
              entry_take_int(entry, "groupSysFlag", 0, INT32_MIN, INT32_MAX, &config->sys_flag, err) &&
              entry_take_bool(entry, "consumeEnable", true, &config->may_consume, err) &&
              entry_take_bool(entry, "consumeBroadcastEnable", true, &config->may_broadcast, err) &&
              entry_take_bool(entry, "notifyConsumerIdsChangedEnable", true, &config->notifies_members, err);
    config->broker_id = broker_id;
    config->slow_broker_id = slow_broker_id;
    return ok;
}

static const struct catalog_type group_catalog = {
    .noun = "group",
    .limit_setting = "maxGroupCount",
    .loss = "the groups' settings",
    .file_name = "subscriptionGroup.json",
    .journal_name = "groups.journal",
    .table_key = "subscriptionGroupTable",
    .name_key = "groupName",
    .foreign_key = "forbiddenTable",
    .config_bytes = sizeof(struct group_config),
    .decode = group_decode,
};

static bool add_group(struct broker *broker, struct slice name, enum catalog_mode mode, struct error *err)
{
    json_t *entry = must(json_pack("{so}", "groupName", json_from_slice(name)));
    bool ok = catalog_set(broker->groups, &entry, 1, mode, err);
    json_decref(entry);
    return ok;
}

bool groups_open(struct broker *broker, struct error *err)
{
    struct catalog_options options = {.root_dir = broker->store_config.root_dir,
                                      .count_max = &broker->config.groups_max};
    if (!catalog_open(&group_catalog, &options, &broker->groups, err))
        return false;
    const struct slice built_in[] = {GROUP_TOOLS, GROUP_TRANSACTIONS, SLICE("SELF_TEST_C_GROUP")};
    for (size_t i = 0; i < ARRAY_LEN(built_in); i++)
        if (!catalog_find(broker->groups, built_in[i], NULL) && !add_group(broker, built_in[i], CATALOG_BUILT_IN, err))
            return false;
    return true;
}

bool groups_require(struct broker *broker, struct slice name, struct group_config *config, struct error *err)
{
    return catalog_find(broker->groups, name, config) ||
           error_refuse(err, RESP_GROUP_NOT_EXIST, "group \"%s\" does not exist on %s; create it with updateSubGroup",
                        PRINTABLE(name), broker->config.broker_name);
}

bool groups_ensure(struct broker *broker, struct slice name, struct group_config *config, struct error *err)
{
    if (catalog_find(broker->groups, name, config))
        return true;
    if (broker->config.creates_groups || slice_starts_with(name, SLICE("CID_RMQ_SYS_"))) {
        if (!group_name_check(name, err) || !add_group(broker, name, CATALOG_IMPLIED, err))
            return error_refuse(err, RESP_GROUP_NOT_EXIST, "%s", err->text);
        log_info("created group %.*s on first use", SLICE_ARGS(name));
    }
    return groups_require(broker, name, config, err);
}
