/* The admin module's handlers, by file, and what they share. */
#pragma once

#include "broker/broker.h"
#include "common/base/memory.h"
#include "remoting/net/answer.h"

/* catalogs.c */
request_handler handle_all_topics, handle_get_topic, handle_system_topics, handle_all_groups, handle_get_group;
request_handler handle_set_groups, handle_all_offsets, handle_request_modes, handle_get_settings, handle_set_settings;

/* deletion.c */
request_handler handle_delete_topic, handle_delete_group, handle_clean_unused_topics, handle_expire_now;

/* progress.c */
request_handler handle_topic_stats, handle_consume_stats, handle_broker_consume_stats, handle_topic_groups;
request_handler handle_time_spans, handle_clone_offsets, handle_queue_entries;

/* clients.c */
request_handler handle_consumer_connections, handle_producer_connections, handle_all_producers;

/* relay.c */
request_handler handle_running_info, handle_consume_directly, handle_consumer_status;

/* runtime.c */
request_handler handle_runtime_info, handle_stats_data;

/* Both take over `value`. */
static inline void must_put(json_t *object, struct slice key, json_t *value)
{
    must_succeed(json_put(object, key, value));
}

static inline void must_append(json_t *array, json_t *value)
{
    must_succeed(json_array_append_new(array, value) == 0);
}

/* json_pack reads "I" as this type. */
#define BIG(number) ((json_int_t)(number))
