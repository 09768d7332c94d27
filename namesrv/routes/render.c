/* The tables as bodies of answers. Members stand in Java's order and without blanks: Go cuts a route apart as text. */
#include <inttypes.h>

#include "common/base/memory.h"
#include "namesrv/routes/private.h"

/* Before an element of a list or an object. */
static void add_separator(struct buffer *out)
{
    if (out->len > 0 && out->data[out->len - 1] != '[' && out->data[out->len - 1] != '{')
        buffer_add_byte(out, ',');
}

static void add_name(struct buffer *out, struct slice name)
{
    add_separator(out);
    json_write_string(name, out);
}

/* Leaves the object open. */
static void add_members(const struct broker_set *set, struct slice cluster, struct slice name, enum json_form form,
                        struct buffer *out)
{
    buffer_add(out, SLICE("{\"brokerAddrs\":{"));
    for (size_t i = 0; set && i < set->member_count; i++) {
        add_separator(out);
        buffer_printf(out, form == JSON_FORM_JAVA ? "%" PRId64 ":" : "\"%" PRId64 "\":", set->members[i].id);
        json_write_string(slice_of(set->members[i].at.address), out);
    }
    buffer_add(out, SLICE("},\"brokerName\":"));
    json_write_string(name, out);
    buffer_add(out, SLICE(",\"cluster\":"));
    json_write_string(cluster, out);
}

void broker_set_render(struct routes *routes, struct broker_set *set)
{
    pthread_rwlock_wrlock(&routes->visible);
    for (enum json_form form = 0; form < ARRAY_LEN(set->broker_data); form++) {
        struct buffer *text = &set->broker_data[form];
        text->len = 0;
        add_members(set, slice_of(set->cluster), slice_of(set->name), form, text);
        buffer_add(text, SLICE(",\"enableActingMaster\":false}"));
        must_succeed(!text->failed);
    }
    set->queue_data_start.len = 0;
    buffer_add(&set->queue_data_start, SLICE("{\"brokerName\":"));
    json_write_string(slice_of(set->name), &set->queue_data_start);
    buffer_add(&set->queue_data_start, SLICE(",\"perm\":"));
    must_succeed(!set->queue_data_start.failed);
    pthread_rwlock_unlock(&routes->visible);
}

static void add_queue_data(const struct placement *placement, struct buffer *out)
{
    add_separator(out);
    buffer_add(out, buffer_slice(&placement->set->queue_data_start));
    buffer_add_decimal(out, placement->perm);
    buffer_add(out, SLICE(",\"readQueueNums\":"));
    buffer_add_decimal(out, placement->read_queues);
    buffer_add(out, SLICE(",\"topicSysFlag\":"));
    buffer_add_decimal(out, placement->sys_flag);
    buffer_add(out, SLICE(",\"writeQueueNums\":"));
    buffer_add_decimal(out, placement->write_queues);
    buffer_add_byte(out, '}');
}

bool routes_render_route(struct routes *routes, struct slice topic, enum json_form form, struct slice order_conf,
                         struct buffer *out)
{
    pthread_rwlock_rdlock(&routes->visible);
    const struct topic_route *route = table_find(&routes->topics, topic);
    if (route) {
        buffer_add(out, SLICE("{\"brokerDatas\":["));
        for (size_t i = 0; i < route->count; i++) {
            add_separator(out);
            buffer_add(out, buffer_slice(&route->placements[i].set->broker_data[form]));
        }
        buffer_add(out, SLICE("],\"filterServerTable\":{}"));
        if (order_conf.len > 0) {
            buffer_add(out, SLICE(",\"orderTopicConf\":"));
            buffer_add(out, order_conf);
        }
        buffer_add(out, SLICE(",\"queueDatas\":["));
        for (size_t i = 0; i < route->count; i++)
            add_queue_data(&route->placements[i], out);
        buffer_add(out, SLICE("]}"));
    }
    pthread_rwlock_unlock(&routes->visible);
    return route;
}

/* Broker names by cluster. */
static json_t *group_by_cluster(const struct routes *routes)
{
    json_t *clusters = must(json_object());
    TABLE_FOREACH(struct broker_set, set, &routes->sets) {
        json_t *key = must(json_from_slice(slice_of(set->cluster)));
        json_t *names = json_object_get(clusters, json_string_value(key));
        if (!names)
            must_succeed(json_put(clusters, json_as_slice(key), names = json_array()));
        must_succeed(json_array_append_new(names, json_from_slice(slice_of(set->name))) == 0);
        json_decref(key);
    }
    return clusters;
}

void routes_render_clusters(struct routes *routes, struct buffer *out)
{
    pthread_mutex_lock(&routes->turn);
    buffer_add(out, SLICE("{\"brokerAddrTable\":{"));
    TABLE_FOREACH(struct broker_set, set, &routes->sets) {
        add_name(out, slice_of(set->name));
        buffer_add_byte(out, ':');
        buffer_add(out, buffer_slice(&set->broker_data[JSON_FORM_JAVA]));
    }
    json_t *clusters = group_by_cluster(routes);
    pthread_mutex_unlock(&routes->turn);
    buffer_add(out, SLICE("},\"clusterAddrTable\":"));
    json_write(clusters, JSON_FORM_JAVA, out);
    buffer_add_byte(out, '}');
    json_decref(clusters);
}

void routes_render_members(struct routes *routes, struct slice cluster, struct slice broker_name, struct buffer *out)
{
    buffer_add(out, SLICE("{\"brokerMemberGroup\":"));
    pthread_mutex_lock(&routes->turn);
    add_members(table_find(&routes->sets, broker_name), cluster, broker_name, JSON_FORM_JAVA, out);
    pthread_mutex_unlock(&routes->turn);
    buffer_add(out, SLICE("}}"));
}

static bool lies_in(const struct topic_route *topic, struct slice cluster)
{
    for (size_t i = 0; i < topic->count; i++) {
        if (slice_equal(slice_of(topic->placements[i].set->cluster), cluster))
            return true;
    }
    return false;
}

void routes_render_topics(struct routes *routes, struct slice cluster, struct buffer *out)
{
    buffer_add(out, SLICE("{\"topicList\":["));
    pthread_mutex_lock(&routes->turn);
    TABLE_FOREACH(struct topic_route, topic, &routes->topics) {
        if (cluster.len == 0 || lies_in(topic, cluster))
            add_name(out, topic->name);
    }
    pthread_mutex_unlock(&routes->turn);
    buffer_add(out, SLICE("]}"));
}

/* The names of clusters and brokers, and one broker that the tool can ask for the rest. */
void routes_render_system_topics(struct routes *routes, struct buffer *out)
{
    json_t *names = must(json_object());
    buffer_add_byte(out, '{');
    pthread_mutex_lock(&routes->turn);
    TABLE_FOREACH(struct broker_set, set, &routes->sets) {
        if (json_object_size(names) == 0) {
            buffer_add(out, SLICE("\"brokerAddr\":"));
            json_write_string(slice_of(set->members[0].at.address), out);
            buffer_add_byte(out, ',');
        }
        must_succeed(json_put(names, slice_of(set->cluster), json_null()) &&
                     json_put(names, slice_of(set->name), json_null()));
    }
    pthread_mutex_unlock(&routes->turn);
    buffer_add(out, SLICE("\"topicList\":["));
    for (void *at = json_object_iter(names); at; at = json_object_iter_next(names, at))
        add_name(out, slice_of(json_object_iter_key(at)));
    buffer_add(out, SLICE("]}"));
    json_decref(names);
}
