/* The metrics that need no label but the broker's: its state, its store, its pools and what waits for delivery. */
#include "broker/delivery/delivery.h"
#include "broker/metadata/catalog.h"
#include "broker/role.h"
#include "broker/routing/routing.h"
#include "broker/stats/scrape.h"
#include "common/system/clock.h"
#include "store/stats.h"

struct state {
    int64_t permission, topics, groups, connections, refused_connections, name_servers, registered;
    bool is_master, is_writable;
    int64_t flush_behind_bytes, unsettled_bytes, oldest_age_ms, disk_bytes;
    struct store_stats store;
    struct delivery_stats delivery;
};

// clang-format off
#define GAUGE(name, member, help) {"rocketmq_" name, METRIC_GAUGE, help, FIELD(struct state, member)}
#define COUNTER(name, member, help) {"rocketmq_" name, METRIC_COUNTER, help, FIELD(struct state, member)}

static const struct metric broker_rows[] = {
    GAUGE("broker_permission", permission, "brokerPermission: 4 to read, plus 2 to write."),
    GAUGE("broker_master", is_master, "1 on a master, 0 on a slave."),
    GAUGE("topic_number", topics, "Topics, with the built-in ones."),
    GAUGE("consumer_group_number", groups, "Consumer groups, with the built-in ones."),
    GAUGE("connections", connections, "Accepted connections that are open."),
    COUNTER("refused_connections_total", refused_connections, "Connections refused for a bound."),
    GAUGE("name_servers", name_servers, "Name servers in the broker's list."),
    GAUGE("name_servers_registered", registered, "Name servers that took the latest registration."),
    GAUGE("half_messages", delivery.open_transactions, "Transactions that await their verdict."),
    COUNTER("commit_messages_total", delivery.commits, "Transactions committed."),
    COUNTER("rollback_messages_total", delivery.rollbacks, "Transactions rolled back."),
    COUNTER("abandoned_transactions_total", delivery.abandoned_transactions, "Transactions past transactionCheckMax."),
    COUNTER("retry_messages_total", delivery.retries, "Messages that consumers sent back for another try."),
    GAUGE("delayed_messages", delivery.delays.pending, "Messages that wait in a delay level, retries included."),
    GAUGE("delay_latency_milliseconds", delivery.delays.lag_ms, "How overdue the earliest of them is."),
};

static const struct metric storage_rows[] = {
    GAUGE("storage_size_bytes", store.store_bytes, "Size of the commit log, the queues and the index."),
    GAUGE("storage_flush_behind_bytes", flush_behind_bytes, "Written, and not yet on disk."),
    GAUGE("storage_dispatch_behind_bytes", unsettled_bytes, "Written, and not yet visible to consumers."),
    GAUGE("storage_message_reserve_time_milliseconds", oldest_age_ms, "Age of the oldest message."),
    GAUGE("storage_writable", is_writable, "0 while the store refuses writes."),
    GAUGE("storage_disk_size_bytes", disk_bytes, "Size of the commit log's file system."),
    GAUGE("storage_disk_free_bytes", store.log_disk_free_bytes, "What is free of it."),
    COUNTER("storage_flushes_total", store.flushes, "Flushes of the commit log."),
    GAUGE("storage_flushing_milliseconds", store.flushing_for_ms, "How long the flush in progress has taken, or 0."),
    COUNTER("storage_damaged_records_total", store.damaged_records, "Damaged records passed over."),
    COUNTER("storage_unexpired_files_deleted_total", store.forced_files, "Log files deleted early, for space."),
    GAUGE("timing_messages", delivery.timers.pending, "Messages that wait for their timer."),
    GAUGE("timer_dequeue_latency_milliseconds", delivery.timers.lag_ms, "How overdue the earliest timer is."),
};

static const struct metric watermark = {
    .name = "rocketmq_processor_watermark", METRIC_GAUGE, "Requests that wait in a pool's queue."};
// clang-format on

static struct state read_state(struct broker *broker)
{
    struct endpoint_stats endpoint = endpoint_stats(broker->endpoint);
    struct registration_status registration = registration_status(routing_registration(broker));
    struct store_stats store = store_stats(broker->store);
    struct error err;
    return (struct state){
        .permission = broker->config.permission,
        .topics = (int64_t)catalog_count(broker->topics),
        .groups = (int64_t)catalog_count(broker->groups),
        .connections = (int64_t)endpoint.connections,
        .refused_connections = (int64_t)endpoint.refused_connections,
        .name_servers = (int64_t)registration.name_servers,
        .registered = (int64_t)registration.registered,
        .is_master = role_is_master(broker->role),
        .is_writable = store_check_writable(broker->store, &err),
        .flush_behind_bytes = MAX(store.marks.written - store.marks.flushed, 0),
        .unsettled_bytes = MAX(store.marks.written - store.marks.settled, 0),
        .oldest_age_ms = store.earliest_store_ms > 0 ? clock_wall_ms() - store.earliest_store_ms : 0,
        .disk_bytes = store.log_disk_used_bytes + store.log_disk_free_bytes,
        .store = store,
        .delivery = delivery_stats(broker),
    };
}

void scrape_state(struct broker *broker, struct scrape *scrape)
{
    static const char *const pool_names[POOL_COUNT] = {[POOL_SEND] = "send",
                                                       [POOL_PULL] = "pull",
                                                       [POOL_HEARTBEAT] = "heartbeat",
                                                       [POOL_QUERY] = "query_message",
                                                       [POOL_ADMIN] = "admin"};
    struct state state = read_state(broker);
    scrape_add_fields(scrape, broker_rows, ARRAY_LEN(broker_rows), NULL, &state);
    scrape_add_fields(scrape, storage_rows, ARRAY_LEN(storage_rows),
                      LABELS({"storage_medium", SLICE("disk")}, {"storage_type", SLICE("local")}), &state);
    scrape_begin(scrape, &watermark);
    for (size_t i = POOL_SEND; i < POOL_COUNT; i++)
        scrape_add(scrape, LABELS({"processor", slice_of(pool_names[i])}),
                   (int64_t)pool_stats(broker->pools[i]).queued);
}
