/* The broker: the parts that every handler works with, and the hooks by which modules join in.
 * Threads: the members are set before requests arrive and then only read, unless they are atomic. */
#pragma once

#include "broker/settings/config.h"
#include "common/message/unique_key.h"
#include "remoting/net/call.h"
#include "remoting/net/dispatcher.h"
#include "remoting/server_config.h"
#include "store/store.h"

/* Each kind of slow work has its own pool, so that none can starve another. */
enum broker_pool {
    POOL_SEND = POOL_INLINE + 1,
    POOL_PULL,
    POOL_HEARTBEAT,
    POOL_QUERY,
    POOL_ADMIN,
    POOL_COUNT
};

/* What a request needs when access control is on. The topic and group are those that the request names. */
enum permission {
    NEEDS_ADMINISTRATOR, /* First, so that a row that names none admits nobody else. */
    NEEDS_SEND,          /* Publish to the topic; for a retry topic, subscribe as its group. */
    NEEDS_REPLY,
    NEEDS_PUBLISH,
    NEEDS_SUBSCRIBE, /* To the topic, as the group. */
    NEEDS_SUBSCRIBE_GROUP,
    NEEDS_SUBSCRIBE_HEARTBEAT, /* As each group of the body, to each of its topics. */
    NEEDS_SUBSCRIBE_BODY,      /* As the body's group, to the body's topics. */
    NEEDS_READ_TOPIC,          /* Subscribe or get. */
    NEEDS_READ_GROUP,
    NEEDS_READ_BOTH,
    NEEDS_READ_RECORD, /* The handler finds a record by its offset, and asks broker_may_read. */
    NEEDS_COMMIT,      /* Subscribe or update, on the topic and the group. */
    NEEDS_GET_TOPIC,
    NEEDS_GET_GROUP,
    NEEDS_GET_BOTH,
    NEEDS_UPDATE_BOTH,
    NEEDS_CREATE_TOPIC,
    NEEDS_DELETE_TOPIC,
    NEEDS_DELETE_GROUP,
    NEEDS_GET_CLUSTER,
    NEEDS_UPDATE_CLUSTER,
};

/* Watchers below this are the selectors'. */
enum {
    WATCHER_FIRST_MODULE = SELECTORS_MAX
};

struct broker;
struct diversion;

/* A module sets its hooks in `create`. Those that are NULL are skipped. None may block unless it is told that it may.
 */
struct broker_hooks {
    /* Delivery: see send/send.h. */
    enum store_status (*divert)(struct broker *broker, struct diversion *diversion, enum store_wait wait,
                                struct error *err);
    void (*on_queue_ready)(struct broker *broker, struct queue *queue, uint64_t watchers);
    bool (*before_expiry)(struct broker *broker, int64_t log_offset, struct error *err); /* See store_listener. */

    /* Access control. */
    bool (*authorize)(struct broker *broker, struct request *request, struct error *err);
    bool (*authorize_read)(struct broker *broker, const struct request *request, struct slice topic, struct error *err);
    void (*before_call)(struct broker *broker, const struct frame *request, struct fields *added);

    /* Statistics. */
    void (*on_stored)(struct broker *broker, const struct append *appends, size_t count);
    void (*on_pulled)(struct broker *broker, struct slice group, struct slice topic, size_t count, size_t bytes);
    void (*on_answered)(struct broker *broker, const struct request *request, int32_t response_code);

    /* Replication: whether enough replicas follow for a write to be accepted. */
    bool (*check_replicas)(struct broker *broker, struct error *err);
    /* A name server has said where the master is; both are empty if there is none. On the registration's thread. */
    void (*on_master_found)(struct broker *broker, struct slice address, struct slice ha_address);
};

struct broker {
    struct broker_config config;
    struct store_config store_config;
    struct settings *settings;
    struct host advertised; /* The store host of every record. */
    int64_t started_ms;     /* Wall clock. */
    int64_t memory_bytes;
    _Atomic int64_t writable_until_ms; /* Follows brokerPermission; see write_deadline_ms. */

    struct store *store;
    struct endpoint *endpoint;
    struct dispatcher *dispatcher;
    struct pool *pools[POOL_COUNT];
    struct routing *routing;
    struct server_config server_config;
    struct endpoint_options network; /* What the settings say: TLS and bounds. No hooks. */
    struct unique_keys unique_keys;
    struct filter_cache *filters;

    struct catalog *topics, *groups;
    struct offsets *offsets;
    struct members *members;
    struct role *role;

    /* One of each for every selector. */
    struct send_batch *send_batches[SELECTORS_MAX];
    struct settling *settling[SELECTORS_MAX];
    struct parked *parked[SELECTORS_MAX];

    /* The modules' own state. */
    struct delivery *delivery;
    struct messaging *messaging;
    struct stats *stats;
    struct replication *replication;
    struct access *access;
    struct broker_hooks hooks;
};

/* For NEEDS_READ_RECORD: whether the sender of `request` may see messages of `topic`. */
MUST_CHECK static inline bool broker_may_read(struct broker *broker, const struct request *request, struct slice topic,
                                              struct error *err)
{
    return !broker->hooks.authorize_read || broker->hooks.authorize_read(broker, request, topic, err);
}
