/* Heartbeats, leaving a group, listing its members and checking a subscription. */
#include "broker/clients/requests.h"

#include "broker/clients/members.h"
#include "broker/filter/allowed.h"
#include "broker/metadata/groups.h"
#include "broker/metadata/topics.h"
#include "broker/role.h"
#include "broker/routing/routing.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/json/json.h"
#include "common/message/names.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "remoting/protocol/messaging.h"

static void prepare_retry_topic(struct broker *broker, struct slice group, const struct group_config *config)
{
    struct name_buffer room;
    struct error err;
    if (role_is_master(broker->role) &&
        !topics_add_for_group(broker, name_join(&room, RETRY_PREFIX, group), config->retry_queue_count, &err))
        log_warn("group %s has no retry topic yet: %s", PRINTABLE(group), err.text);
}

static bool join_consumer(struct broker *broker, const struct client *client, const struct heartbeat *heartbeat,
                          const struct consumer_data *data, bool *needs_subscriptions, struct error *err)
{
    struct group_config config;
    if (!groups_ensure(broker, data->group, &config, err)) {
        /* Clients send all their groups to all brokers, so this is no fault of the heartbeat. Pulls are refused. */
        log_warn("%s cannot join: %s", PRINTABLE(client->id), err->text);
        return group_name_check(data->group, err);
    }
    prepare_retry_topic(broker, data->group, &config);
    bool announces = config.notifies_members && broker->config.notifies_members;
    return members_join_consumer(broker->members, client, heartbeat, data, announces, needs_subscriptions, err);
}

bool handle_heartbeat(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct heartbeat heartbeat;
    if (!heartbeat_decode(request->frame.body, &heartbeat, err))
        return false;
    struct client client = {request->connection, heartbeat.client_id, request->frame.language, request->frame.version,
                            clock_monotonic_ms()};
    bool ok = true, needs_subscriptions = heartbeat.fingerprint == 0;
    struct error later; /* One bad group keeps no other out; the first fault is the answer. */
    for (size_t i = 0; i < heartbeat.producer_count; i++)
        ok &= members_join_producer(broker->members, &client, heartbeat.producer_groups[i], ok ? err : &later);
    for (size_t i = 0; i < heartbeat.consumer_count; i++)
        ok &= join_consumer(broker, &client, &heartbeat, &heartbeat.consumers[i], &needs_subscriptions,
                            ok ? err : &later);
    /* Clients ask for the retry topic's route right after their first heartbeat, and then not for 30 s. Another member
     * may have made that topic a moment ago. */
    if (heartbeat.consumer_count > 0)
        routing_wait(broker);
    heartbeat_free(&heartbeat);
    if (!ok)
        return false;
    struct fields fields = {0};
    fields_add_bool(&fields, SLICE("IS_SUPPORT_HEART_BEAT_V2"), true);
    fields_add_bool(&fields, SLICE("IS_SUB_CHANGE"), needs_subscriptions);
    request_answer(request, &fields, SLICE(""));
    return true;
}

bool handle_unregister_client(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct unregister_header header = {0};
    if (!header_decode(&unregister_header_type, &request->frame, &header, err))
        return false;
    members_leave(broker->members, request->connection, MEMBER_PRODUCER, header.producer_group);
    members_leave(broker->members, request->connection, MEMBER_CONSUMER, header.consumer_group);
    request_answer(request, NULL, SLICE(""));
    return true;
}

/* Each id once. A client finds only the first place of its id, so the queues of a second would have no reader. */
static void write_consumer_ids(void *context, const struct group_view *group)
{
    struct buffer *body = context;
    struct slice *ids = must_alloc(group->client_count * sizeof *ids);
    for (size_t i = 0; i < group->client_count; i++)
        ids[i] = group->clients[i].id;
    qsort(ids, group->client_count, sizeof *ids, text_order_slices);
    for (size_t i = 0; i < group->client_count; i++) {
        if (i > 0 && slice_equal(ids[i], ids[i - 1]))
            continue;
        buffer_add(body, i ? SLICE(",") : SLICE("{\"consumerIdList\":["));
        json_write_string(ids[i], body);
    }
    buffer_add(body, SLICE("]}"));
    free(ids);
}

bool handle_consumer_list(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct group_header header = {0};
    struct buffer body = {0};
    if (!header_decode(&group_header_type, &request->frame, &header, err))
        return false;
    if (!header.group.len || !members_visit(broker->members, MEMBER_CONSUMER, header.group, write_consumer_ids, &body))
        return error_refuse(err, RESP_SYSTEM_ERROR, "no consumer for this group, %s", PRINTABLE(header.group));
    must_succeed(!body.failed);
    request_answer(request, NULL, buffer_slice(&body));
    buffer_free(&body);
    return true;
}

bool handle_check_subscription(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    json_t *body;
    if (!json_parse_body(request->frame.body, &body, err))
        return false;
    struct subscription subscription;
    struct filter *filter = NULL;
    bool ok = subscription_decode(json_object_get(body, "subscriptionData"), &subscription, err) &&
              filter_compile_allowed(broker, subscription.type, subscription.expression, &filter, err);
    filter_release(filter);
    json_decref(body);
    if (ok)
        request_answer(request, NULL, SLICE(""));
    return ok;
}
