/* The core's requests, and the list of modules. */
#include "broker/access/access.h"
#include "broker/admin/admin.h"
#include "broker/clients/requests.h"
#include "broker/delivery/delivery.h"
#include "broker/messaging/messaging.h"
#include "broker/metadata/topic_requests.h"
#include "broker/module.h"
#include "broker/pull/pull.h"
#include "broker/replication/replication.h"
#include "broker/send/send.h"
#include "broker/stats/stats.h"

// clang-format off
static const struct request_type core_requests[] = {
    /* code, name in logs and metrics, handler, where it runs, permission */
    {REQ_SEND,                "send_message",                 handle_send,                POOL_INLINE,    NEEDS_SEND},
    {REQ_SEND_SHORT,          "send_message_v2",              handle_send,                POOL_INLINE,    NEEDS_SEND},
    {REQ_SEND_BATCH,          "send_batch_message",           handle_send,                POOL_INLINE,    NEEDS_SEND},
    {REQ_PULL,                "pull_message",                 handle_pull,                POOL_INLINE,    NEEDS_SUBSCRIBE},
    {REQ_LITE_PULL,           "lite_pull_message",            handle_pull,                POOL_INLINE,    NEEDS_SUBSCRIBE},
    {REQ_GET_CONSUMER_OFFSET, "query_consumer_offset",        handle_get_consumer_offset, POOL_INLINE,    NEEDS_READ_BOTH},
    {REQ_SET_CONSUMER_OFFSET, "update_consumer_offset",       handle_set_consumer_offset, POOL_INLINE,    NEEDS_COMMIT},
    {REQ_MIN_OFFSET,          "get_min_offset",               handle_min_offset,          POOL_INLINE,    NEEDS_READ_TOPIC},
    {REQ_MAX_OFFSET,          "get_max_offset",               handle_max_offset,          POOL_INLINE,    NEEDS_READ_TOPIC},
    {REQ_HEARTBEAT,           "heart_beat",                   handle_heartbeat,           POOL_HEARTBEAT, NEEDS_SUBSCRIBE_HEARTBEAT},
    {REQ_UNREGISTER_CLIENT,   "unregister_client",            handle_unregister_client,   POOL_HEARTBEAT, NEEDS_SUBSCRIBE_GROUP},
    {REQ_CONSUMER_LIST,       "get_consumer_list_by_group",   handle_consumer_list,       POOL_INLINE,    NEEDS_READ_GROUP},
    {REQ_CHECK_SUBSCRIPTION,  "check_client_config",          handle_check_subscription,  POOL_HEARTBEAT, NEEDS_SUBSCRIBE_BODY},
    {REQ_SET_TOPIC,           "update_and_create_topic",      handle_set_topic,           POOL_ADMIN,     NEEDS_CREATE_TOPIC},
    {REQ_SET_TOPICS,          "update_and_create_topic_list", handle_set_topics,          POOL_ADMIN,     NEEDS_UPDATE_CLUSTER},
};
// clang-format on

static const struct broker_module core_module = {.requests = core_requests, .request_count = ARRAY_LEN(core_requests)};

/* Statistics come last: they read the other modules, and so must stop first. */
const struct broker_module *const broker_modules[] = {
    &core_module,  &access_module,      &delivery_module, &messaging_module,
    &admin_module, &replication_module, &stats_module,    NULL};
