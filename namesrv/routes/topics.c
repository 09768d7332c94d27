/* Which topic lies on which broker set. */
#include "common/base/memory.h"
#include "common/message/names.h"
#include "namesrv/routes/private.h"
#include "remoting/protocol/route.h"

static struct placement *placement_on(const struct topic_route *topic, const struct broker_set *set)
{
    for (size_t i = 0; topic && i < topic->count; i++) {
        if (topic->placements[i].set == set)
            return &topic->placements[i];
    }
    return NULL;
}

static struct placement *add_placement(struct routes *routes, struct topic_route *topic, struct slice name,
                                       struct broker_set *set)
{
    if (!topic) {
        topic = must_alloc(sizeof *topic + name.len);
        topic->name = (struct slice){(uint8_t *)(topic + 1), name.len};
        put_slice((uint8_t *)(topic + 1), name);
        must_succeed(table_insert(&routes->topics, topic->name, topic));
    }
    topic->placements = must(reallocarray(topic->placements, topic->count + 1, sizeof *topic->placements));
    struct placement *placement = &topic->placements[topic->count++];
    for (; placement > topic->placements && strcmp(placement[-1].set->name, set->name) > 0; placement--)
        placement[0] = placement[-1];
    placement->set = set;
    set->topic_count++;
    routes->placement_count++;
    return placement;
}

/* Frees the topic with its last placement. */
static void remove_placement(struct routes *routes, struct topic_route *topic, struct placement *placement)
{
    placement->set->topic_count--;
    routes->placement_count--;
    pthread_rwlock_wrlock(&routes->visible);
    size_t left = --topic->count;
    memmove(placement, placement + 1, (size_t)(topic->placements + left - placement) * sizeof *placement);
    if (left == 0)
        table_remove(&routes->topics, topic->name);
    pthread_rwlock_unlock(&routes->visible);
    if (left == 0) {
        free(topic->placements);
        free(topic);
    }
}

static bool shows(const struct placement *placement, const struct route_topic *given)
{
    return placement->read_queues == given->read_queues && placement->write_queues == given->write_queues &&
           placement->perm == given->perm && placement->sys_flag == given->sys_flag;
}

static bool place(struct routes *routes, struct broker_set *set, const struct route_topic *given, bool overwrite,
                  struct error *err)
{
    struct topic_route *topic = table_find(&routes->topics, given->name);
    struct placement *placement = placement_on(topic, set);
    if (!topic && routes->topics.count == REGISTER_TOPICS_MAX)
        return error_set(err, ERR_TOO_LARGE, "the name server holds %d topics already", REGISTER_TOPICS_MAX);
    if (!placement && routes->placement_count == PLACEMENTS_MAX)
        return error_set(err, ERR_TOO_LARGE, "the name server holds %d routes already", PLACEMENTS_MAX);
    if (!placement || (overwrite && !shows(placement, given))) {
        pthread_rwlock_wrlock(&routes->visible);
        if (!placement)
            placement = add_placement(routes, topic, given->name, set);
        *placement = (struct placement){set, given->read_queues, given->write_queues, given->perm, given->sys_flag, 0};
        pthread_rwlock_unlock(&routes->visible);
    }
    placement->report_number = routes->report_number;
    return true;
}

static void remove_unreported(struct routes *routes, struct broker_set *set)
{
    TABLE_FOREACH(struct topic_route, topic, &routes->topics) {
        struct placement *placement = placement_on(topic, set);
        if (placement && placement->report_number != routes->report_number)
            remove_placement(routes, topic, placement);
    }
}

bool route_topics_take(struct routes *routes, struct broker_set *set, const struct broker_report *report,
                       bool overwrite, struct error *err)
{
    routes->report_number++;
    for (size_t i = 0; i < report->body.count; i++) {
        if (!place(routes, set, &report->body.topics[i], overwrite, err))
            return false;
    }
    /* A slave's table may lag, so only a master's silence on a topic counts. */
    if (report->prunes && report->header.id == MASTER_ID && set->topic_count > report->body.count)
        remove_unreported(routes, set);
    return true;
}

void route_topics_remove_all(struct routes *routes, struct broker_set *set)
{
    routes->report_number++;
    remove_unreported(routes, set);
}

bool routes_put_topic(struct routes *routes, struct slice broker_name, const struct route_topic *topic,
                      struct error *err)
{
    pthread_mutex_lock(&routes->turn);
    struct broker_set *set = table_find(&routes->sets, broker_name);
    bool placed = set ? place(routes, set, topic, true, err)
                      : error_set(err, ERR_NOT_FOUND, "broker %s is not registered", PRINTABLE(broker_name));
    pthread_mutex_unlock(&routes->turn);
    return placed;
}

void routes_delete_topic(struct routes *routes, struct slice topic, struct slice cluster)
{
    pthread_mutex_lock(&routes->turn);
    struct topic_route *route = table_find(&routes->topics, topic);
    for (size_t i = route ? route->count : 0; i-- > 0;) {
        if (cluster.len == 0 || slice_equal(slice_of(route->placements[i].set->cluster), cluster))
            remove_placement(routes, route, &route->placements[i]);
    }
    pthread_mutex_unlock(&routes->turn);
}

size_t routes_set_writable(struct routes *routes, struct slice broker_name, bool writable)
{
    size_t count = 0;
    pthread_mutex_lock(&routes->turn);
    const struct broker_set *set = table_find(&routes->sets, broker_name);
    TABLE_FOREACH(struct topic_route, topic, &routes->topics) {
        struct placement *placement = placement_on(topic, set);
        if (!placement)
            continue;
        pthread_rwlock_wrlock(&routes->visible);
        placement->perm = writable ? placement->perm | PERM_READ | PERM_WRITE : placement->perm & ~PERM_WRITE;
        pthread_rwlock_unlock(&routes->visible);
        count++;
    }
    pthread_mutex_unlock(&routes->turn);
    return count;
}
