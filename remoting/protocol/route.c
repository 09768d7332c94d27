#include "remoting/protocol/route.h"

#include <stdlib.h>

#include "common/base/text.h"
#include "common/json/json.h"
#include "common/message/names.h"

void route_free(struct route *route)
{
    for (size_t i = 0; i < route->broker_count; i++) {
        struct route_broker *broker = &route->brokers[i];
        for (size_t j = 0; j < broker->member_count; j++)
            free(broker->members[j].address);
        free(broker->members);
        free(broker->name);
        free(broker->cluster);
    }
    free(route->brokers);
    *route = (struct route){0};
}

static int compare_name_to_broker(const void *name, const void *broker)
{
    return text_compare(*(const struct slice *)name, slice_of(((const struct route_broker *)broker)->name));
}

static struct route_broker *find_broker(const struct route *route, struct slice name)
{
    if (route->broker_count == 0)
        return NULL;
    return bsearch(&name, route->brokers, route->broker_count, sizeof *route->brokers, compare_name_to_broker);
}

const struct route_broker *route_find(const struct route *route, const char *broker_name)
{
    return find_broker(route, slice_of(broker_name));
}

const char *route_address(const struct route_broker *broker, int64_t id)
{
    for (size_t i = 0; broker && i < broker->member_count; i++) {
        if (broker->members[i].id == id)
            return broker->members[i].address;
    }
    return NULL;
}

const char *route_master_or_slave(const struct route_broker *broker)
{
    return broker && broker->member_count ? broker->members[0].address : NULL;
}

static bool copy_text(struct slice text, const char *what, size_t bytes_min, size_t bytes_max, char **out,
                      struct error *err)
{
    if (text.len < bytes_min || text.len > bytes_max || (text.len && memchr(text.data, '\0', text.len)))
        return error_set(err, ERR_DAMAGED, "\"%s\" is no %s", PRINTABLE(text), what);
    *out = strndup(text.len ? (const char *)text.data : "", text.len);
    return *out || error_no_memory(err);
}

static int compare_members(const void *a, const void *b)
{
    int64_t left = ((const struct route_member *)a)->id, right = ((const struct route_member *)b)->id;
    return (left > right) - (left < right);
}

static bool read_broker(const json_t *data, struct route_broker *broker, struct error *err)
{
    if (!copy_text(json_get_slice(data, "brokerName"), "broker name", 1, NAME_BYTES_MAX, &broker->name, err) ||
        !copy_text(json_get_slice(data, "cluster"), "cluster name", 0, NAME_BYTES_MAX, &broker->cluster, err))
        return false;
    json_t *addresses = json_object_get(data, "brokerAddrs"), *address;
    if (!(broker->members = calloc(json_object_size(addresses) + 1, sizeof *broker->members)))
        return error_no_memory(err);
    const char *id;
    json_object_foreach(addresses, id, address) {
        struct route_member *member = &broker->members[broker->member_count];
        if (!text_to_int(slice_of(id), &member->id) || member->id < 0)
            return error_set(err, ERR_DAMAGED, "\"%s\" is no broker id", PRINTABLE(slice_of(id)));
        if (!copy_text(json_as_slice(address), "address", 1, ADDRESS_BYTES_MAX - 1, &member->address, err))
            return false;
        broker->member_count++;
    }
    qsort(broker->members, broker->member_count, sizeof *broker->members, compare_members);
    return true;
}

static int compare_brokers(const void *a, const void *b)
{
    return strcmp(((const struct route_broker *)a)->name, ((const struct route_broker *)b)->name);
}

/* `datas` is an array or an object. */
static bool read_brokers(json_t *datas, struct route *route, struct error *err)
{
    if (!(route->brokers = calloc(json_array_size(datas) + json_object_size(datas) + 1, sizeof *route->brokers)))
        return error_no_memory(err);
    json_t *data;
    size_t index;
    json_array_foreach(datas, index, data) {
        if (!read_broker(data, &route->brokers[route->broker_count++], err))
            return false;
    }
    const char *name;
    json_object_foreach(datas, name, data) {
        if (!read_broker(data, &route->brokers[route->broker_count++], err))
            return false;
    }
    qsort(route->brokers, route->broker_count, sizeof *route->brokers, compare_brokers);
    for (size_t i = 1; i < route->broker_count; i++) {
        if (compare_brokers(&route->brokers[i - 1], &route->brokers[i]) == 0)
            return error_set(err, ERR_DAMAGED, "broker %s is listed twice",
                             PRINTABLE(slice_of(route->brokers[i].name)));
    }
    return true;
}

static bool count_queues(int64_t count, int64_t *total, int32_t *out, struct error *err)
{
    if (count < 0 || count > ROUTE_QUEUES_MAX - *total)
        return error_set(err, ERR_DAMAGED, "a queue count is missing or negative, or takes the total past %d",
                         ROUTE_QUEUES_MAX);
    *total += count;
    *out = (int32_t)count;
    return true;
}

static bool read_queues(const json_t *datas, struct route *route, struct error *err)
{
    int64_t read_total = 0, write_total = 0;
    const json_t *data;
    size_t index;
    json_array_foreach(datas, index, data) {
        struct route_broker *broker = find_broker(route, json_get_slice(data, "brokerName"));
        if (!broker)
            continue;
        if (!count_queues(json_get_int(data, "readQueueNums", -1), &read_total, &broker->read_queue_count, err) ||
            !count_queues(json_get_int(data, "writeQueueNums", -1), &write_total, &broker->write_queue_count, err))
            return false;
        broker->perm = (int32_t)(json_get_int(data, "perm", 0) & PERM_ALL);
        broker->topic_sys_flag = (int32_t)(json_get_int(data, "topicSysFlag", 0) & INT32_MAX);
    }
    return true;
}

/* "broker-a:8;broker-b:8" */
static bool read_order(struct slice text, struct route *route, struct error *err)
{
    route->is_ordered = text.len > 0;
    int64_t total = 0;
    int32_t rank = 0;
    for (struct slice item, name; take_until(&text, ';', &item);) {
        int64_t count;
        if (item.len > 2 * NAME_BYTES_MAX)
            return error_set(err, ERR_DAMAGED, "orderTopicConf has an item of %zu bytes", item.len);
        if (!take_until(&item, ':', &name))
            continue;
        if (!text_to_int(item, &count))
            return error_set(err, ERR_DAMAGED, "orderTopicConf has no queue count for %s", PRINTABLE(name));
        struct route_broker *broker = find_broker(route, name);
        if (!broker)
            continue;
        if (!count_queues(count, &total, &broker->ordered_queue_count, err))
            return false;
        broker->ordered_rank = rank++;
    }
    return true;
}

static bool read_route(const json_t *root, struct route *route, struct error *err)
{
    json_t *brokers = json_object_get(root, "brokerDatas"), *queues = json_object_get(root, "queueDatas");
    if (!json_is_array(brokers) || !json_is_array(queues))
        return error_set(err, ERR_DAMAGED, "brokerDatas or queueDatas is missing");
    route->is_static = json_object_size(json_object_get(root, "topicQueueMappingByBroker")) > 0;
    return read_brokers(brokers, route, err) && read_queues(queues, route, err) &&
           read_order(json_get_slice(root, "orderTopicConf"), route, err);
}

static bool read_cluster_info(const json_t *root, struct route *route, struct error *err)
{
    json_t *brokers = json_object_get(root, "brokerAddrTable");
    if (!json_is_object(brokers))
        return error_set(err, ERR_DAMAGED, "brokerAddrTable is missing");
    return read_brokers(brokers, route, err);
}

static bool parse(struct slice body, bool (*read)(const json_t *, struct route *, struct error *), const char *what,
                  struct route *out, struct error *err)
{
    json_t *root = NULL;
    struct route route = {0};
    bool done = json_parse_object(body, &root, err) && read(root, &route, err);
    json_decref(root);
    if (done) {
        *out = route;
        return true;
    }
    route_free(&route);
    if (err->kind != ERR_NO_MEMORY)
        err->kind = ERR_DAMAGED;
    return error_wrap(err, "read the %s", what);
}

bool route_parse(struct slice body, struct route *out, struct error *err)
{
    return parse(body, read_route, "route", out, err);
}

bool cluster_info_parse(struct slice body, struct route *out, struct error *err)
{
    return parse(body, read_cluster_info, "cluster info", out, err);
}
