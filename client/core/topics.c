#include "client/core/topics.h"

#include <stdlib.h>

enum {
    UNUSED_MS_MAX = 5 * 60 * 1000,
    FIRST_RETRY_MS = 100,
    LAST_RETRY_MS = 5000,
};

struct frame route_request(const char *topic, struct fields *fields)
{
    fields->count = 0;
    fields_add(fields, SLICE("topic"), slice_of(topic));
    return frame_of(REQ_ROUTE, fields, SLICE(""));
}

bool route_read_answer(const struct frame *answer, struct route *out, struct error *err)
{
    if (answer->code == RESP_TOPIC_NOT_EXIST)
        return error_refuse(err, RESP_TOPIC_NOT_EXIST, "no broker has this topic");
    if (!answer_check(answer, err) || !route_parse(answer->body, out, err))
        return false;
    if (!out->is_static)
        return true;
    route_free(out);
    return error_set(err, ERR_UNSUPPORTED, "static topics are not supported");
}

struct topic *topic_get(rmq_client *client, const char *name)
{
    struct slice key = slice_of(name);
    struct topic *topic = table_find(&client->topics, key);
    if (!topic) {
        if (!(topic = calloc(1, sizeof *topic + key.len + 1)))
            return NULL;
        memcpy(topic->name, name, key.len + 1);
        if (!table_insert(&client->topics, slice_of(topic->name), topic)) {
            free(topic);
            return NULL;
        }
        topic->client = client;
        topic->next_queue = (size_t)clock_monotonic_us(); /* Short-lived producers must not all start at queue 0. */
        client->topics_due_ms = 0;
        client_wake(client);
    }
    topic->references++;
    topic->used_ms = 0;
    return topic;
}

void topic_release(struct topic *topic)
{
    if (topic)
        topic->references--;
}

static void ask_by(struct topic *topic, int64_t due_ms)
{
    topic->due_ms = MIN(topic->due_ms, due_ms);
    if (due_ms < topic->client->topics_due_ms) {
        topic->client->topics_due_ms = due_ms;
        client_wake(topic->client);
    }
}

void topic_refresh(struct topic *topic, int64_t gap_ms)
{
    if (topic->asked_ms + gap_ms < topic->due_ms)
        ask_by(topic, topic->asked_ms + gap_ms);
}

struct peer *topic_master(const struct topic *topic, const char *broker)
{
    for (size_t i = 0; i < topic->peer_count; i++) {
        if (topic->peers[i]->id == MASTER_ID && strcmp(topic->peers[i]->broker, broker) == 0)
            return topic->peers[i];
    }
    return NULL;
}

struct peer *topic_reader(const struct topic *topic, const char *broker, int64_t id, int64_t now_ms)
{
    struct peer *first = NULL, *first_up = NULL;
    for (size_t i = 0; i < topic->peer_count; i++) {
        struct peer *peer = topic->peers[i];
        if (strcmp(peer->broker, broker) != 0)
            continue;
        bool is_up = !peer_is_down(peer, now_ms);
        if (is_up && peer->id == id)
            return peer;
        first = first ? first : peer;
        first_up = first_up || !is_up ? first_up : peer;
    }
    return first_up ? first_up : first;
}

static void release_peers(struct peer **peers, size_t count)
{
    for (size_t i = 0; i < count; i++)
        peer_release(peers[i]);
    free(peers);
}

static bool take_peers(struct topic *topic, const struct route *route)
{
    size_t count = 0;
    for (size_t i = 0; i < route->broker_count; i++)
        count += route->brokers[i].member_count;
    struct peer **peers = calloc(count + 1, sizeof(struct peer *));
    if (!peers)
        return false;
    count = 0;
    for (size_t i = 0; i < route->broker_count; i++) {
        const struct route_broker *broker = &route->brokers[i];
        for (size_t j = 0; j < broker->member_count; j++) {
            if (!(peers[count++] = peer_get(topic->client, broker->name, &broker->members[j]))) {
                release_peers(peers, count);
                return false;
            }
        }
    }
    release_peers(topic->peers, topic->peer_count);
    topic->peers = peers;
    topic->peer_count = count;
    return true;
}

static bool lists_are_equal(const rmq_queue_list *a, const rmq_queue_list *b)
{
    if (!a || a->count != b->count)
        return false;
    for (size_t i = 0; i < a->count; i++) {
        if (queue_compare(&a->items[i], &b->items[i]) != 0)
            return false;
    }
    return true;
}

static bool take_route(struct topic *topic, struct route *route, struct error *err)
{
    const rmq_client *client = topic->client;
    for (size_t i = 0; topic->is_borrowing && i < route->broker_count; i++) {
        struct route_broker *broker = &route->brokers[i];
        broker->write_queue_count = MIN(broker->write_queue_count, client->config.new_topic_queues);
    }
    struct name name;
    namespace_strip(client->config.name_space, slice_of(topic->name), &name);
    rmq_queue_list *queues =
        queue_list_of_route(route, name.text, client->role->is_producer ? RMQ_WRITABLE : RMQ_READABLE);
    bool is_taken = queues && take_peers(topic, route);
    route_free(route);
    if (is_taken && !lists_are_equal(topic->queues, queues)) {
        free(topic->queues);
        topic->queues = queues;
        topic->version++;
    } else {
        free(queues);
    }
    topic->is_real |= is_taken && !topic->is_borrowing;
    return is_taken || error_no_memory(err);
}

/* Asks early, at growing gaps, while there is no route, or while a broker is gone that may only be restarting. */
static void plan_lookup(struct topic *topic)
{
    if (topic->retry_ms >= topic->client->config.route_interval_ms || topic->peer_count > topic->usual_peer_count)
        topic->usual_peer_count = topic->peer_count;
    bool is_wanted = topic->is_failing && topic->references;
    if (is_wanted || topic->peer_count < topic->usual_peer_count) {
        topic->retry_ms = MAX(topic->retry_ms * 3 / 2, FIRST_RETRY_MS);
        topic->retry_ms = is_wanted ? MIN(topic->retry_ms, LAST_RETRY_MS) : topic->retry_ms;
        topic->due_ms = MIN(topic->due_ms, clock_monotonic_ms() + topic->retry_ms);
    } else {
        topic->retry_ms = 0;
    }
    ask_by(topic, topic->due_ms);
}

static void end_lookup(struct topic *topic, const struct error *err)
{
    rmq_client *client = topic->client;
    bool was_failing = topic->is_failing;
    topic->is_asking = topic->is_borrowing = false;
    topic->is_failing = err;
    topic->lookups++;
    client->news++;
    if (err) {
        topic->failure = *err;
        error_prefix(&topic->failure, "look up topic %s", topic->name);
        bool is_missing = err->kind == ERR_REFUSED && err->code == RESP_TOPIC_NOT_EXIST;
        bool is_expected = is_missing && slice_starts_with(slice_of(topic->name), RETRY_PREFIX);
        if (!was_failing && !is_expected && !atomic_load(&client->is_leaving))
            client_log(client, RMQ_LOG_WARNING, "%s", topic->failure.text);
        if (!was_failing && !is_missing && !error_is_transient(err) && client->role->on_fault)
            client->role->on_fault(client, &topic->failure);
    }
    plan_lookup(topic);
    client_wake(client);
}

static void ask(struct topic *topic, const char *name);

static void on_route(void *context, const struct frame *answer, const struct error *failure)
{
    struct topic *topic = context;
    if (!answer) {
        end_lookup(topic, failure);
        return;
    }
    /* A producer borrows the template's route, and its first send makes the broker create the topic. */
    if (answer->code == RESP_TOPIC_NOT_EXIST && topic->client->role->is_producer && !topic->is_real &&
        !topic->is_borrowing) {
        topic->is_borrowing = true;
        ask(topic, (const char *)TOPIC_TEMPLATE.data);
        return;
    }
    struct error err;
    struct route route;
    end_lookup(topic, route_read_answer(answer, &route, &err) && take_route(topic, &route, &err) ? NULL : &err);
}

static void ask(struct topic *topic, const char *name)
{
    rmq_client *client = topic->client;
    struct fields fields;
    struct frame request = route_request(name, &fields);
    struct error err;
    topic->is_asking = true;
    if (!name_servers_call_async(client->name_servers, &request, client->config.request_timeout_ms, on_route, topic,
                                 &err))
        end_lookup(topic, &err);
}

static void topic_free(struct topic *topic)
{
    release_peers(topic->peers, topic->peer_count);
    free(topic->queues);
    free(topic);
}

static bool is_forgotten(struct topic *topic, int64_t now_ms)
{
    /* Brokers check transactions only with a producer that still sends them heartbeats. */
    if (topic->references || topic->client->config.check)
        return false;
    if (topic->used_ms == 0)
        topic->used_ms = now_ms;
    return now_ms - topic->used_ms > UNUSED_MS_MAX;
}

void topics_tick(rmq_client *client, int64_t now_ms)
{
    client->topics_due_ms = DEADLINE_NEVER;
    TABLE_FOREACH(struct topic, topic, &client->topics) {
        if (topic->is_asking)
            continue;
        if (is_forgotten(topic, now_ms)) {
            topic_free(table_remove(&client->topics, slice_of(topic->name)));
            continue;
        }
        if (now_ms >= topic->due_ms) {
            topic->asked_ms = now_ms;
            topic->due_ms = now_ms + client->config.route_interval_ms;
            ask(topic, topic->name);
        }
        client->topics_due_ms = MIN(client->topics_due_ms, topic->due_ms);
    }
}

void topics_free(rmq_client *client)
{
    TABLE_FOREACH(struct topic, topic, &client->topics)
        topic_free(topic);
    table_free(&client->topics);
}
