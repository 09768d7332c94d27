/* Who is connected. */
#include "broker/admin/handlers.h"
#include "broker/clients/members.h"
#include "common/message/hash.h"
#include "common/system/clock.h"

enum {
    LISTED_TAGS_MAX = 100000 /* In one answer, which is built under the members' lock. `subString` is always whole. */
};

static json_t *connections_of(const struct group_view *group)
{
    json_t *list = must(json_array());
    for (size_t i = 0; i < group->client_count; i++) {
        const struct client *client = &group->clients[i];
        must_append(list, json_pack("{sssosssi}", "clientAddr", connection_name(client->connection), "clientId",
                                    json_from_slice(client->id), "language", language_name(client->language), "version",
                                    client->version));
    }
    return list;
}

static json_t *describe_subscription(const struct subscription *subscription, size_t *tags_left)
{
    bool is_sql = slice_equal(subscription->type, SLICE("SQL92"));
    json_t *tags = must(json_array()), *codes = must(json_array());
    struct slice rest =
        is_sql || filter_tags_accept_all(subscription->expression) ? SLICE("") : subscription->expression;
    for (; rest.len > 0 && *tags_left > 0; --*tags_left) {
        const uint8_t *bars = memmem(rest.data, rest.len, "||", 2);
        size_t len = bars ? (size_t)(bars - rest.data) : rest.len;
        struct slice tag = text_trim((struct slice){rest.data, len});
        rest = slice_skip(rest, bars ? len + 2 : len);
        if (tag.len > 0) {
            must_append(tags, json_from_slice(tag));
            must_append(codes, json_integer(java_hash(0, tag)));
        }
    }
    return json_pack("{sbsosssosIsoso}", "classFilterMode", false, "codeSet", codes, "expressionType",
                     is_sql ? "SQL92" : "TAG", "subString", json_from_slice(subscription->expression), "subVersion",
                     BIG(subscription->version), "tagsSet", tags, "topic", json_from_slice(subscription->topic));
}

static void describe_consumers(void *body, const struct group_view *group)
{
    const struct consumer_data *data = &group->data;
    json_t *subscriptions = must(json_object());
    size_t tags_left = LISTED_TAGS_MAX;
    for (size_t i = 0; i < data->subscription_count; i++)
        must_put(subscriptions, data->subscriptions[i].topic,
                 describe_subscription(&data->subscriptions[i], &tags_left));
    *(json_t **)body =
        must(json_pack("{sossssssso}", "connectionSet", connections_of(group), "consumeFromWhere",
                       start_point_names[data->start_point], "consumeType", consume_type_names[data->consume_type],
                       "messageModel", message_model_names[data->model], "subscriptionTable", subscriptions));
}

bool handle_consumer_connections(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice group;
    json_t *body = NULL;
    if (!request_require(request, "consumerGroup", &group, err))
        return false;
    members_visit(broker->members, MEMBER_CONSUMER, group, describe_consumers, &body);
    return body ? answer_json(request, body, err)
                : error_refuse(err, RESP_CONSUMER_NOT_ONLINE, "the consumer group %s is not online", PRINTABLE(group));
}

static void describe_producers(void *body, const struct group_view *group)
{
    *(json_t **)body = must(json_pack("{so}", "connectionSet", connections_of(group)));
}

bool handle_producer_connections(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice group;
    json_t *body = NULL;
    if (!request_require(request, "producerGroup", &group, err))
        return false;
    members_visit(broker->members, MEMBER_PRODUCER, group, describe_producers, &body);
    return body ? answer_json(request, body, err)
                : error_refuse(err, RESP_SYSTEM_ERROR, "the producer group %s is not online", PRINTABLE(group));
}

static void add_producers(void *by_group, const struct group_view *group)
{
    int64_t wall_at_zero_ms = clock_wall_ms() - clock_monotonic_ms();
    json_t *list = must(json_array());
    for (size_t i = 0; i < group->client_count; i++) {
        const struct client *client = &group->clients[i];
        must_append(list, json_pack("{sosssIss+si}", "clientId", json_from_slice(client->id), "language",
                                    language_name(client->language), "lastUpdateTimestamp",
                                    BIG(wall_at_zero_ms + client->heartbeat_ms), "remoteIP", "/",
                                    connection_name(client->connection), "version", client->version));
    }
    must_put(by_group, group->data.group, list);
}

bool handle_all_producers(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    json_t *by_group = must(json_object());
    members_visit(broker->members, MEMBER_PRODUCER, SLICE(""), add_producers, by_group);
    return answer_json(request, json_pack("{so}", "data", by_group), err);
}
