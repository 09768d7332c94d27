/* Queues and lists of them. A list is one allocation that owns its names. Threads: a list is never changed. */
#pragma once

#include "client/rmq.h"
#include "remoting/protocol/route.h"

struct rmq_queue_list {
    size_t count;
    rmq_queue items[];
};

/* By topic, broker and id, as Java sorts them. Fits qsort. */
int queue_compare(const void *a, const void *b);

/* Fails with ERR_INVALID. The topic is checked where it gets its namespace. */
MUST_CHECK bool queue_check(const rmq_queue *queue, struct error *err);

/* Both return NULL without memory. Writable queues come in the order of the route's orderTopicConf, if it has one. */
rmq_queue_list *queue_list_copy(const rmq_queue *items, size_t count);
rmq_queue_list *queue_list_of_route(const struct route *route, const char *topic, rmq_access access);

void queue_list_sort(rmq_queue_list *list);

/* "topic:broker:id", as in a setting. */
struct written_queue {
    struct slice topic, broker;
    int64_t id;
};

MUST_CHECK bool queue_read(struct slice text, struct written_queue *out);

/* For "%s:%s:%d". */
#define QUEUE_ARGS(queue) (queue)->topic, (queue)->broker, (queue)->id
