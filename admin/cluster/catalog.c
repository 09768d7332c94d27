#include "admin/cluster/catalog.h"

#include <inttypes.h>

#include "common/base/suggest.h"
#include "common/message/names.h"

bool topic_names(struct run *run, const char *namesrv, json_t **names, struct error *err)
{
    json_auto_t *body = NULL;
    if (!ask_json(run, namesrv, BARE_QUESTION(REQ_TOPIC_LIST), &body, err))
        return false;
    *names = json_array();
    json_array_extend(*names, json_object_get(body, "topicList"));
    rows_sort(*names, NULL);
    return true;
}

bool topic_route(struct run *run, const char *topic, json_t **route, struct error *err)
{
    if (ask_json(run, ANY_NAMESRV, QUESTION(REQ_ROUTE, PAIR("topic", topic)), route, err))
        return true;
    if (!refused_with(err, RESP_TOPIC_NOT_EXIST))
        return false;
    json_auto_t *names = NULL;
    struct suggestion near = suggest_start(slice_of(topic));
    if (topic_names(run, ANY_NAMESRV, &names, err)) {
        FOR_EACH_ITEM(name, names)
            if (!slice_equal(json_as_slice(name), near.typed))
                suggest_offer(&near, json_as_slice(name));
        if (json_array_size(names) == 0)
            return error_set(err, ERR_NOT_FOUND, "topic \"%s\" has no route: no broker is registered", topic);
    }
    return error_set(err, ERR_NOT_FOUND, "topic \"%s\" does not exist%s", topic, DID_YOU_MEAN(&near, ""));
}

bool topic_definition(struct run *run, const char *address, const char *topic, json_t **definition, struct error *err)
{
    *definition = NULL;
    if (ask_json(run, address, QUESTION(REQ_GET_TOPIC, PAIR("topic", topic), PAIR("lo", (bool)true)), definition, err))
        return true;
    if (!refused_with(err, RESP_NOT_SUPPORTED))
        return refused_with(err, RESP_TOPIC_NOT_EXIST);
    json_auto_t *all = NULL; /* RocketMQ 4 can only list them all. */
    if (!topic_definitions(run, address, WITH_SYSTEM, &all, err))
        return false;
    *definition = json_incref(json_object_get(all, topic));
    return true;
}

static bool topic_is_in_scope(const char *topic, enum catalog_scope scope, const json_t *system_topics)
{
    struct slice name = slice_of(topic);
    if (scope == WITH_SYSTEM)
        return true;
    if (slice_starts_with(name, RETRY_PREFIX) || slice_starts_with(name, DEAD_LETTER_PREFIX))
        return scope == WITH_RETRIES;
    return !topic_is_system(name) && !slice_starts_with(name, SLICE("rmq_sys_")) &&
           !rows_find(system_topics, NULL, topic);
}

bool topic_definitions(struct run *run, const char *address, enum catalog_scope scope, json_t **by_name,
                       struct error *err)
{
    json_auto_t *all = NULL, *system = NULL;
    if (!ask_json(run, address, BARE_QUESTION(REQ_ALL_TOPICS), &all, err) ||
        (scope != WITH_SYSTEM && !ask_json(run, address, BARE_QUESTION(REQ_BROKER_SYSTEM_TOPICS), &system, err)))
        return false;
    *by_name = json_object();
    FOR_EACH_MEMBER(name, json_object_get(all, "topicConfigTable"))
        if (topic_is_in_scope(name, scope, json_object_get(system, "topicList")))
            json_object_set(*by_name, name, MEMBER(name));
    return true;
}

static bool group_is_built_in(const char *group)
{
    static const char *const prefixes[] = {"CID_RMQ_SYS_", "CID_ONSAPI_", "CID_ONS-HTTP-PROXY"};
    static const char *const names[] = {"TOOLS_CONSUMER",    "FILTERSRV_CONSUMER", "SELF_TEST_C_GROUP",
                                        "SCHEDULE_CONSUMER", "DEFAULT_CONSUMER",   "__MONITOR_CONSUMER"};
    for (size_t i = 0; i < ARRAY_LEN(prefixes); i++)
        if (slice_starts_with(slice_of(group), slice_of(prefixes[i])))
            return true;
    for (size_t i = 0; i < ARRAY_LEN(names); i++)
        if (strcmp(group, names[i]) == 0)
            return true;
    return false;
}

bool group_definitions(struct run *run, const char *address, enum catalog_scope scope, json_t **by_name,
                       struct error *err)
{
    json_auto_t *all = NULL;
    if (!ask_json(run, address, BARE_QUESTION(REQ_ALL_GROUPS), &all, err))
        return false;
    *by_name = json_object();
    FOR_EACH_MEMBER(name, json_object_get(all, "subscriptionGroupTable"))
        if (scope == WITH_SYSTEM || !group_is_built_in(name))
            json_object_set(*by_name, name, MEMBER(name));
    return true;
}

bool group_check_exists(struct run *run, const json_t *brokers, const char *group, struct error *err)
{
    json_auto_t *known = json_object();
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *groups = NULL;
        if (!group_definitions(run, address_of(broker), WITH_SYSTEM, &groups, err) || json_object_get(groups, group))
            return true; /* A broker that cannot be asked may have it. */
        json_object_update(known, groups);
    }
    struct suggestion near = suggest_start(slice_of(group));
    FOR_EACH_MEMBER(name, known)
        suggest_offer(&near, slice_of(name));
    return error_set(err, ERR_NOT_FOUND, "group \"%s\" does not exist%s", group, DID_YOU_MEAN(&near, ""));
}

void queue_rows_add(json_t *rows, json_t *table, void (*fill)(json_t *row, const json_t *value))
{
    FOR_EACH_MEMBER(key, table) {
        json_auto_t *queue = NULL;
        struct error ignored;
        if (json_parse_object(slice_of(key), &queue, &ignored))
            fill(
                rows_add(rows, ROW(PAIR("topic", text_in(queue, "topic")), PAIR("broker", text_in(queue, "brokerName")),
                                   PAIR("queueId", int_in(queue, "queueId")))),
                MEMBER(key));
    }
}

static void fill_queue(json_t *row, const json_t *offsets)
{
    int64_t min = int_in(offsets, "minOffset"), max = int_in(offsets, "maxOffset");
    ROW_SET(row, PAIR("minOffset", min), PAIR("maxOffset", max), PAIR("messages", difference(max, min)),
            PAIR("lastStored", int_in(offsets, "lastUpdateTimestamp")));
}

bool topic_queues(struct run *run, const char *address, const char *topic, json_t *rows, struct error *err)
{
    json_auto_t *stats = NULL;
    if (!ask_json(run, address, QUESTION(REQ_TOPIC_STATS, PAIR("topic", topic)), &stats, err))
        return false;
    queue_rows_add(rows, json_object_get(stats, "offsetTable"), fill_queue);
    return true;
}

static void fill_progress(json_t *row, const json_t *offsets)
{
    int64_t end = int_in(offsets, "brokerOffset"), consumed = int_in(offsets, "consumerOffset");
    ROW_SET(row, PAIR("brokerOffset", end), PAIR("consumerOffset", consumed),
            PAIR("lag", MAX(difference(end, consumed), 0)),
            PAIR("inFlight", MAX(difference(int_in(offsets, "pullOffset"), consumed), 0)),
            PAIR("lastConsumed", int_in(offsets, "lastTimestamp")));
}

static void add_progress(const char *group, const json_t *stats, json_t *rows, json_t *rates)
{
    size_t first = json_array_size(rows);
    queue_rows_add(rows, json_object_get(stats, "offsetTable"), fill_progress);
    for (size_t i = first; i < json_array_size(rows); i++)
        ROW_SET(json_array_get(rows, i), PAIR("group", group));
    if (rates)
        row_add_real(rates, group, json_get_real(stats, "consumeTps", 0));
}

bool group_progress(struct run *run, const char *address, const char *group, const char *topic, json_t *rows,
                    json_t *rates, struct error *err)
{
    json_auto_t *stats = NULL;
    if (!ask_json(run, address, QUESTION(REQ_CONSUME_STATS, PAIR("consumerGroup", group), PAIR("topic", topic)), &stats,
                  err))
        return false;
    add_progress(group, stats, rows, rates);
    return true;
}

bool broker_progress(struct run *run, const char *address, json_t *rows, json_t *rates, struct error *err)
{
    json_auto_t *body = NULL;
    if (!ask_json(run, address, QUESTION(REQ_BROKER_CONSUME_STATS, PAIR("isOrder", (bool)false)), &body, err))
        return false;
    FOR_EACH_ITEM(entry, json_object_get(body, "consumeStatsList"))
        FOR_EACH_MEMBER(group, entry)
            FOR_EACH_ITEM(stats, group_is_built_in(group) ? NULL : MEMBER(group))
                add_progress(group, stats, rows, rates);
    return true;
}

json_t *progress_totals(const json_t *rows)
{
    static const char *const summed[] = {"lag", "brokerOffset", "consumerOffset"};
    json_t *totals = json_object();
    FOR_EACH_ITEM(row, rows) {
        json_t *total = row_child(totals, SENTENCE("%s@%s", text_in(row, "topic"), text_in(row, "group")));
        ROW_SET(total, COPIED(row, "group"), COPIED(row, "topic"));
        for (size_t i = 0; i < ARRAY_LEN(summed); i++)
            row_add_int(total, summed[i], int_in(row, summed[i]));
    }
    return totals;
}

bool group_members(struct run *run, const char *address, const char *group, json_t **members, struct error *err)
{
    json_auto_t *body = NULL;
    *members = NULL;
    if (!ask_json(run, address, QUESTION(REQ_CONSUMER_CONNECTIONS, PAIR("consumerGroup", group)), &body, err))
        return refused_with(err, RESP_CONSUMER_NOT_ONLINE);
    if (json_array_size(json_object_get(body, "connectionSet")))
        *members = json_incref(body);
    return true;
}

bool group_members_anywhere(struct run *run, const json_t *brokers, const char *group, json_t **members,
                            struct error *err)
{
    bool answered = json_array_size(brokers) == 0;
    *members = NULL;
    FOR_EACH_ITEM(broker, brokers) {
        answered |= group_members(run, address_of(broker), group, members, err);
        if (*members) {
            ROW_SET(*members, COPIED(broker, "address"));
            return true;
        }
    }
    return answered;
}

bool member_report(struct run *run, const char *address, const char *group, const char *client_id, bool with_stacks,
                   json_t **report, struct error *err)
{
    return ask_json(run, address,
                    QUESTION(REQ_CONSUMER_RUNNING_INFO, PAIR("consumerGroup", group), PAIR("clientId", client_id),
                             PAIR("jstackEnable", with_stacks)),
                    report, err) ||
           error_wrap(err, "ask client %s", client_id);
}

json_t *client_row(const json_t *connection)
{
    /* From 4.0.0 on, RocketMQ numbers ten patches to a minor release, each after its snapshot. */
    enum {
        FIRST_SNAPSHOT = 212,
        PER_MINOR = 20,
        PER_MAJOR = 200
    };
    int64_t number = int_in(connection, "version"), place = difference(number, FIRST_SNAPSHOT);
    char version[64];
    if (place >= 0 && place < 2 * PER_MAJOR)
        snprintf(version, sizeof version, "%d.%d.%d", (int)(4 + place / PER_MAJOR),
                 (int)(place % PER_MAJOR / PER_MINOR), (int)(place % PER_MINOR / 2));
    else
        snprintf(version, sizeof version, "#%" PRId64, number);
    const char *address = text_in(connection, json_object_get(connection, "remoteIP") ? "remoteIP" : "clientAddr");
    return ROW(COPIED(connection, "clientId"), PAIR("address", address + (*address == '/')),
               COPIED(connection, "language"), PAIR("version", version));
}

const char *permission_text(int64_t perm)
{
    return perm & PERM_READ ? (perm & PERM_WRITE ? "RW" : "R-") : (perm & PERM_WRITE ? "-W" : "--");
}

const char *consume_type(const json_t *members)
{
    const char *type = text_in(members, "consumeType");
    return strcmp(type, "CONSUME_PASSIVELY") == 0 ? "push" : strcmp(type, "CONSUME_ACTIVELY") == 0 ? "pull" : type;
}

static void fill_held_queue(json_t *row, const json_t *held)
{
    ROW_SET(row, COPIED(held, "commitOffset"), PAIR("heldMessages", int_in(held, "cachedMsgCount")),
            PAIR("locked", json_get_bool(held, "locked", false)), PAIR("dropped", json_get_bool(held, "droped", false)),
            PAIR("lastPull", int_in(held, "lastPullTimestamp")),
            PAIR("lastConsume", int_in(held, "lastConsumeTimestamp")));
}

json_t *member_queues(const json_t *report)
{
    json_t *rows = json_array();
    queue_rows_add(rows, json_object_get(report, "mqTable"), fill_held_queue);
    rows_sort(rows, "topic,broker,queueId");
    return rows;
}
