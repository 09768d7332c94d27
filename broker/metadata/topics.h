/* Topics: their settings, the built-in ones, and creating one on demand. broker->topics is their catalog.
 * Threads: any. Creating waits for the disk and for the name servers, so not on a selector. */
#pragma once

#include "broker/broker.h"
#include "broker/metadata/catalog.h"

struct topic_config {
    int32_t read_queue_count, write_queue_count, perm, sys_flag;
    bool is_ordered;
    int64_t writable_until_ms; /* Monotonic; see write_deadline_ms. */
};

/* Producers learn from their routes, every 30 s, that a topic or a broker is no longer writable. Their sends are
 * accepted for a minute more, so that draining a broker fails none. Returns the end of that time. */
int64_t write_deadline_ms(int32_t perm, int64_t previous_deadline_ms);

MUST_CHECK bool topics_open(struct broker *broker, struct error *err);

/* Fails with RESP_TOPIC_NOT_EXIST. `config` may be NULL. */
MUST_CHECK bool topics_require(struct broker *broker, struct slice name, struct topic_config *config,
                               struct error *err);

/* A catalog entry, for catalog_set. */
json_t *topic_entry(struct slice name, const struct topic_config *config);

/* Creates the topic from `*config` if it is absent, and then waits until it is routed. Leaves its settings there. */
MUST_CHECK bool topics_ensure(struct broker *broker, struct slice name, struct topic_config *config, struct error *err);

/* As topics_ensure, for the group's retry or dead-letter topic. */
MUST_CHECK bool topics_ensure_for_group(struct broker *broker, struct slice name, int32_t queue_count,
                                        struct topic_config *config, struct error *err);

/* The same without the wait, so that one routing_wait can serve many topics. */
MUST_CHECK bool topics_add_for_group(struct broker *broker, struct slice name, int32_t queue_count, struct error *err);

/* Whether an operator may not set or delete it. */
bool topics_is_reserved(const struct broker *broker, struct slice name);
