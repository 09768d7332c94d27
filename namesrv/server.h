/* A running name server, as its request handlers see it. */
#pragma once

#include "common/metrics/metrics.h"
#include "common/system/thread.h"
#include "namesrv/kv.h"
#include "namesrv/namesrv.h"
#include "namesrv/routes/routes.h"
#include "remoting/net/dispatcher.h"

/* One thread each. So a broker's requests take effect in the order sent, and a slow disk delays no registration. */
enum namesrv_pool {
    POOL_ROUTES = 1,
    POOL_LISTS,
    POOL_FILES,
    NAMESRV_POOLS
};

enum namesrv_permission {
    NEEDS_ACCOUNT, /* First, so that a row that names none is closed. */
    OPEN_TO_ALL
};

struct namesrv {
    const struct namesrv_config *config;
    struct settings *settings;
    struct routes *routes;
    struct kv *kv;
    struct chore expiry;
    struct endpoint *endpoint;
    struct dispatcher *dispatcher;
    struct pool *pools[NAMESRV_POOLS];
    int port;
    struct counters latencies; /* A histogram for each request type and outcome. */
};

/* The state of a connection. */
struct namesrv_peer {
    _Atomic bool is_broker;
};

extern const struct request_type namesrv_requests[];
extern const size_t namesrv_request_count;

/* The dispatcher's `after` hook. */
void namesrv_count_request(void *context, const struct request *request, int32_t response_code);
