#include <unistd.h>

#include "broker/metadata/catalog.h"
#include "broker/replication/stream/master_private.h"
#include "broker/role.h"
#include "broker/send/settling.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "store/replication.h"

enum {
    NOTICE_MS = 1000
};

/* Counting acknowledgements, under the master's lock */

static void list_followers(const struct master *master, struct followers *out, struct slave_details *details)
{
    out->count = 0;
    for (const struct slot *slot = master->slots; slot < master->slots + master->slots_used; slot++) {
        if (!slot->is_listed)
            continue;
        if (details) {
            details[out->count] = slot->details;
            details[out->count].bytes_per_second = rate_per_second(&slot->rate, clock_monotonic_ms());
        }
        out->items[out->count++] = slot->follower;
    }
}

static void review_availability(struct master *master, const struct followers *followers)
{
    int64_t near_offset = store_marks(master->broker->store).written - master->config->gap_bytes_max;
    size_t near_count = 0;
    for (size_t i = 0; i < followers->count; i++)
        near_count += follower_offset(&followers->items[i]) >= near_offset;
    bool lacks_slaves = near_count < master->quorum.any_count;
    if (lacks_slaves == master->lacks_slaves)
        return;
    master->lacks_slaves = lacks_slaves;
    role_set_lacks_replicas(master->broker->role, lacks_slaves);
    settling_wake(master->broker);
    if (lacks_slaves)
        log_warn("%zu of the %zu slaves that inSyncReplicas asks for are following: sends are stored and answered with "
                 "code 11, and consumers see them once a slave has them",
                 near_count, master->quorum.any_count);
    else
        log_info("enough slaves are following for inSyncReplicas");
}

void master_settle(struct master *master)
{
    if (!master->is_open)
        return;
    struct followers followers;
    list_followers(master, &followers, NULL);
    role_set_mandate_end_ms(master->broker->role, quorum_mandate_end_ms(&master->quorum, &followers));
    store_set_replicated(master->broker->store, quorum_offset(&master->quorum, &followers));
    review_availability(master, &followers);
}

/* The whole */

static uint64_t catalog_stamp(void *context)
{
    struct broker *broker = context;
    struct data_version topics = catalog_version(broker->topics), groups = catalog_version(broker->groups);
    return ((uint64_t)topics.counter << 32) + (uint64_t)groups.counter + (uint64_t)topics.timestamp_ms +
           (uint64_t)groups.timestamp_ms;
}

bool master_create(struct broker *broker, const struct replication_config *config, const struct master_hooks *hooks,
                   struct master **out, struct error *err)
{
    int listen_fd, bound_port;
    struct pool *threads;
    if (!socket_listen(broker->config.bind_address, config->port, &listen_fd, &bound_port, err))
        return error_wrap(err, "open haListenPort");
    if (!pool_create("feed", FOLLOWERS_MAX, FOLLOWERS_MAX, &threads, err)) {
        close(listen_fd);
        return false;
    }
    struct master *master = must_alloc(sizeof *master);
    master->broker = broker;
    master->config = config;
    master->hooks = *hooks;
    master->threads = threads;
    master->listen_fd = listen_fd;
    int64_t notice_ms = replication_has_failover(config) ? MIN(config->failover_ms / 8, NOTICE_MS) : NOTICE_MS;
    master->options = (struct feed_options){.io = log_io_of(broker->store, &broker->store_config),
                                            .broker_name = slice_of(broker->config.broker_name),
                                            .secret = slice_of(config->secret),
                                            .heartbeat_ms = config->heartbeat_ms,
                                            .notice_ms = MIN(notice_ms, config->heartbeat_ms),
                                            .silence_ms = config->silence_ms,
                                            .java_frame_bytes = (size_t)config->frame_bytes,
                                            .context = broker,
                                            .catalog_stamp = catalog_stamp};
    pthread_mutex_init(&master->lock, NULL);
    pthread_cond_init(&master->slot_freed, NULL);
    for (size_t i = 0; i < FOLLOWERS_MAX; i++)
        master->slots[i] = (struct slot){.task.run = slot_serve,
                                         .master = master,
                                         .lock = PTHREAD_MUTEX_INITIALIZER,
                                         .link = {.fd = -1, .wake_fd = -1},
                                         .fd = -1};
    *out = master;
    return true;
}

void master_free(struct master *master)
{
    if (!master)
        return;
    master_close(master);
    store_watch_growth(master->broker->store, NULL, NULL);
    pool_free(master->threads);
    port_close(master);
    for (size_t i = 0; i < SELECTORS_MAX; i++)
        ear_free(&master->ears[i]);
    for (size_t i = 0; i < FOLLOWERS_MAX; i++)
        if (master->slots[i].link.wake_fd >= 0)
            close(master->slots[i].link.wake_fd);
    free(master);
}

void master_open(struct master *master, const struct terms *terms)
{
    struct store *store = master->broker->store;
    pthread_mutex_lock(&master->lock);
    store_set_replicated(store, store_marks(store).written);
    master->options.terms = terms;
    master->quorum = (struct quorum){.is_short = true};
    master->is_open = true;
    pthread_mutex_unlock(&master->lock);
}

void master_close(struct master *master)
{
    pthread_mutex_lock(&master->lock);
    master->is_open = false;
    for (struct slot *slot = master->slots; slot < master->slots + master->slots_used; slot++) {
        if (slot->fd >= 0)
            shutdown(slot->fd, SHUT_RDWR);
        while (slot->fd >= 0)
            pthread_cond_wait(&master->slot_freed, &master->lock);
    }
    pthread_mutex_unlock(&master->lock);
}

void master_await(struct master *master, const struct quorum *quorum)
{
    pthread_mutex_lock(&master->lock);
    master->quorum = *quorum;
    master->sends_wait = quorum_waits(quorum);
    master_settle(master);
    pthread_mutex_unlock(&master->lock);
}

bool master_lacks_slaves(struct master *master)
{
    pthread_mutex_lock(&master->lock);
    bool lacks_slaves = master->lacks_slaves;
    pthread_mutex_unlock(&master->lock);
    return lacks_slaves;
}

void master_status(struct master *master, struct master_status *out)
{
    pthread_mutex_lock(&master->lock);
    list_followers(master, &out->followers, out->details);
    pthread_mutex_unlock(&master->lock);
}
