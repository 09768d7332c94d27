#include "broker/routing/topic_changes.h"

#include "common/base/memory.h"
#include "common/message/names.h"

struct topic_change {
    struct route_topic topic; /* Its name follows the struct. */
    int64_t serial;
    TAILQ_ENTRY(topic_change) link;
};

void topic_changes_init(struct topic_changes *changes)
{
    *changes = (struct topic_changes){0};
    TAILQ_INIT(&changes->newest_first);
}

void topic_changes_free(struct topic_changes *changes)
{
    TABLE_FOREACH(struct topic_change, change, &changes->by_name)
        free(change);
    table_free(&changes->by_name);
}

bool topic_changes_put(struct topic_changes *changes, const struct route_topic *topic, int64_t serial)
{
    /* The topic named after a broker may hold a blank. No client can use it, and it would break a compressed body. */
    if (topic->name.len == 0 || memchr(topic->name.data, ' ', topic->name.len))
        return false;
    struct topic_change *change = table_find(&changes->by_name, topic->name);
    if (change && route_topic_same_queues(&change->topic, topic))
        return false;
    if (change) {
        TAILQ_REMOVE(&changes->newest_first, change, link);
    } else {
        change = must_alloc(sizeof *change + topic->name.len);
        put_slice((uint8_t *)(change + 1), topic->name);
        must_succeed(table_insert(&changes->by_name, (struct slice){(uint8_t *)(change + 1), topic->name.len}, change));
    }
    change->topic = *topic;
    change->topic.name.data = (uint8_t *)(change + 1);
    change->serial = serial;
    TAILQ_INSERT_HEAD(&changes->newest_first, change, link);
    return true;
}

bool topic_changes_remove(struct topic_changes *changes, struct slice name)
{
    struct topic_change *change = table_remove(&changes->by_name, name);
    if (!change)
        return false;
    TAILQ_REMOVE(&changes->newest_first, change, link);
    free(change);
    return true;
}

void topic_changes_since(const struct topic_changes *changes, int64_t serial, int32_t permission,
                         struct register_body *out)
{
    *out = (struct register_body){0};
    const struct topic_change *change = TAILQ_FIRST(&changes->newest_first);
    for (; change && change->serial > serial; change = TAILQ_NEXT(change, link)) {
        out->topics = must_reserve(out->topics, &out->capacity, out->count + 1, sizeof *out->topics);
        out->topics[out->count] = change->topic;
        out->topics[out->count++].perm &= permission | ~(PERM_READ | PERM_WRITE);
        buffer_add(&out->names, change->topic.name);
    }
    must_succeed(!out->names.failed);
    for (size_t i = 0, offset = 0; i < out->count; offset += out->topics[i++].name.len)
        out->topics[i].name.data = out->names.data + offset;
}
