/* The messaging module: looking messages up, resetting a group's offsets, and relaying replies to requesters.
 * Threads: the handlers run in pools, and share nothing but the settings. */
#pragma once

#include "broker/module.h"

struct messaging {
    _Atomic bool resets_on_server, stores_replies;
    _Atomic int32_t query_count_max, unique_query_count;
};

extern const struct broker_module messaging_module;

/* lookup.c: requests 12, 29, 32 and 33. */
request_handler handle_query, handle_search_offset, handle_earliest_store_time, handle_view;

/* reset.c: request 222. */
request_handler handle_reset_offsets;

/* reply.c: requests 324 and 325. */
request_handler handle_reply;
