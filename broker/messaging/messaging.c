#include "broker/messaging/messaging.h"

#include "common/base/memory.h"
#include "common/settings/settings.h"

// clang-format off
static const struct setting rows[] = {
    {.key = "useServerSideResetOffset", LIVE_FIELD(struct messaging, resets_on_server), .initial = "true",
     .help = "Whether consumers learn of a reset from their next pull. Otherwise it is pushed to them."},
    {.key = "storeReplyMessageEnable", LIVE_FIELD(struct messaging, stores_replies), .initial = "true",
     .help = "Whether a reply is stored as well as passed to its requester."},
    {.key = "maxMsgsNumBatch", LIVE_FIELD(struct messaging, query_count_max), .initial = "64", .min = 1, .max = 10000,
     .help = "The most messages that a look-up by key returns."},
    {.key = "defaultQueryMaxNum", LIVE_FIELD(struct messaging, unique_query_count), .initial = "32", .min = 1,
     .max = 10000, .help = "The most messages that a look-up by unique key returns."},
};
// clang-format on

static const struct setting_table settings = SETTING_TABLE("Look-ups, resets and replies", rows);

static const struct request_type requests[] = {
    {REQ_QUERY_MESSAGE, "query_message", handle_query, POOL_QUERY, NEEDS_READ_TOPIC},
    {REQ_SEARCH_OFFSET, "search_offset_by_timestamp", handle_search_offset, POOL_QUERY, NEEDS_READ_TOPIC},
    {REQ_EARLIEST_STORE_TIME, "get_earliest_msg_storetime", handle_earliest_store_time, POOL_QUERY, NEEDS_READ_TOPIC},
    {REQ_VIEW_MESSAGE, "view_message_by_id", handle_view, POOL_QUERY, NEEDS_READ_RECORD},
    {REQ_RESET_OFFSETS, "invoke_broker_to_reset_offset", handle_reset_offsets, POOL_ADMIN, NEEDS_UPDATE_BOTH},
    {REQ_SEND_REPLY, "send_reply_message", handle_reply, POOL_SEND, NEEDS_REPLY},
    {REQ_SEND_REPLY_SHORT, "send_reply_message_v2", handle_reply, POOL_SEND, NEEDS_REPLY},
};

static void create(struct broker *broker)
{
    broker->messaging = must_alloc(sizeof *broker->messaging);
    settings_bind(broker->settings, &settings, broker->messaging);
}

static void destroy(struct broker *broker)
{
    free(broker->messaging);
    broker->messaging = NULL;
}

const struct broker_module messaging_module = {
    .requests = requests, .request_count = ARRAY_LEN(requests), .create = create, .destroy = destroy};
