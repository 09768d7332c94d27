/* A subscription's own work: have its filter checked, learn the group's members, and take its share of the queues. */
#include <stdlib.h>

#include "client/consumer/allocate.h"
#include "client/consumer/consumer.h"
#include "common/base/text.h"
#include "remoting/protocol/messaging.h"

static void step_failed(struct subscription *subscription, struct error *err, const char *what)
{
    error_prefix(err, "%s topic %s", what, subscription->topic.text);
    consumer_report(subscription->consumer, &subscription->is_failing, err, NULL, -1);
    subscription->due_ms = clock_monotonic_ms() + RETRY_DELAY_MS;
    subscription->turn++;
}

static struct subscription *call_returned(void *context)
{
    struct subscription *subscription = context;
    pthread_mutex_lock(&subscription->consumer->lock);
    subscription->is_calling = false;
    consumer_stir(subscription->consumer);
    return subscription;
}

/* Masters first. A broker that has not had our heartbeat would list the group without us. */
static struct peer *choose_peer(const struct subscription *subscription, bool must_know_us)
{
    const struct topic *route = subscription->route;
    struct peer *slave = NULL;
    for (size_t i = 0; i < route->peer_count; i++) {
        struct peer *peer = route->peers[(subscription->turn + i) % route->peer_count];
        if (must_know_us && !peer->is_registered)
            continue;
        const struct peer *master = topic_master(route, peer->broker);
        if (peer == master)
            return peer;
        if (!slave && (!master || master->is_failing))
            slave = peer;
    }
    return slave;
}

static void on_check(void *context, const struct frame *answer, const struct error *failure)
{
    struct subscription *subscription = call_returned(context);
    struct error err;
    if (subscription->asked_filter == subscription->filter) {
        subscription->due_ms = 0;
        if (!(subscription->is_checked = call_succeeded(answer, failure, &err)))
            step_failed(subscription, &err, "check the filter for");
    }
    consumer_filter_release(subscription->asked_filter);
    pthread_mutex_unlock(&subscription->consumer->lock);
}

static void ask_check(struct subscription *subscription, const struct peer *peer)
{
    rmq_client *client = &subscription->consumer->client;
    json_t *root = json_pack("{ssss}", "clientId", client->id, "group", client->group.text);
    if (root && !json_put(root, SLICE("subscriptionData"),
                          consumer_filter_describe(subscription->filter, subscription->topic.text))) {
        json_decref(root);
        root = NULL;
    }
    struct error err;
    struct buffer body = {0};
    subscription->is_calling =
        body_from_json(root, &body, &err) &&
        client_call(client, peer->address, &(struct outgoing){REQ_CHECK_SUBSCRIPTION, .body = buffer_slice(&body)},
                    on_check, subscription, &err);
    buffer_free(&body);
    if (subscription->is_calling)
        subscription->asked_filter = consumer_filter_retain(subscription->filter);
    else
        step_failed(subscription, &err, "check the filter for");
}

/* Without members, takes every queue. */
static bool divide(struct subscription *subscription, const char *const *members, size_t member_count, size_t self,
                   struct error *err)
{
    const rmq_config *config = &subscription->consumer->client.config;
    const rmq_queue_list *queues = subscription->route->queues;
    bool *mine = calloc(queues->count + 1, sizeof *mine);
    if (!mine)
        return error_no_memory(err);
    if (!members)
        memset(mine, true, queues->count);
    else if (config->allocate)
        config->allocate(config->allocate_context, queues->items, queues->count, members, member_count, self, mine);
    else
        allocate_queues(config, queues->items, queues->count, member_count, self, mine);
    bool done = subscription_take(subscription, queues->items, queues->count, mine);
    free(mine);
    subscription->is_failing &= !done;
    return done || error_no_memory(err);
}

static bool divide_among(struct subscription *subscription, const json_t *list, const char **members, struct error *err)
{
    size_t count = json_array_size(list), self = 0;
    if (!json_is_array(list))
        return error_set(err, ERR_DAMAGED, "the answer lacks consumerIdList");
    for (size_t i = 0; i < count; i++) {
        if (!(members[i] = json_string_value(json_array_get(list, i))))
            return error_set(err, ERR_DAMAGED, "a member's id is not a string");
    }
    qsort(members, count, sizeof *members, text_order_strings);
    while (self < count && strcmp(members[self], subscription->consumer->client.id) != 0)
        self++;
    if (self < count)
        return divide(subscription, members, count, self, err);
    return error_set(err, ERR_UNAVAILABLE, "the broker does not list this member");
}

static bool read_members(struct subscription *subscription, const struct frame *answer, struct error *err)
{
    if (answer->code == RESP_SYSTEM_ERROR || answer->code == RESP_CONSUMER_NOT_ONLINE) /* So it says "nobody". */
        return error_set(err, ERR_UNAVAILABLE, "the broker does not list this member");
    json_t *root;
    if (!answer_check(answer, err))
        return false;
    if (!json_parse_object(answer->body, &root, err)) {
        err->kind = err->kind == ERR_NO_MEMORY ? ERR_NO_MEMORY : ERR_DAMAGED;
        return false;
    }
    const json_t *list = json_object_get(root, "consumerIdList");
    const char **members = calloc(json_array_size(list) + 1, sizeof *members);
    bool done = members ? divide_among(subscription, list, members, err) : error_no_memory(err);
    free(members);
    json_decref(root);
    return done;
}

static void on_members(void *context, const struct frame *answer, const struct error *failure)
{
    struct subscription *subscription = call_returned(context);
    rmq_consumer *consumer = subscription->consumer;
    struct error err;
    if (!subscription->is_removed && !consumer->is_closing && !consumer->is_assigned &&
        !(answer ? read_members(subscription, answer, &err) : call_succeeded(NULL, failure, &err))) {
        consumer->must_announce |= answer && err.kind == ERR_UNAVAILABLE;
        step_failed(subscription, &err, "divide the queues of");
    }
    pthread_mutex_unlock(&consumer->lock);
}

static void rebalance(struct subscription *subscription, const struct peer *peer, int64_t now_ms)
{
    rmq_client *client = &subscription->consumer->client;
    subscription->due_ms = now_ms + client->config.rebalance_interval_ms;
    struct error err;
    struct group_header header = {slice_of(client->group.text)};
    struct outgoing call = {REQ_CONSUMER_LIST, &group_header_type, .header = &header};
    if (peer)
        subscription->is_calling = client_call(client, peer->address, &call, on_members, subscription, &err);
    if (peer ? !subscription->is_calling : !divide(subscription, NULL, 0, 0, &err))
        step_failed(subscription, &err, "divide the queues of");
}

int64_t rebalance_step(struct subscription *subscription, int64_t now_ms)
{
    rmq_consumer *consumer = subscription->consumer;
    if (subscription->is_calling || subscription->is_removed || consumer->is_closing)
        return DEADLINE_NEVER;
    if (!subscription->route && !(subscription->route = topic_get(&consumer->client, subscription->topic.text)))
        return now_ms + RETRY_DELAY_MS;
    if (!subscription->route->queues || (subscription->is_checked && consumer->is_assigned))
        return DEADLINE_NEVER;
    if (subscription->route_version != subscription->route->version) {
        subscription->route_version = subscription->route->version;
        subscription->due_ms = 0;
    }
    if (now_ms < subscription->due_ms)
        return subscription->due_ms;
    struct peer *peer = choose_peer(subscription, subscription->is_checked);
    if (subscription->is_checked && consumer->client.config.model == MODEL_BROADCASTING)
        rebalance(subscription, NULL, now_ms);
    else if (!peer)
        return DEADLINE_NEVER; /* Until there is news of a route or a heartbeat. */
    else if (subscription->is_checked)
        rebalance(subscription, peer, now_ms);
    else
        ask_check(subscription, peer);
    return subscription->is_calling ? DEADLINE_NEVER : subscription->due_ms;
}
