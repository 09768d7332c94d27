/* Brokers arriving and leaving. */
#include <inttypes.h>
#include <stdio.h>

#include "common/base/memory.h"
#include "common/system/log.h"
#include "common/system/thread.h"
#include "namesrv/routes/private.h"
#include "remoting/codes.h"
#include "remoting/protocol/route.h"

enum {
    SILENCE_DEFAULT_MS = 120 * 1000,
    SILENCE_LIMIT_MS = 24 * 3600 * 1000
};

struct routes *routes_create(void)
{
    struct routes *routes = must_alloc(sizeof *routes);
    pthread_mutex_init(&routes->turn, NULL);
    pthread_rwlockattr_t attributes; /* By default, busy readers would starve a registration. */
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&routes->visible, &attributes);
    pthread_rwlockattr_destroy(&attributes);
    return routes;
}

static void remove_set(struct routes *routes, struct broker_set *set)
{
    route_topics_remove_all(routes, set);
    table_remove(&routes->sets, slice_of(set->name));
    for (size_t i = 0; i < set->member_count; i++)
        connection_release(set->members[i].connection);
    buffer_free(&set->broker_data[JSON_FORM_STANDARD]);
    buffer_free(&set->broker_data[JSON_FORM_JAVA]);
    buffer_free(&set->queue_data_start);
    free(set->members);
    free(set->cluster);
    free(set->name);
    free(set);
}

void routes_free(struct routes *routes)
{
    TABLE_FOREACH(struct broker_set, set, &routes->sets)
        remove_set(routes, set);
    table_free(&routes->sets);
    table_free(&routes->topics);
    pthread_rwlock_destroy(&routes->visible);
    pthread_mutex_destroy(&routes->turn);
    free(routes);
}

static struct member *member_at(const struct broker_set *set, struct slice address)
{
    for (size_t i = 0; set && i < set->member_count; i++) {
        if (slice_equal(slice_of(set->members[i].at.address), address))
            return &set->members[i];
    }
    return NULL;
}

static struct member *member_with_id(const struct broker_set *set, int64_t id)
{
    for (size_t i = 0; set && i < set->member_count; i++) {
        if (set->members[i].id == id)
            return &set->members[i];
    }
    return NULL;
}

static void remove_member(struct broker_set *set, struct member *member)
{
    connection_release(member->connection);
    set->member_count--;
    memmove(member, member + 1, (size_t)(set->members + set->member_count - member) * sizeof *member);
}

static void publish(struct routes *routes, struct broker_set *set)
{
    if (set->member_count > 0)
        broker_set_render(routes, set);
    else
        remove_set(routes, set);
}

static bool check_text(const char *field, struct slice text, struct error *err)
{
    if (text.len >= ADDRESS_TEXT_BYTES)
        return error_set(err, ERR_TOO_LARGE, "%s has %zu bytes, the limit is %d", field, text.len,
                         ADDRESS_TEXT_BYTES - 1);
    return text.len == 0 || !memchr(text.data, 0, text.len) ||
           error_set(err, ERR_INVALID, "%s holds a zero byte", field);
}

static bool check_header(const struct register_header *header, struct error *err)
{
    if (header->id < 0)
        return error_set(err, ERR_INVALID, "brokerId is %" PRId64 ", but cannot be negative", header->id);
    if (header->name.len == 0 || header->cluster.len == 0 || header->address.len == 0)
        return error_set(err, ERR_INVALID, "clusterName, brokerName and brokerAddr cannot be empty");
    return check_text("clusterName", header->cluster, err) && check_text("brokerName", header->name, err) &&
           check_text("brokerAddr", header->address, err) && check_text("haServerAddr", header->ha_address, err);
}

/* Makes the reporting broker a member, in place of the holder of its id and of itself under another id. */
static struct member *admit(struct routes *routes, struct broker_set *set, const struct broker_report *report)
{
    const struct register_header *header = &report->header;
    struct member *old = member_at(set, header->address);
    if (old)
        remove_member(set, old);
    if ((old = member_with_id(set, header->id))) {
        if (old->version.state_version == report->body.version.state_version)
            log_warn("broker %s id %" PRId64 " moves from %s to %s; if both run, change one's brokerName or brokerId",
                     set->name, header->id, old->at.address, PRINTABLE(header->address));
        remove_member(set, old);
    }
    set->members = must_reserve(set->members, &set->member_capacity, set->member_count + 1, sizeof *set->members);
    struct member *member = &set->members[set->member_count++];
    for (; member > set->members && member[-1].id > header->id; member--)
        member[0] = member[-1];
    *member = (struct member){.id = header->id, .connection = connection_retain(report->connection)};
    put_slice((uint8_t *)member->at.address, header->address);
    if (member == set->members) {
        free(set->cluster);
        set->cluster = must_copy(header->cluster);
    }
    publish(routes, set);
    log_info("broker %s id %" PRId64 " of cluster %s registered at %s with %zu topics", set->name, member->id,
             set->cluster, member->at.address, report->body.count);
    return member;
}

static void refresh(struct member *member, const struct broker_report *report)
{
    const struct register_header *header = &report->header;
    struct connection *old = member->connection;
    member->connection = connection_retain(report->connection);
    connection_release(old);
    *put_slice((uint8_t *)member->at.ha_address, header->ha_address) = 0;
    member->version = report->body.version;
    member->silence_ms_max =
        header->silence_ms_max > 0 ? MIN(header->silence_ms_max, SILENCE_LIMIT_MS) : SILENCE_DEFAULT_MS;
    member->deadline_ms = report->now_ms + member->silence_ms_max;
}

static bool check_newcomer(const struct routes *routes, const struct broker_set *set,
                           const struct broker_report *report, struct error *err)
{
    if (report->is_partial)
        return error_refuse(err, RESP_SYSTEM_ERROR, "broker %s must register all its topics first",
                            PRINTABLE(report->header.name));
    if (!set && routes->sets.count == BROKER_SETS_MAX)
        return error_set(err, ERR_TOO_LARGE, "there are %d broker names already", BROKER_SETS_MAX);
    if (set && set->member_count == SET_MEMBERS_MAX && !member_with_id(set, report->header.id))
        return error_set(err, ERR_TOO_LARGE, "%s has %d members already", set->name, SET_MEMBERS_MAX);
    return true;
}

static bool register_in_turn(struct routes *routes, const struct broker_report *report, struct master_addresses *master,
                             struct error *err)
{
    const struct register_header *header = &report->header;
    struct broker_set *set = table_find(&routes->sets, header->name);
    struct member *member = member_with_id(set, header->id);
    bool is_new = !member || member != member_at(set, header->address);
    if (is_new && member && member->version.state_version > report->body.version.state_version) {
        log_warn("ignoring broker %s id %" PRId64 " at %s: %s has taken over, with a higher stateVersion", set->name,
                 header->id, PRINTABLE(header->address), member->at.address);
        return true; /* As in Java, the deposed broker is not told. */
    }
    if (is_new && !check_newcomer(routes, set, report, err))
        return false;
    if (!set) {
        set = must_alloc(sizeof *set);
        set->name = must_copy(header->name);
        must_succeed(table_insert(&routes->sets, slice_of(set->name), set));
    }
    if (is_new)
        member = admit(routes, set, report);

    /* An unchanged version leaves known topics alone, which is what keeps a wiped write permission wiped. */
    bool changed = is_new || !data_version_equal(&member->version, &report->body.version);
    refresh(member, report);
    if (member->id != MASTER_ID && set->members[0].id == MASTER_ID)
        *master = set->members[0].at;
    return member != set->members || route_topics_take(routes, set, report, changed, err);
}

bool routes_register(struct routes *routes, const struct broker_report *report, struct master_addresses *master,
                     struct error *err)
{
    if (!check_header(&report->header, err))
        return false;
    pthread_mutex_lock(&routes->turn);
    /* A report that waited in a queue while its connection closed may be older than one that is already in. */
    bool registered = connection_is_closed(report->connection) || register_in_turn(routes, report, master, err);
    pthread_mutex_unlock(&routes->turn);
    return registered;
}

void routes_unregister(struct routes *routes, const struct register_header *broker)
{
    pthread_mutex_lock(&routes->turn);
    struct broker_set *set = table_find(&routes->sets, broker->name);
    struct member *member = member_at(set, broker->address);
    if (member) {
        log_info("broker %s id %" PRId64 " at %s unregistered", set->name, member->id, member->at.address);
        remove_member(set, member);
        publish(routes, set);
    }
    pthread_mutex_unlock(&routes->turn);
}

bool routes_touch(struct routes *routes, const struct register_header *broker, int64_t now_ms,
                  struct data_version *version)
{
    pthread_mutex_lock(&routes->turn);
    struct member *member = member_at(table_find(&routes->sets, broker->name), broker->address);
    if (member) {
        member->deadline_ms = now_ms + member->silence_ms_max;
        *version = member->version;
    }
    pthread_mutex_unlock(&routes->turn);
    return member;
}

static bool has_left(const struct broker_set *set, const struct member *member, int64_t now_ms)
{
    char reason[64] = "its connection closed";
    if (!connection_is_closed(member->connection)) {
        if (now_ms < member->deadline_ms)
            return false;
        snprintf(reason, sizeof reason, "it was silent for %" PRId64 " ms", member->silence_ms_max);
    }
    log_warn("broker %s id %" PRId64 " at %s left the routes: %s", set->name, member->id, member->at.address, reason);
    return true;
}

int64_t routes_expire(struct routes *routes, int64_t now_ms)
{
    int64_t next_ms = DEADLINE_NEVER;
    pthread_mutex_lock(&routes->turn);
    TABLE_FOREACH(struct broker_set, set, &routes->sets) {
        size_t count = set->member_count;
        for (size_t i = count; i-- > 0;) {
            if (has_left(set, &set->members[i], now_ms))
                remove_member(set, &set->members[i]);
            else
                next_ms = MIN(next_ms, set->members[i].deadline_ms);
        }
        if (set->member_count < count)
            publish(routes, set);
    }
    pthread_mutex_unlock(&routes->turn);
    return next_ms;
}

struct route_counts routes_count(struct routes *routes)
{
    pthread_mutex_lock(&routes->turn);
    struct route_counts counts = {.topics = routes->topics.count};
    TABLE_FOREACH(struct broker_set, set, &routes->sets) {
        bool has_master = set->members[0].id == MASTER_ID;
        counts.masters += has_master;
        counts.slaves += set->member_count - has_master;
    }
    pthread_mutex_unlock(&routes->turn);
    return counts;
}
