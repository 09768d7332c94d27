#include "client/core/queues.h"

#include <stdlib.h>

#include "common/base/text.h"
#include "common/message/names.h"

int queue_compare(const void *a, const void *b)
{
    const rmq_queue *left = a, *right = b;
    int order = strcmp(left->topic, right->topic);
    if (order == 0)
        order = strcmp(left->broker, right->broker);
    return order ? order : (left->id > right->id) - (left->id < right->id);
}

bool queue_check(const rmq_queue *queue, struct error *err)
{
    if (!queue || !queue->topic || !queue->broker || !queue->broker[0] || queue->id < 0)
        return error_set(err, ERR_INVALID, "a queue needs a topic, a broker and an id from 0");
    if (strlen(queue->broker) > NAME_BYTES_MAX)
        return error_set(err, ERR_INVALID, "a broker's name has at most %d bytes", NAME_BYTES_MAX);
    return true;
}

/* Neighbours share equal names. */
static const char *keep_name(const char *name, const char *previous, char **room)
{
    if (previous && strcmp(name, previous) == 0)
        return previous;
    const char *kept = *room;
    *room = stpcpy(*room, name) + 1;
    return kept;
}

static size_t name_bytes(const char *name, const char *previous)
{
    return previous && strcmp(name, previous) == 0 ? 0 : strlen(name) + 1;
}

rmq_queue_list *queue_list_copy(const rmq_queue *items, size_t count)
{
    size_t bytes = sizeof(rmq_queue_list) + count * sizeof *items;
    rmq_queue last = {0};
    for (size_t i = 0; i < count; last = items[i++])
        bytes += name_bytes(items[i].topic, last.topic) + name_bytes(items[i].broker, last.broker);
    rmq_queue_list *list = malloc(bytes);
    if (!list)
        return NULL;
    list->count = count;
    char *room = (char *)&list->items[count];
    last = (rmq_queue){0};
    for (size_t i = 0; i < count; i++) {
        last.topic = keep_name(items[i].topic, last.topic, &room);
        last.broker = keep_name(items[i].broker, last.broker, &room);
        last.id = items[i].id;
        list->items[i] = last;
    }
    return list;
}

static int32_t count_on(const struct route *route, const struct route_broker *broker, rmq_access access)
{
    if (access == RMQ_READABLE)
        return broker->perm & PERM_READ ? broker->read_queue_count : 0;
    if (route->is_ordered)
        return broker->ordered_queue_count;
    return broker->perm & PERM_WRITE && route_address(broker, MASTER_ID) ? broker->write_queue_count : 0;
}

static int compare_ranks(const void *a, const void *b, void *route)
{
    const rmq_queue *left = a, *right = b;
    int order = route_find(route, left->broker)->ordered_rank - route_find(route, right->broker)->ordered_rank;
    return order ? order : left->id - right->id;
}

rmq_queue_list *queue_list_of_route(const struct route *route, const char *topic, rmq_access access)
{
    size_t count = 0;
    for (size_t i = 0; i < route->broker_count; i++)
        count += (size_t)count_on(route, &route->brokers[i], access);
    rmq_queue *items = calloc(count + 1, sizeof *items), *next = items;
    if (!items)
        return NULL;
    for (size_t i = 0; i < route->broker_count; i++) {
        for (int32_t id = 0; id < count_on(route, &route->brokers[i], access); id++)
            *next++ = (rmq_queue){topic, route->brokers[i].name, id};
    }
    count = (size_t)(next - items);
    if (access == RMQ_WRITABLE && route->is_ordered)
        qsort_r(items, count, sizeof *items, compare_ranks, (void *)route);
    rmq_queue_list *list = queue_list_copy(items, count);
    free(items);
    return list;
}

void queue_list_sort(rmq_queue_list *list)
{
    qsort(list->items, list->count, sizeof *list->items, queue_compare);
}

bool queue_read(struct slice text, struct written_queue *out)
{
    text = text_trim(text);
    return take_until(&text, ':', &out->topic) && take_until(&text, ':', &out->broker) && out->topic.len &&
           out->broker.len && text_to_int(text, &out->id) && out->id >= 0;
}

size_t rmq_queue_list_count(const rmq_queue_list *list)
{
    return list->count;
}

const rmq_queue *rmq_queue_list_items(const rmq_queue_list *list)
{
    return list->items;
}

void rmq_queue_list_free(rmq_queue_list *list)
{
    free(list);
}
