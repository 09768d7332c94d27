/* What a cluster knows of topics and groups: definitions, queues and progress.
 * Ownership: what is given out belongs to the caller. */
#pragma once

#include "admin/cluster/brokers.h"

#define TOPIC_FLAG                                                                           \
    {                                                                                        \
        't', "topic", FLAG_TOPIC, .help = "The topic.", .required = true, .positional = true \
    }
#define GROUP_FLAG(name)                                                                           \
    {                                                                                              \
        'g', name, FLAG_GROUP, .help = "The consumer group.", .required = true, .positional = true \
    }

/* mqadmin uses it to route light message queues, which are not topics. */
#define UNUSED_CLUSTER_FLAG                                                              \
    {                                                                                    \
        'c', "cluster", FLAG_TEXT, .help = "Accepted for mqadmin's sake; has no effect." \
    }

/* Sorted names. */
MUST_CHECK bool topic_names(struct run *run, const char *namesrv, json_t **names, struct error *err);

/* RocketMQ's route. An unknown topic fails with ERR_NOT_FOUND and a suggestion. */
MUST_CHECK bool topic_route(struct run *run, const char *topic, json_t **route, struct error *err);

/* One broker's definition of a topic, or NULL if it has none. */
MUST_CHECK bool topic_definition(struct run *run, const char *address, const char *topic, json_t **definition,
                                 struct error *err);

enum catalog_scope {
    WITH_SYSTEM,
    WITH_RETRIES, /* The user's topics, and retry and dead-letter ones. */
    USER_ONLY
};

/* One broker's definitions, by name. */
MUST_CHECK bool topic_definitions(struct run *run, const char *address, enum catalog_scope scope, json_t **by_name,
                                  struct error *err);
MUST_CHECK bool group_definitions(struct run *run, const char *address, enum catalog_scope scope, json_t **by_name,
                                  struct error *err);

/* Fails with ERR_NOT_FOUND and a suggestion if the brokers say that they have no such group. */
MUST_CHECK bool group_check_exists(struct run *run, const json_t *brokers, const char *group, struct error *err);

/* Appends a row with `topic`, `broker` and `queueId` for each key of a table of queues, and calls `fill` on it. */
void queue_rows_add(json_t *rows, json_t *table, void (*fill)(json_t *row, const json_t *value));

/* A text that tells queue rows apart. Lives to the end of the enclosing block. */
#define QUEUE_KEY(row) \
    SENTENCE("%s %s %lld", text_in(row, "topic"), text_in(row, "broker"), (long long)int_in(row, "queueId"))

/* Appends a queue row with `minOffset`, `maxOffset`, `messages` and `lastStored` for each queue. */
MUST_CHECK bool topic_queues(struct run *run, const char *address, const char *topic, json_t *rows, struct error *err);

/* Progress is a queue row with `group`, `brokerOffset`, `consumerOffset`, `lag`, `inFlight` and `lastConsumed`, the
 * store time of the last message consumed. A group's messages a second are added to `rates` under its name, if `rates`
 * is not NULL. `topic` may be NULL. */
MUST_CHECK bool group_progress(struct run *run, const char *address, const char *group, const char *topic, json_t *rows,
                               json_t *rates, struct error *err);
MUST_CHECK bool broker_progress(struct run *run, const char *address, json_t *rows, json_t *rates, struct error *err);

/* Sums progress by group and topic, into an object of rows with `group`, `topic`, `lag` and both offsets. */
json_t *progress_totals(const json_t *rows);

/* The answer to request 203, or NULL while the group has no member on this broker. */
MUST_CHECK bool group_members(struct run *run, const char *address, const char *group, json_t **members,
                              struct error *err);

/* The same from the first of `brokers` that has members, with that broker's `address` added. */
MUST_CHECK bool group_members_anywhere(struct run *run, const json_t *brokers, const char *group, json_t **members,
                                       struct error *err);

/* The answer to request 307. */
MUST_CHECK bool member_report(struct run *run, const char *address, const char *group, const char *client_id,
                              bool with_stacks, json_t **report, struct error *err);

/* The queue rows of such a report, with `commitOffset`, `heldMessages`, `locked`, `dropped`, `lastPull` and
 * `lastConsume`. */
json_t *member_queues(const json_t *report);

/* "push" or "pull", from the answer to request 203. */
const char *consume_type(const json_t *members);

/* A row with `clientId`, `address`, `language` and `version`, from a connection in any answer. */
json_t *client_row(const json_t *connection);

/* "RW", "R-", "-W" or "--". */
const char *permission_text(int64_t perm);
