/* Topics: their settings, the built-in ones, and creating one on demand. broker->topics is their catalog.
 * Threads: any. Creating waits for the disk and for the name servers, so not on a selector. */
#pragma once

#include "broker/broker.h"
#include "broker/metadata/catalog.h"

enum {
    TOPIC_QUEUES_MAX = QUEUE_ID_LIMIT
};

struct topic_config {
    int32_t read_queue_count, write_queue_count, perm, sys_flag;
    bool is_ordered;
};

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

/* Waits, for a bounded time, until the name servers have been told of every change so far. */
void topics_wait_routed(struct broker *broker);

/* Whether an operator may not set or delete it. */
bool topics_is_reserved(const struct broker *broker, struct slice name);

request_handler handle_set_topic;
