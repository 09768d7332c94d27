#include "broker/metadata/topics.h"

#include <stdio.h>

#include "broker/metadata/entry.h"
#include "broker/routing/routing.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "store/delay_levels.h"

enum {
    WRITE_GRACE_MS = 60000,
    CLUSTER_TOPIC_QUEUES = 16,
    BENCHMARK_QUEUES = 1024,
    READ_WRITE = PERM_READ | PERM_WRITE
};

int64_t write_deadline_ms(int32_t perm, int64_t previous_deadline_ms)
{
    if (perm & PERM_WRITE)
        return INT64_MAX;
    return previous_deadline_ms == INT64_MAX ? clock_monotonic_ms() + WRITE_GRACE_MS : previous_deadline_ms;
}

static bool topic_decode(json_t *entry, void *out, struct error *err)
{
    struct topic_config *config = out;
    entry_complete(entry, "attributes", json_object());
    entry_complete(entry, "topicFilterType", json_string("SINGLE_TAG"));
    if (!entry_take_int(entry, "readQueueNums", 16, 0, QUEUE_ID_LIMIT, &config->read_queue_count, err) ||
        !entry_take_int(entry, "writeQueueNums", 16, 0, QUEUE_ID_LIMIT, &config->write_queue_count, err) ||
        !entry_take_int(entry, "perm", READ_WRITE, 0, PERM_ALL, &config->perm, err) ||
        !entry_take_int(entry, "topicSysFlag", 0, INT32_MIN, INT32_MAX, &config->sys_flag, err) ||
        !entry_take_bool(entry, "order", false, &config->is_ordered, err))
        return false;
    config->writable_until_ms = write_deadline_ms(config->perm, config->writable_until_ms);
    return true;
}

static const struct catalog_type topic_catalog = {
    .noun = "topic",
    .limit_setting = "maxTopicCount",
    .loss = "the topics' settings (their messages stay)",
    .file_name = "topics.json",
    .journal_name = "topics.journal",
    .table_key = "topicConfigTable",
    .name_key = "topicName",
    .config_bytes = sizeof(struct topic_config),
    .decode = topic_decode,
};

json_t *topic_entry(struct slice name, const struct topic_config *config)
{
    return must(json_pack("{s{} sb si si ss so si si}", "attributes", "order", config->is_ordered, "perm", config->perm,
                          "readQueueNums", config->read_queue_count, "topicFilterType", "SINGLE_TAG", "topicName",
                          json_from_slice(name), "topicSysFlag", config->sys_flag, "writeQueueNums",
                          config->write_queue_count));
}

static bool set_topic(struct broker *broker, struct slice name, const struct topic_config *config,
                      enum catalog_mode mode, struct error *err)
{
    json_t *entry = topic_entry(name, config);
    bool ok = catalog_set(broker->topics, &entry, 1, mode, err);
    json_decref(entry);
    return ok;
}

/* The settings decide the reserved topics anew at each start. The others are only added. */
static bool add_built_in(struct broker *broker, struct slice name, int32_t queue_count, int32_t perm, struct error *err)
{
    if (!topics_is_reserved(broker, name) && catalog_find(broker->topics, name, NULL))
        return true;
    struct topic_config config = {.read_queue_count = queue_count, .write_queue_count = queue_count, .perm = perm};
    return set_topic(broker, name, &config, CATALOG_BUILT_IN, err);
}

static bool add_built_ins(struct broker *broker, struct error *err)
{
    const struct broker_config *config = &broker->config;
    struct delay_levels levels;
    if (!delay_levels_parse(slice_of(broker->store_config.delay_levels), &levels, err))
        return false;
    struct name_buffer room;
    const struct {
        struct slice name;
        int32_t queue_count, perm;
        bool is_wanted;
    } topics[] = {
        {TOPIC_TEMPLATE, config->template_queue_count, READ_WRITE | PERM_INHERIT, config->creates_topics},
        {slice_of(config->cluster_name), CLUSTER_TOPIC_QUEUES, PERM_INHERIT | (config->cluster_topic ? READ_WRITE : 0),
         true},
        {slice_of(config->broker_name), 1, PERM_INHERIT | (config->broker_topic ? READ_WRITE : 0), true},
        {name_join(&room, slice_of(config->cluster_name), SLICE("_REPLY_TOPIC")), 1, READ_WRITE, true},
        {slice_of(config->trace_topic_name), 1, READ_WRITE, config->trace_topic},
        {TOPIC_SCHEDULE, levels.count, READ_WRITE, true},
        {TOPIC_BENCHMARK, BENCHMARK_QUEUES, READ_WRITE, true},
        {TOPIC_TIMER, 1, READ_WRITE, true},
        {TOPIC_HALF, 1, READ_WRITE, true},
        {TOPIC_HALF_OP, 1, READ_WRITE, true},
        {TOPIC_SELF_TEST, 1, READ_WRITE, true},
        {TOPIC_OFFSET_MOVED, 1, READ_WRITE, true},
    };
    for (size_t i = 0; i < ARRAY_LEN(topics); i++)
        if (topics[i].is_wanted && !add_built_in(broker, topics[i].name, topics[i].queue_count, topics[i].perm, err))
            return false;
    return config->creates_topics || catalog_remove(broker->topics, TOPIC_TEMPLATE, err);
}

static void route_change(void *broker, struct slice name)
{
    routing_update_topic(broker, name);
}

static void warn_if_undefined(void *context, struct slice name)
{
    struct broker *broker = context;
    if (!topic_is_system(name) && !catalog_find(broker->topics, name, NULL))
        log_warn("the store has messages of %s, which config/topics.json does not list; no consumer gets them until "
                 "updateTopic creates it",
                 PRINTABLE(name));
}

bool topics_open(struct broker *broker, struct error *err)
{
    struct catalog_options options = {.root_dir = broker->store_config.root_dir,
                                      .count_max = &broker->config.topics_max,
                                      .on_change = route_change,
                                      .context = broker};
    if (!catalog_open(&topic_catalog, &options, &broker->topics, err) || !add_built_ins(broker, err))
        return false;
    store_each_topic(broker->store, warn_if_undefined, broker);
    return true;
}

bool topics_require(struct broker *broker, struct slice name, struct topic_config *config, struct error *err)
{
    return catalog_find(broker->topics, name, config) ||
           error_refuse(err, RESP_TOPIC_NOT_EXIST, "topic \"%s\" does not exist on %s; create it with updateTopic",
                        PRINTABLE(name), broker->config.broker_name);
}

static bool add_topic(struct broker *broker, struct slice name, const struct topic_config *config, struct error *err)
{
    if (!topic_name_check(name, err) || !set_topic(broker, name, config, CATALOG_IF_ABSENT, err))
        return false;
    log_info("created topic %.*s on first use, with %d queues", SLICE_ARGS(name), config->write_queue_count);
    return true;
}

static struct topic_config config_for_group(int32_t queue_count)
{
    return (struct topic_config){.read_queue_count = queue_count, .write_queue_count = queue_count, .perm = READ_WRITE};
}

bool topics_add_for_group(struct broker *broker, struct slice name, int32_t queue_count, struct error *err)
{
    struct topic_config config = config_for_group(queue_count);
    return catalog_find(broker->topics, name, NULL) || add_topic(broker, name, &config, err);
}

bool topics_ensure(struct broker *broker, struct slice name, struct topic_config *config, struct error *err)
{
    if (catalog_find(broker->topics, name, config))
        return true;
    if (!add_topic(broker, name, config, err))
        return false;
    routing_wait(broker);
    return topics_require(broker, name, config, err);
}

bool topics_ensure_for_group(struct broker *broker, struct slice name, int32_t queue_count, struct topic_config *config,
                             struct error *err)
{
    *config = config_for_group(queue_count);
    return topics_ensure(broker, name, config, err);
}

bool topics_is_reserved(const struct broker *broker, struct slice name)
{
    return (topic_is_system(name) && !slice_equal(name, TOPIC_TRACE)) ||
           slice_equal(name, slice_of(broker->config.cluster_name)) ||
           slice_equal(name, slice_of(broker->config.broker_name));
}
