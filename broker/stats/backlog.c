#include "broker/stats/backlog.h"

struct backlog backlog_of(struct broker *broker, const struct offset_key *key)
{
    struct store_topic *topic = store_topic_find(broker->store, key->topic);
    struct backlog backlog = {.queue = topic ? store_queue_find(topic, key->queue_id) : NULL};
    if (key->group.len > 0) { /* Before the bounds, which a running consumer would otherwise overtake. */
        struct queue_progress progress = offsets_get(broker->offsets, key);
        backlog.committed = MAX(progress.committed, 0);
        backlog.pulled = MAX(progress.pulled, backlog.committed);
    }
    if (backlog.queue) {
        backlog.min = queue_min_offset(backlog.queue);
        backlog.max = queue_max_offset(backlog.queue);
    }
    return backlog;
}

int64_t backlog_store_ms(const struct backlog *backlog, int64_t offset)
{
    int64_t store_ms;
    struct error err;
    bool held = backlog->queue && offset >= backlog->min && offset < backlog->max;
    return held && queue_store_time(backlog->queue, offset, &store_ms, &err) ? store_ms : 0;
}
