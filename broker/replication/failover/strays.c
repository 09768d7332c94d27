#include "broker/replication/failover/strays.h"

#include "broker/metadata/topics.h"
#include "common/base/text.h"
#include "common/message/names.h"
#include "common/system/log.h"

static void adopt(void *context, struct slice name)
{
    struct broker *broker = context;
    struct store_topic *topic = store_topic_find(broker->store, name);
    if (!topic || topic_is_system(name) || catalog_find(broker->topics, name, NULL))
        return;
    int32_t queue_count = 1;
    for (int32_t id = 1; id < QUEUE_ID_LIMIT; id++)
        queue_count = store_queue_find(topic, id) ? id + 1 : queue_count;
    json_t *entry = topic_entry(name, &(struct topic_config){.read_queue_count = queue_count,
                                                             .write_queue_count = queue_count,
                                                             .perm = PERM_READ | PERM_WRITE});
    struct error err;
    if (catalog_set(broker->topics, &entry, 1, CATALOG_IF_ABSENT, &err))
        log_warn("created topic %s with %d queues: its messages had come from the last master, but not its settings",
                 PRINTABLE(name), queue_count);
    else
        log_error("the messages of %s are stored, but the topic cannot be created: %s", PRINTABLE(name), err.text);
    json_decref(entry);
}

void strays_adopt(struct broker *broker)
{
    store_each_topic(broker->store, adopt, broker);
}
