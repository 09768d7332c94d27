/* The registration's copy of the topics, in the order of their last change: so what a name server still lacks is found
 * without looking at the rest.
 * Threads: the caller locks. */
#pragma once

#include <sys/queue.h>

#include "common/base/table.h"
#include "remoting/protocol/register.h"

struct topic_changes {
    struct table by_name;
    TAILQ_HEAD(, topic_change) newest_first;
};

void topic_changes_init(struct topic_changes *changes);
void topic_changes_free(struct topic_changes *changes);

/* Both return whether anything changed. `serial` grows from call to call. */
bool topic_changes_put(struct topic_changes *changes, const struct route_topic *topic, int64_t serial);
bool topic_changes_remove(struct topic_changes *changes, struct slice name);

/* Copies the topics changed after `serial` into `out`, for register_body_free, with the broker's permission applied. */
void topic_changes_since(const struct topic_changes *changes, int64_t serial, int32_t permission,
                         struct register_body *out);
