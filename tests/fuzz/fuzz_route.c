/* A name server's route or cluster info, and the queue lists made from it. */
#include <stdlib.h>

#include "client/core/queues.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice body = {data, size};
    struct route route;
    struct error err;
    if (!route_parse(body, &route, &err) && !cluster_info_parse(body, &route, &err))
        return 0;
    for (rmq_access access = RMQ_READABLE; access <= RMQ_WRITABLE; access++) {
        rmq_queue_list *list = queue_list_of_route(&route, "T", access);
        ASSERT(list->count <= ROUTE_QUEUES_MAX);
        ASSERT(list->count == 0 || route_find(&route, list->items[list->count - 1].broker));
        free(list);
    }
    route_free(&route);
    return 0;
}
