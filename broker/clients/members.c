#include "broker/clients/members.h"

#include <inttypes.h>

#include "broker/clients/subscriptions.h"
#include "broker/peer.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "common/system/thread.h"
#include "remoting/protocol/messaging.h"

/* One connection in one group. */
struct member {
    struct client client; /* Its connection is retained, and its id is the identity's. */
    struct live_group *group;
    struct identity *identity;
    int64_t fingerprint, newest_version;
    uint64_t digest;
    bool has_subscribed;
    TAILQ_ENTRY(member) in_group, by_age;
    LIST_ENTRY(member) of_peer, of_identity;
};

/* Exists while it has members. */
struct live_group {
    struct consumer_data data; /* Without the subscriptions. Its name lies in `name`. */
    enum member_kind kind;
    bool announces;
    struct subscriptions subscriptions;
    TAILQ_HEAD(, member) members;
    struct table by_connection;
    uint8_t name[];
};

/* The memberships that share a client id. */
struct identity {
    struct slice id;
    LIST_HEAD(, member) members;
    uint8_t text[];
};

struct members {
    struct members_options options;
    struct chore expiry;
    pthread_mutex_t lock;
    struct table groups[2], identities;
    TAILQ_HEAD(, member) by_age; /* The longest silent first. */
    size_t member_count, subscription_bytes;
};

static struct slice key_of(struct connection *const *connection)
{
    return (struct slice){(const uint8_t *)connection, sizeof(struct connection *)};
}

static void announce(const struct members *members, const struct live_group *group)
{
    if (!group->announces)
        return;
    struct fields fields;
    fields.count = 0;
    header_encode(&group_header_type, &(struct group_header){group->data.group}, &fields);
    struct frame notice = frame_of(REQ_MEMBERS_CHANGED, &fields, SLICE(""));
    const struct member *member;
    TAILQ_FOREACH(member, &group->members, in_group) {
        struct error err;
        /* A member that misses this catches up by its own timer. */
        if (!call_one_way(members->options.endpoint, TO_CONNECTION(member->client.connection), &notice, &err))
            log_debug("cannot tell %s of a change in its group: %s", PRINTABLE(member->client.id), err.text);
    }
}

static struct live_group *group_of(struct members *members, enum member_kind kind, struct slice name)
{
    struct live_group *group = table_find(&members->groups[kind], name);
    if (group)
        return group;
    group = must_alloc(sizeof *group + name.len);
    put_slice(group->name, name);
    group->data.group = (struct slice){group->name, name.len};
    group->kind = kind;
    TAILQ_INIT(&group->members);
    must_succeed(table_insert(&members->groups[kind], group->data.group, group));
    return group;
}

static struct identity *identity_of(struct members *members, struct slice id)
{
    struct identity *identity = table_find(&members->identities, id);
    if (identity)
        return identity;
    identity = must_alloc(sizeof *identity + id.len);
    put_slice(identity->text, id);
    identity->id = (struct slice){identity->text, id.len};
    must_succeed(table_insert(&members->identities, identity->id, identity));
    return identity;
}

/* A client may use both ports, so only two connections to one port count. */
static void warn_of_twin(const struct identity *identity, struct connection *connection)
{
    const struct member *newest = LIST_FIRST(&identity->members);
    struct connection *other = newest ? newest->client.connection : connection;
    if (other != connection && connection_listener_tag(other) == connection_listener_tag(connection))
        log_warn(
            "two connections, %s and %s, use the client id \"%s\": in one group they would consume the same queues; "
            "give each process its own instanceName",
            connection_name(other), connection_name(connection), PRINTABLE(identity->id));
}

static struct member *member_add(struct members *members, struct live_group *group, const struct client *client)
{
    struct member *member = must_alloc(sizeof *member);
    member->group = group;
    member->identity = identity_of(members, client->id);
    member->client = *client;
    member->client.id = member->identity->id;
    connection_retain(client->connection);
    warn_of_twin(member->identity, client->connection);
    must_succeed(table_insert(&group->by_connection, key_of(&member->client.connection), member));
    TAILQ_INSERT_TAIL(&group->members, member, in_group);
    TAILQ_INSERT_TAIL(&members->by_age, member, by_age);
    LIST_INSERT_HEAD(&peer_of(client->connection)->memberships, member, of_peer);
    LIST_INSERT_HEAD(&member->identity->members, member, of_identity);
    if (members->member_count++ == 0)
        chore_wake_by(&members->expiry, client->heartbeat_ms + members->options.expiry_ms);
    if (group->kind == MEMBER_CONSUMER)
        log_info("%s at %s joined group %s", PRINTABLE(client->id), connection_name(client->connection),
                 PRINTABLE(group->data.group));
    return member;
}

static void member_remove(struct members *members, struct member *member, const char *why)
{
    struct live_group *group = member->group;
    if (group->kind == MEMBER_CONSUMER)
        log_info("%s left group %s: %s", PRINTABLE(member->client.id), PRINTABLE(group->data.group), why);
    table_remove(&group->by_connection, key_of(&member->client.connection));
    TAILQ_REMOVE(&group->members, member, in_group);
    TAILQ_REMOVE(&members->by_age, member, by_age);
    LIST_REMOVE(member, of_peer);
    LIST_REMOVE(member, of_identity);
    members->member_count--;
    if (LIST_EMPTY(&member->identity->members))
        free(table_remove(&members->identities, member->identity->id));
    connection_release(member->client.connection);
    free(member);

    announce(members, group);
    if (TAILQ_EMPTY(&group->members)) {
        table_remove(&members->groups[group->kind], group->data.group);
        members->subscription_bytes -= group->subscriptions.bytes;
        subscriptions_free(&group->subscriptions);
        table_free(&group->by_connection);
        free(group);
    }
}

static struct member *member_find(const struct members *members, enum member_kind kind, struct slice name,
                                  struct connection *connection)
{
    const struct live_group *group = table_find(&members->groups[kind], name);
    return group ? table_find(&group->by_connection, key_of(&connection)) : NULL;
}

/* Renews a membership or makes it. */
static struct member *member_renew(struct members *members, enum member_kind kind, struct slice name,
                                   const struct client *client, bool *is_new, struct error *err)
{
    struct member *member = member_find(members, kind, name, client->connection);
    if (member && !slice_equal(member->client.id, client->id)) {
        member_remove(members, member, "its connection now has another client id");
        member = NULL;
    }
    *is_new = !member;
    if (member) {
        member->client.heartbeat_ms = client->heartbeat_ms;
        TAILQ_REMOVE(&members->by_age, member, by_age);
        TAILQ_INSERT_TAIL(&members->by_age, member, by_age);
    } else if (connection_is_closed(client->connection)) { /* members_leave_all may be over already. */
        error_format(err, ERR_UNAVAILABLE, 0, "the connection has closed");
    } else if (members->member_count >= MEMBERSHIPS_MAX) {
        error_format(err, ERR_TOO_LARGE, 0, "the broker has its limit of %d memberships", MEMBERSHIPS_MAX);
    } else {
        member = member_add(members, group_of(members, kind, name), client);
    }
    return member;
}

/* A member of the same group that subscribes otherwise, or NULL. */
static const struct member *find_dissenter(const struct member *member)
{
    const struct member *other;
    TAILQ_FOREACH(other, &member->group->members, in_group)
        if (other->has_subscribed && other->digest != member->digest)
            return other;
    return NULL;
}

/* Returns whether the group's topics changed. */
static bool subscribe(struct members *members, struct member *member, const struct consumer_data *data)
{
    struct live_group *group = member->group;
    uint64_t digest = subscriptions_digest(data);
    bool is_news = !member->has_subscribed || member->digest != digest;
    int64_t version = INT64_MIN;
    for (size_t i = 0; i < data->subscription_count; i++)
        version = MAX(version, data->subscriptions[i].version);
    bool is_overtaken = member->has_subscribed && version < member->newest_version;
    if (!is_overtaken)
        member->newest_version = version;
    member->has_subscribed = true;
    member->digest = digest;
    const struct member *dissenter = find_dissenter(member);
    if (dissenter && is_news)
        log_warn("group %s has members with different subscriptions, \"%s\" at %s and \"%s\" at %s: messages will be "
                 "skipped or left unread; subscribe alike, or use two groups",
                 PRINTABLE(data->group), PRINTABLE(dissenter->client.id), connection_name(dissenter->client.connection),
                 PRINTABLE(member->client.id), connection_name(member->client.connection));
    members->subscription_bytes -= group->subscriptions.bytes;
    bool all_agree = !dissenter && !is_overtaken;
    bool topics_changed = subscriptions_update(&group->subscriptions, data, all_agree, members->options.filters);
    members->subscription_bytes += group->subscriptions.bytes;
    return topics_changed;
}

static bool has_room_for(const struct members *members, const struct consumer_data *data, struct error *err)
{
    const struct live_group *group = table_find(&members->groups[MEMBER_CONSUMER], data->group);
    size_t others = members->subscription_bytes - (group ? group->subscriptions.bytes : 0);
    return others + subscriptions_bytes_of(data) <= SUBSCRIPTION_BYTES_MAX ||
           error_set(err, ERR_TOO_LARGE, "the broker has its limit of %d bytes of subscriptions",
                     SUBSCRIPTION_BYTES_MAX);
}

bool members_join_consumer(struct members *members, const struct client *client, const struct heartbeat *heartbeat,
                           const struct consumer_data *data, bool announces, bool *needs_subscriptions,
                           struct error *err)
{
    bool changed = false;
    pthread_mutex_lock(&members->lock);
    struct member *member = has_room_for(members, data, err)
                                ? member_renew(members, MEMBER_CONSUMER, data->group, client, &changed, err)
                                : NULL;
    if (member) {
        struct live_group *group = member->group;
        group->data.consume_type = data->consume_type;
        group->data.model = data->model;
        group->data.start_point = data->start_point;
        group->announces = announces && data->model == MODEL_CLUSTERING;
        *needs_subscriptions |= member->fingerprint != heartbeat->fingerprint;
        if (!heartbeat->without_subscriptions) {
            member->fingerprint = heartbeat->fingerprint;
            changed |= subscribe(members, member, data);
        }
        if (changed)
            announce(members, group);
    }
    pthread_mutex_unlock(&members->lock);
    return member != NULL;
}

bool members_join_producer(struct members *members, const struct client *client, struct slice group, struct error *err)
{
    bool is_new;
    pthread_mutex_lock(&members->lock);
    bool ok = member_renew(members, MEMBER_PRODUCER, group, client, &is_new, err) != NULL;
    pthread_mutex_unlock(&members->lock);
    return ok;
}

void members_leave(struct members *members, struct connection *connection, enum member_kind kind, struct slice group)
{
    pthread_mutex_lock(&members->lock);
    struct member *member = member_find(members, kind, group, connection);
    if (member)
        member_remove(members, member, "it unregistered");
    pthread_mutex_unlock(&members->lock);
}

void members_leave_all(struct members *members, struct connection *connection)
{
    pthread_mutex_lock(&members->lock);
    for (struct member *member = LIST_FIRST(&peer_of(connection)->memberships), *next; member; member = next) {
        next = LIST_NEXT(member, of_peer);
        member_remove(members, member, "its connection closed");
    }
    pthread_mutex_unlock(&members->lock);
}

static int64_t expire_members(void *context)
{
    struct members *members = context;
    int64_t now_ms = clock_monotonic_ms(), expiry_ms = members->options.expiry_ms;
    pthread_mutex_lock(&members->lock);
    struct member *member = TAILQ_FIRST(&members->by_age), *next;
    for (; member && member->client.heartbeat_ms + expiry_ms <= now_ms; member = next) {
        next = TAILQ_NEXT(member, by_age);
        member_remove(members, member, "its heartbeats stopped");
    }
    int64_t next_ms = member ? member->client.heartbeat_ms + expiry_ms : DEADLINE_NEVER;
    pthread_mutex_unlock(&members->lock);
    return next_ms;
}

bool members_subscription(struct members *members, struct slice group_name, struct slice topic,
                          struct group_subscription *out, struct error *err)
{
    pthread_mutex_lock(&members->lock);
    const struct live_group *group = table_find(&members->groups[MEMBER_CONSUMER], group_name);
    bool ok = group ? subscriptions_find(&group->subscriptions, topic, &out->filter, &out->version, err)
                    : error_refuse(err, RESP_SUBSCRIPTION_NOT_EXIST,
                                   "group \"%s\" has sent no heartbeat to this broker", PRINTABLE(group_name));
    if (ok)
        out->model = group->data.model;
    pthread_mutex_unlock(&members->lock);
    return ok;
}

struct connection *members_next_producer(struct members *members, struct slice group_name)
{
    struct connection *connection = NULL;
    pthread_mutex_lock(&members->lock);
    struct live_group *group = table_find(&members->groups[MEMBER_PRODUCER], group_name);
    if (group) {
        struct member *member = TAILQ_FIRST(&group->members);
        TAILQ_REMOVE(&group->members, member, in_group);
        TAILQ_INSERT_TAIL(&group->members, member, in_group);
        connection = connection_retain(member->client.connection);
    }
    pthread_mutex_unlock(&members->lock);
    return connection;
}

struct connection *members_find(struct members *members, enum member_kind kind, struct slice group_or_empty,
                                struct slice client_id)
{
    pthread_mutex_lock(&members->lock);
    const struct identity *identity = table_find(&members->identities, client_id);
    const struct member *member = identity ? LIST_FIRST(&identity->members) : NULL;
    while (member && (member->group->kind != kind ||
                      (group_or_empty.len && !slice_equal(member->group->data.group, group_or_empty))))
        member = LIST_NEXT(member, of_identity);
    struct connection *connection = member ? connection_retain(member->client.connection) : NULL;
    pthread_mutex_unlock(&members->lock);
    return connection;
}

static void visit_group(const struct live_group *group, void (*visit)(void *, const struct group_view *), void *context)
{
    struct client *clients = must_alloc(group->by_connection.count * sizeof *clients);
    struct group_view view = {.data = group->data, .clients = clients};
    const struct member *member;
    TAILQ_FOREACH(member, &group->members, in_group)
        clients[view.client_count++] = member->client;
    view.data.subscriptions = subscriptions_list(&group->subscriptions);
    view.data.subscription_count = group->subscriptions.by_topic.count;
    visit(context, &view);
    free(view.data.subscriptions);
    free(clients);
}

size_t members_visit(struct members *members, enum member_kind kind, struct slice name,
                     void (*visit)(void *context, const struct group_view *group), void *context)
{
    pthread_mutex_lock(&members->lock);
    const struct live_group *named = table_find(&members->groups[kind], name);
    size_t count = name.len ? named != NULL : members->groups[kind].count;
    if (named) {
        visit_group(named, visit, context);
    } else if (!name.len) {
        TABLE_FOREACH(const struct live_group, group, &members->groups[kind])
            visit_group(group, visit, context);
    }
    pthread_mutex_unlock(&members->lock);
    return count;
}

bool members_start(const struct members_options *options, struct members **out, struct error *err)
{
    struct members *members = must_alloc(sizeof *members);
    *members = (struct members){.options = *options, .lock = PTHREAD_MUTEX_INITIALIZER};
    TAILQ_INIT(&members->by_age);
    if (!chore_start(&members->expiry, "rmq-members", expire_members, members, err)) {
        free(members);
        return false;
    }
    *out = members;
    return true;
}

void members_free(struct members *members)
{
    if (!members)
        return;
    chore_stop(&members->expiry);
    ASSERT(members->member_count == 0); /* Every connection has closed. */
    table_free(&members->groups[MEMBER_CONSUMER]);
    table_free(&members->groups[MEMBER_PRODUCER]);
    table_free(&members->identities);
    free(members);
}
