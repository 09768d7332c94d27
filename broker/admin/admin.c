#include "broker/admin/admin.h"

#include "broker/admin/handlers.h"

// clang-format off
static const struct request_type requests[] = {
    {REQ_ALL_TOPICS,           "get_all_topic_config",              handle_all_topics,           POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_GET_TOPIC,            "get_topic_config",                  handle_get_topic,            POOL_ADMIN, NEEDS_GET_TOPIC},
    {REQ_BROKER_SYSTEM_TOPICS, "get_system_topic_list_from_broker", handle_system_topics,        POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_DELETE_TOPIC,         "delete_topic_in_broker",            handle_delete_topic,         POOL_ADMIN, NEEDS_DELETE_TOPIC},
    {REQ_CLEAN_UNUSED_TOPICS,  "clean_unused_topic",                handle_clean_unused_topics,  POOL_ADMIN, NEEDS_UPDATE_CLUSTER},
    {REQ_CLEAN_EXPIRED_QUEUES, "clean_expired_consumequeue",        handle_expire_now,           POOL_ADMIN, NEEDS_UPDATE_CLUSTER},
    {REQ_DELETE_EXPIRED_LOG,   "delete_expired_commitlog",          handle_expire_now,           POOL_ADMIN, NEEDS_UPDATE_CLUSTER},

    {REQ_ALL_GROUPS,           "get_all_subscriptiongroup_config",  handle_all_groups,           POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_GET_GROUP,            "get_subscriptiongroup_config",      handle_get_group,            POOL_ADMIN, NEEDS_GET_GROUP},
    {REQ_SET_GROUP,            "update_and_create_subscriptiongroup", handle_set_groups,         POOL_ADMIN, NEEDS_UPDATE_CLUSTER},
    {REQ_SET_GROUPS,           "update_and_create_subscriptiongroup_list", handle_set_groups,    POOL_ADMIN, NEEDS_UPDATE_CLUSTER},
    {REQ_DELETE_GROUP,         "delete_subscriptiongroup",          handle_delete_group,         POOL_ADMIN, NEEDS_DELETE_GROUP},
    {REQ_ALL_REQUEST_MODES,    "get_all_message_request_mode",      handle_request_modes,        POOL_ADMIN, NEEDS_GET_CLUSTER},

    {REQ_TOPIC_STATS,          "get_topic_stats_info",              handle_topic_stats,          POOL_ADMIN, NEEDS_GET_TOPIC},
    {REQ_TOPIC_GROUPS,         "query_topic_consume_by_who",        handle_topic_groups,         POOL_ADMIN, NEEDS_GET_TOPIC},
    {REQ_QUEUE_ENTRIES,        "query_consume_queue",               handle_queue_entries,        POOL_ADMIN, NEEDS_GET_BOTH},
    {REQ_CONSUME_STATS,        "get_consume_stats",                 handle_consume_stats,        POOL_ADMIN, NEEDS_GET_BOTH},
    {REQ_CONSUME_TIME_SPAN,    "query_consume_time_span",           handle_time_spans,           POOL_ADMIN, NEEDS_GET_BOTH},
    {REQ_BROKER_CONSUME_STATS, "get_broker_consume_stats",          handle_broker_consume_stats, POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_ALL_CONSUMER_OFFSETS, "get_all_consumer_offset",           handle_all_offsets,          POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_CLONE_GROUP_OFFSETS,  "clone_group_offset",                handle_clone_offsets,        POOL_ADMIN, NEEDS_UPDATE_CLUSTER},

    {REQ_CONSUMER_CONNECTIONS, "get_consumer_connection_list",      handle_consumer_connections, POOL_ADMIN, NEEDS_GET_GROUP},
    {REQ_PRODUCER_CONNECTIONS, "get_producer_connection_list",      handle_producer_connections, POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_ALL_PRODUCERS,        "get_all_producer_info",             handle_all_producers,        POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_CONSUMER_RUNNING_INFO, "get_consumer_running_info",        handle_running_info,         POOL_ADMIN, NEEDS_GET_GROUP},
    {REQ_CONSUME_DIRECTLY,     "consume_message_directly",          handle_consume_directly,     POOL_ADMIN, NEEDS_SUBSCRIBE},
    {REQ_CONSUMER_STATUS,      "invoke_broker_to_get_consumer_status", handle_consumer_status,   POOL_ADMIN, NEEDS_GET_BOTH},

    {REQ_RUNTIME_INFO,         "get_broker_runtime_info",           handle_runtime_info,         POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_STATS_DATA,           "view_broker_stats_data",            handle_stats_data,           POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_GET_BROKER_CONFIG,    "get_broker_config",                 handle_get_settings,         POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_SET_BROKER_CONFIG,    "update_broker_config",              handle_set_settings,         POOL_ADMIN, NEEDS_ADMINISTRATOR},
};
// clang-format on

const struct broker_module admin_module = {.requests = requests, .request_count = ARRAY_LEN(requests)};
