/* Decides on one request: who sent it, and whether that user may do what the request's row asks for.
 * A name is taken from the very field that the handler reads. One that is missing is empty, which only "*" matches. */
#include "broker/access/state.h"
#include "broker/clients/heartbeat.h"
#include "broker/peer.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "remoting/access/log.h"

struct inquiry {
    const struct broker *broker;
    const struct request *request;
    enum generation generation;
    const struct user *user;   /* NULL: the address is trusted. */
    const char *hidden_reason; /* For the log, where the peer must not learn it. */
    struct error *err;
};

/* Each generation has its own code for a refusal. */
#define refuse(inquiry, ...) \
    error_refuse((inquiry)->err, (inquiry)->generation == ACL_1 ? RESP_SYSTEM_ERROR : RESP_NO_PERMISSION, __VA_ARGS__)

static bool is_trusted(const struct rules *rules, const struct user *user, const struct host *peer)
{
    return (rules->trusted.count && networks_contain(&rules->trusted, peer)) ||
           (user && user->trusted.count && networks_contain(&user->trusted, peer));
}

static bool identify(struct inquiry *inquiry, const struct rules *rules)
{
    const struct frame *frame = &inquiry->request->frame;
    struct slice name = frame_field(frame, SLICE("AccessKey"));
    const struct user *user = table_find(&rules->users, name);
    if (is_trusted(rules, user, connection_peer(inquiry->request->connection)))
        return true;
    if (inquiry->generation == ACL_2 && rules->users.count == 0)
        return refuse(inquiry, "this needs a super user, and the broker has no user; set initAuthenticationUser");
    if (name.len == 0)
        return refuse(inquiry, "username cannot be null: this broker needs an access key and a secret key");
    /* An unknown name costs the same time and gets the same answer, so that names cannot be tried out. */
    static const struct signing_key nobody;
    if (!signature_matches(user ? &user->key : &nobody, frame) || !user) {
        inquiry->hidden_reason = user ? "the signature is wrong" : "there is no such user";
        return refuse(inquiry, "check signature failed: the access key or the secret key is wrong");
    }
    if (user->is_disabled)
        return refuse(inquiry, "User:%s is disabled", PRINTABLE(name));
    inquiry->user = user;
    return true;
}

static bool is_administrator(struct inquiry *inquiry)
{
    return !inquiry->user || inquiry->user->is_super ||
           refuse(inquiry, "User:%s has no permission for %s, which needs a super user", PRINTABLE(inquiry->user->name),
                  inquiry->request->type->name);
}

/* One of `actions` is enough. */
static bool may(struct inquiry *inquiry, enum resource_type type, struct slice name, unsigned actions)
{
    const struct user *user = inquiry->user;
    if (!user || (user->is_super && !(user->has_lists && (actions == ACTION_PUB || actions == ACTION_SUB))))
        return true;
    const struct host *peer = connection_peer(inquiry->request->connection);
    enum verdict verdict = user_verdict(user, &(struct resource){.type = type, .name = name}, actions, peer);
    if (LIKELY(verdict == VERDICT_ALLOW))
        return true;
    char ip[HOST_TEXT_BYTES];
    return refuse(inquiry, "User:%s has no permission to access %s:%s from %s, %s.", PRINTABLE(user->name),
                  resource_type_names[type], PRINTABLE(name), host_format_ip(peer, ip),
                  verdict == VERDICT_DENY ? "the decision is deny" : "no matched policies");
}

/* A retry topic is its group's, and whoever consumes for the group also writes to it. */
static bool may_use_topic(struct inquiry *inquiry, struct slice topic, unsigned actions)
{
    if (UNLIKELY(slice_starts_with(topic, RETRY_PREFIX)))
        return may(inquiry, RESOURCE_GROUP, slice_skip(topic, RETRY_PREFIX.len),
                   actions == ACTION_PUB ? ACTION_SUB : actions);
    return may(inquiry, RESOURCE_TOPIC, topic, actions);
}

enum presence {
    NAMED,
    IF_NAMED
};

static bool check_topic(struct inquiry *inquiry, unsigned actions, enum presence presence)
{
    const struct frame *frame = &inquiry->request->frame;
    bool has_letters =
        frame->code == REQ_SEND_SHORT || frame->code == REQ_SEND_BATCH || frame->code == REQ_SEND_REPLY_SHORT;
    struct slice topic = frame_field(frame, has_letters ? SLICE("b") : SLICE("topic"));
    return (presence == IF_NAMED && topic.len == 0) || may_use_topic(inquiry, topic, actions);
}

/* Requests have several keys for a group. Checking all leaves no room for a decoy beside the one that counts. */
static bool check_groups(struct inquiry *inquiry, unsigned actions, enum presence presence)
{
    static const struct slice keys[] = {SLICE_INIT("consumerGroup"), SLICE_INIT("group"), SLICE_INIT("groupName"),
                                        SLICE_INIT("srcGroup"), SLICE_INIT("destGroup")};
    bool is_named = false;
    for (size_t i = 0; i < ARRAY_LEN(keys); i++) {
        struct slice group = frame_field(&inquiry->request->frame, keys[i]);
        if (group.len && !may(inquiry, RESOURCE_GROUP, group, actions))
            return false;
        is_named |= group.len > 0;
    }
    return is_named || presence == IF_NAMED || may(inquiry, RESOURCE_GROUP, SLICE(""), actions);
}

static bool check_both(struct inquiry *inquiry, unsigned actions, enum presence topic_presence)
{
    return check_topic(inquiry, actions, topic_presence) && check_groups(inquiry, actions, NAMED);
}

/* A request for a group's progress may list topics, in either field. */
static bool check_topic_lists(struct inquiry *inquiry, unsigned actions)
{
    static const struct slice keys[] = {SLICE_INIT("topic"), SLICE_INIT("topicList")};
    for (size_t i = 0; i < ARRAY_LEN(keys); i++)
        for (struct slice rest = frame_field(&inquiry->request->frame, keys[i]), topic; take_until(&rest, ';', &topic);)
            if (topic.len && !may_use_topic(inquiry, topic, actions))
                return false;
    return true;
}

static bool check_heartbeat(struct inquiry *inquiry)
{
    struct heartbeat heartbeat;
    if (!heartbeat_decode(inquiry->request->frame.body, &heartbeat, inquiry->err))
        return false;
    bool allowed = true;
    for (size_t i = 0; allowed && i < heartbeat.consumer_count; i++) {
        const struct consumer_data *consumer = &heartbeat.consumers[i];
        allowed = may(inquiry, RESOURCE_GROUP, consumer->group, ACTION_SUB);
        for (size_t j = 0; allowed && j < consumer->subscription_count; j++)
            allowed = may_use_topic(inquiry, consumer->subscriptions[j].topic, ACTION_SUB);
    }
    heartbeat_free(&heartbeat);
    return allowed;
}

/* A check of a subscription, or a lock or unlock of queues. */
static bool check_body(struct inquiry *inquiry)
{
    json_t *body;
    if (!json_parse_body(inquiry->request->frame.body, &body, inquiry->err))
        return false;
    bool is_lock = inquiry->request->frame.code != REQ_CHECK_SUBSCRIPTION;
    bool allowed =
        may(inquiry, RESOURCE_GROUP, json_get_slice(body, is_lock ? "consumerGroup" : "group"), ACTION_SUB) &&
        (is_lock ||
         may_use_topic(inquiry, json_get_slice(json_object_get(body, "subscriptionData"), "topic"), ACTION_SUB));
    const json_t *queues = json_object_get(body, "mqSet");
    for (size_t i = 0; allowed && i < json_array_size(queues); i++)
        allowed = may_use_topic(inquiry, json_get_slice(json_array_get(queues, i), "topic"), ACTION_SUB);
    json_decref(body);
    return allowed;
}

static bool check_permission(struct inquiry *inquiry, enum permission permission)
{
    const char *cluster = inquiry->broker->config.cluster_name;
    switch (permission) {
    case NEEDS_ADMINISTRATOR:
        return is_administrator(inquiry);
    case NEEDS_SEND:
    case NEEDS_REPLY:
        return check_topic(inquiry, ACTION_PUB, NAMED);
    case NEEDS_PUBLISH: /* Java 4 ends a transaction without naming the topic; the handler asks once it knows it. */
        return check_topic(inquiry, ACTION_PUB, IF_NAMED);
    case NEEDS_SUBSCRIBE:
        return check_both(inquiry, ACTION_SUB, NAMED);
    case NEEDS_SUBSCRIBE_GROUP: /* A producer that leaves names no consumer group. */
        return check_groups(inquiry, ACTION_SUB, IF_NAMED);
    case NEEDS_SUBSCRIBE_HEARTBEAT:
        return check_heartbeat(inquiry);
    case NEEDS_SUBSCRIBE_BODY:
        return check_body(inquiry);
    case NEEDS_READ_TOPIC:
        return check_topic(inquiry, ACTION_SUB | ACTION_GET, NAMED);
    case NEEDS_READ_GROUP:
        return check_groups(inquiry, ACTION_SUB | ACTION_GET, NAMED);
    case NEEDS_READ_BOTH:
        return check_both(inquiry, ACTION_SUB | ACTION_GET, NAMED);
    case NEEDS_READ_RECORD:
        return true;
    case NEEDS_COMMIT:
        return check_both(inquiry, ACTION_SUB | ACTION_UPDATE, NAMED);
    case NEEDS_GET_TOPIC:
        return check_topic(inquiry, ACTION_GET, NAMED);
    case NEEDS_GET_GROUP:
        return check_groups(inquiry, ACTION_GET, NAMED);
    case NEEDS_GET_BOTH: /* With no topic, the request is about those of the group. */
        return check_topic_lists(inquiry, ACTION_GET) && check_groups(inquiry, ACTION_GET, NAMED);
    case NEEDS_UPDATE_BOTH:
        return check_both(inquiry, ACTION_UPDATE, NAMED);
    case NEEDS_CREATE_TOPIC:
        return check_topic(inquiry, ACTION_CREATE, NAMED);
    case NEEDS_DELETE_TOPIC:
        return check_topic(inquiry, ACTION_DELETE, NAMED);
    case NEEDS_DELETE_GROUP:
        return check_groups(inquiry, ACTION_DELETE, NAMED);
    case NEEDS_GET_CLUSTER:
        return may(inquiry, RESOURCE_CLUSTER, slice_of(cluster), ACTION_GET);
    case NEEDS_UPDATE_CLUSTER:
        return may(inquiry, RESOURCE_CLUSTER, slice_of(cluster), ACTION_UPDATE);
    }
    UNREACHABLE();
}

static bool is_administrative_change(enum permission permission)
{
    return permission == NEEDS_ADMINISTRATOR || permission == NEEDS_UPDATE_BOTH || permission == NEEDS_CREATE_TOPIC ||
           permission == NEEDS_DELETE_TOPIC || permission == NEEDS_DELETE_GROUP || permission == NEEDS_UPDATE_CLUSTER;
}

static bool is_listed(const struct code_list *list, int32_t code)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->codes[i] == code)
            return true;
    return false;
}

/* Whether policies apply. An administrator's requests stay an administrator's, whatever the settings say. */
static bool is_checked(const struct access *access, const struct request *request)
{
    return access->generation == ACL_1 || request->type->permission == NEEDS_ADMINISTRATOR ||
           (access->config.authorizes && !is_listed(&access->unchecked_codes, request->frame.code));
}

static bool conclude(const struct inquiry *inquiry, bool allowed)
{
    if (UNLIKELY(!allowed))
        access_log_refusal(inquiry->request, inquiry->hidden_reason ? inquiry->hidden_reason : inquiry->err->text);
    return allowed;
}

static const struct rules *rules_on_selector(struct access *access, const struct connection *connection)
{
    struct rules **seen = &access->seen[selector_index(connection_selector(connection))];
    if (UNLIKELY(*seen != atomic_load_explicit(&access->current[access->generation], memory_order_acquire))) {
        rules_release(*seen);
        *seen = access_rules(access, access->generation);
    }
    return *seen;
}

/* Only a name that the rules have is kept, so peers cannot make the table grow. */
static void remember_user(struct access *access, const struct rules *rules, const struct request *heartbeat)
{
    struct slice name = frame_field(&heartbeat->frame, SLICE("AccessKey"));
    if (!table_find(&rules->users, name) || memchr(name.data, 0, name.len))
        return;
    pthread_mutex_lock(&access->lock);
    char *kept = table_find(&access->user_names, name);
    if (!kept) {
        kept = must_copy(name);
        must_succeed(table_insert(&access->user_names, slice_of(kept), kept));
    }
    pthread_mutex_unlock(&access->lock);
    atomic_store(&peer_of(heartbeat->connection)->user, kept);
}

bool access_producer_may_publish(struct broker *broker, struct connection *producer, struct slice topic)
{
    struct access *access = broker->access;
    if (!broker->hooks.authorize || (access->generation == ACL_2 && !access->config.authorizes))
        return true;
    struct rules *rules = access_rules(access, access->generation);
    const struct user *user = table_find(&rules->users, slice_of(atomic_load(&peer_of(producer)->user)));
    struct error ignored;
    struct inquiry inquiry = {.request = &(struct request){.connection = producer}, .user = user, .err = &ignored};
    bool allowed = is_trusted(rules, user, connection_peer(producer)) ||
                   (user && !user->is_disabled && may_use_topic(&inquiry, topic, ACTION_PUB));
    rules_release(rules);
    return allowed;
}

bool access_authorize(struct broker *broker, struct request *request, struct error *err)
{
    struct access *access = broker->access;
    enum permission permission = (enum permission)request->type->permission;
    bool has_policies = is_checked(access, request);
    if (!has_policies && is_listed(&access->unsigned_codes, request->frame.code))
        return true;
    struct inquiry inquiry = {.broker = broker, .request = request, .generation = access->generation, .err = err};
    const struct rules *rules = rules_on_selector(access, request->connection);
    bool allowed = identify(&inquiry, rules) && (!has_policies || check_permission(&inquiry, permission));
    if (allowed && permission == NEEDS_SUBSCRIBE_HEARTBEAT)
        remember_user(access, rules, request);
    if (allowed && is_administrative_change(permission))
        access_log_change(request);
    return conclude(&inquiry, allowed);
}

bool access_authorize_record(struct broker *broker, const struct request *request, struct slice topic,
                             struct error *err)
{
    struct access *access = broker->access;
    if (!is_checked(access, request))
        return true;
    unsigned actions = request->type->permission == NEEDS_PUBLISH           ? ACTION_PUB
                       : request->type->permission == NEEDS_SUBSCRIBE_GROUP ? ACTION_SUB
                                                                            : ACTION_SUB | ACTION_GET;
    struct inquiry inquiry = {.broker = broker, .request = request, .generation = access->generation, .err = err};
    struct rules *rules = access_rules(access, access->generation);
    bool allowed = identify(&inquiry, rules) && may_use_topic(&inquiry, topic, actions);
    rules_release(rules);
    return conclude(&inquiry, allowed);
}

static bool require_administrator(struct broker *broker, const struct request *request, enum generation generation,
                                  struct error *err)
{
    struct inquiry inquiry = {.broker = broker, .request = request, .generation = generation, .err = err};
    struct rules *rules = access_rules(broker->access, generation);
    bool allowed = identify(&inquiry, rules) && is_administrator(&inquiry);
    rules_release(rules);
    return conclude(&inquiry, allowed);
}

bool access_require_super_user(struct broker *broker, const struct request *request, struct error *err)
{
    if (!require_administrator(broker, request, ACL_2, err))
        return false;
    if (!broker->hooks.authorize)
        access_log_change(request);
    return true;
}

bool access_guard_name_server(void *context, const struct request *request, struct error *err)
{
    struct broker *broker = context;
    if (!broker->hooks.authorize || account_signed(&broker->access->self, &request->frame))
        return true;
    if (!require_administrator(broker, request, broker->access->generation, err))
        return false;
    access_log_change(request);
    return true;
}
