#include "broker/delivery/delivery.h"

#include "broker/delivery/divert.h"
#include "broker/delivery/locks/requests.h"
#include "broker/delivery/retry.h"
#include "broker/delivery/state.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/settings/settings.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "store/timers/java_format.h"

enum {
    SERVICE_COUNT = 3
};

static const struct request_type requests[] = {
    {REQ_SEND_BACK, "consumer_send_msg_back", handle_send_back, POOL_SEND, NEEDS_SUBSCRIBE_GROUP},
    {REQ_END_TRANSACTION, "end_transaction", handle_end_transaction, POOL_INLINE, NEEDS_PUBLISH},
    {REQ_RECALL, "recall_message", handle_recall, POOL_SEND, NEEDS_PUBLISH},
    {REQ_LOCK_QUEUES, "lock_batch_mq", handle_lock_queues, POOL_INLINE, NEEDS_SUBSCRIBE_BODY},
    {REQ_UNLOCK_QUEUES, "unlock_batch_mq", handle_unlock_queues, POOL_INLINE, NEEDS_SUBSCRIBE_BODY},
    {REQ_ALL_DELAY_OFFSETS, "get_all_delay_offset", handle_delay_offsets, POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_TIMER_CHECKPOINT, "get_timer_check_point", handle_timer_checkpoint, POOL_ADMIN, NEEDS_GET_CLUSTER},
    {REQ_TIMER_METRICS, "get_timer_metrics", handle_timer_metrics, POOL_INLINE, NEEDS_GET_CLUSTER},
};

/* In the order of enum delivery_watcher. */
static struct service *service_at(struct broker *broker, int index)
{
    struct delivery *delivery = broker->delivery;
    struct service *all[SERVICE_COUNT] = {&delivery->delays.service, &delivery->timers.service,
                                          &delivery->transactions.service};
    return all[index];
}

static void on_queue_ready(struct broker *broker, struct queue *queue, uint64_t watchers)
{
    (void)queue;
    for (int i = 0; i < SERVICE_COUNT; i++)
        if (watchers >> (WATCHER_DELAYS + i) & 1)
            service_wake(service_at(broker, i));
}

static bool has_records_below(struct store *store, struct slice name, int64_t log_offset)
{
    struct store_topic *topic = store_topic_find(store, name);
    for (int32_t id = 0; topic && id < DELAY_LEVELS_MAX; id++) {
        struct queue *queue = store_queue_find(topic, id);
        if (!queue || queue_min_offset(queue) >= queue_next_offset(queue))
            continue;
        struct queue_entry first;
        size_t count = 1;
        struct error err;
        if (!queue_entries(queue, queue_min_offset(queue), &first, &count, &err) || count == 0 ||
            first.log_offset < log_offset)
            return true;
    }
    return false;
}

/* A slave leaves the copying to its master, whose copies it gets with the log. */
static bool before_expiry(struct broker *broker, int64_t log_offset, struct error *err)
{
    const struct slice topics[SERVICE_COUNT] = {TOPIC_SCHEDULE, TOPIC_TIMER, TOPIC_HALF};
    if (!broker->delivery->is_started)
        return error_set(err, ERR_BUSY, "the broker is starting or stopping");
    if (broker->delivery->follows_delays && broker->delivery->follows_timers)
        return true;
    for (int i = 0; i < SERVICE_COUNT; i++) {
        if (!has_records_below(broker->store, topics[i], log_offset))
            continue;
        if (store_marks(broker->store).settled < log_offset)
            return error_set(err, ERR_BUSY, "held messages there have not settled yet");
        if (!service_vacate(service_at(broker, i), log_offset, err))
            return false;
    }
    return true;
}

static void create(struct broker *broker)
{
    struct delivery *delivery = broker->delivery = must_alloc(sizeof *delivery);
    settings_bind(broker->settings, &delivery_settings, &delivery->config);
    pthread_mutex_init(&delivery->role_lock, NULL);
    pthread_mutex_init(&delivery->transactions.inbox_lock, NULL);
    service_init(&delivery->delays.service, &delays_type, broker);
    service_init(&delivery->timers.service, &timers_type, broker);
    service_init(&delivery->transactions.service, &transactions_type, broker);
    recalled_init(&delivery->timers.recalled);
    leases_init(&delivery->leases);
    saved_leases_init(&delivery->saved_leases, broker);
    broker->hooks.divert = delivery_divert;
    broker->hooks.on_queue_ready = on_queue_ready;
    broker->hooks.before_expiry = before_expiry;
}

static bool check(struct broker *broker, struct error *err)
{
    return delay_levels_parse(slice_of(broker->store_config.delay_levels), &broker->delivery->levels, err) &&
           pool_create("progress", 1, SERVICE_COUNT + 1, &broker->delivery->saver, err);
}

static void stop_services(struct broker *broker)
{
    broker->delivery->is_started = false;
    for (int i = 0; i < SERVICE_COUNT; i++)
        service_stop(service_at(broker, i));
    pool_stop(broker->delivery->saver);
}

static bool start(struct broker *broker, struct error *err)
{
    for (int i = 0; i < SERVICE_COUNT; i++) {
        if (!service_start(service_at(broker, i), err)) {
            stop_services(broker);
            return false;
        }
    }
    broker->delivery->is_started = true;
    return true;
}

static void follow(struct broker *broker)
{
    struct delivery *delivery = broker->delivery;
    pthread_mutex_lock(&delivery->role_lock);
    saved_leases_close(&delivery->saved_leases);
    for (int i = 0; i < SERVICE_COUNT; i++)
        service_follow(service_at(broker, i));
    delivery->leads = false;
    pthread_mutex_unlock(&delivery->role_lock);
}

static bool lead(struct broker *broker, struct error *err)
{
    struct delivery *delivery = broker->delivery;
    pthread_mutex_lock(&delivery->role_lock);
    delivery->leads = true;
    delivery->follows_delays = delivery->follows_timers = false;
    bool ok = true;
    for (int i = 0; ok && i < SERVICE_COUNT; i++)
        ok = service_lead(service_at(broker, i), delivery->saver, err);
    saved_leases_open(&delivery->saved_leases);
    pthread_mutex_unlock(&delivery->role_lock);
    if (!ok)
        follow(broker);
    return ok;
}

static void stop(struct broker *broker)
{
    stop_services(broker);
    struct timer_options options = timers_options(broker);
    struct error err;
    if (!store_flush_to(broker->store, store_marks(broker->store).written, &err) ||
        !java_timers_export(broker->store, &options, clock_wall_ms(), &err))
        log_warn("a Java broker on this store would repeat some timers: %s", err.text);
}

static void destroy(struct broker *broker)
{
    pool_free(broker->delivery->saver);
    free(broker->delivery);
    broker->delivery = NULL;
}

static bool take_progress(struct broker *broker, bool (*take)(struct broker *, struct slice, struct error *),
                          struct slice body, _Atomic bool *follows, struct error *err)
{
    pthread_mutex_lock(&broker->delivery->role_lock);
    bool ok = broker->delivery->leads ? error_set(err, ERR_INVALID, "a master takes no other broker's progress")
                                      : take(broker, body, err);
    if (ok)
        *follows = true;
    pthread_mutex_unlock(&broker->delivery->role_lock);
    return ok;
}

bool delivery_take_delay_progress(struct broker *broker, struct slice body, struct error *err)
{
    return take_progress(broker, delays_take_progress, body, &broker->delivery->follows_delays, err);
}

bool delivery_take_timer_progress(struct broker *broker, struct slice body, struct error *err)
{
    return take_progress(broker, timers_take_progress, body, &broker->delivery->follows_timers, err);
}

const struct broker_module delivery_module = {.requests = requests,
                                              .request_count = ARRAY_LEN(requests),
                                              .create = create,
                                              .check = check,
                                              .start = start,
                                              .lead = lead,
                                              .follow = follow,
                                              .stop = stop,
                                              .destroy = destroy};
