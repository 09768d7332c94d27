#include "broker/replication/stream/master.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "broker/metadata/catalog.h"
#include "broker/replication/stream/feed.h"
#include "broker/replication/stream/link.h"
#include "broker/replication/stream/rate.h"
#include "broker/role.h"
#include "broker/send/settling.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "remoting/net/alarm.h"
#include "store/replication.h"

enum {
    FIRST_BYTE_LIMIT_MS = 10000,
    ACCEPT_PAUSE_MS = 200,
    REPORTS_READ_BYTES = 4 * KIB,
    NOTICE_MS = 1000,
};

/* One connection. A slot lasts as long as its master, so an appender needs no lock to look at it. */
struct slot {
    struct task task;
    struct master *master;
    _Atomic bool is_streaming, is_woken;

    pthread_mutex_t lock; /* For these two while it streams; else they are its thread's. Never taken second. */
    struct link link;
    struct feed feed;

    /* Under the master's lock. */
    int fd; /* -1: the slot is free. */
    int64_t accepted_ms;
    bool is_listed, is_replaced;
    struct follower follower;
    struct slave_details details;
    struct rate rate;
};

struct master {
    struct broker *broker;
    const struct replication_config *config;
    struct master_hooks hooks;
    struct feed_options options;
    struct pool *threads;

    int listen_fd;
    struct task arm;
    struct event *listening;
    struct alarm pause;

    pthread_mutex_t lock;
    pthread_cond_t slot_freed;
    bool is_open, lacks_slaves;
    struct quorum quorum;
    _Atomic bool sends_wait;
    _Atomic int meeting; /* Both add nothing to it: either an appender sees a new stream, or that sees its bytes. */
    _Atomic size_t slots_used; /* No later one has ever been. */
    struct slot slots[FOLLOWERS_MAX];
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

static void settle(struct master *master)
{
    if (!master->is_open)
        return;
    struct followers followers;
    list_followers(master, &followers, NULL);
    store_set_replicated(master->broker->store, quorum_offset(&master->quorum, &followers));
    review_availability(master, &followers);
}

/* A slave that connects again may have left a connection behind. Counted twice, it would be two copies. */
static void replace_namesakes(struct master *master, const struct slot *newer)
{
    for (struct slot *slot = master->slots; slot < master->slots + master->slots_used; slot++) {
        if (slot->is_listed && newer->follower.token && slot->follower.token == newer->follower.token) {
            slot->is_listed = false;
            slot->is_replaced = true;
            shutdown(slot->fd, SHUT_RDWR);
        }
    }
}

/* One stream */

static void announce_change(const struct master *master)
{
    if (master->hooks.on_change)
        master->hooks.on_change(master->hooks.context);
}

static void publish(struct slot *slot, const struct follower *follower, int64_t sent, int64_t now_ms)
{
    struct master *master = slot->master;
    pthread_mutex_lock(&master->lock);
    bool is_new = !slot->is_listed && !slot->is_replaced;
    bool has_caught_up = follower->caught_up_ms && !slot->follower.caught_up_ms;
    slot->follower = *follower;
    slot->details.sent = sent;
    rate_note(&slot->rate, sent, now_ms);
    if (is_new) {
        replace_namesakes(master, slot);
        slot->is_listed = true;
        log_info("slave %s follows from offset %lld, %lld bytes behind", slot->details.address,
                 (long long)follower->start, (long long)(store_marks(master->broker->store).written - follower->start));
    }
    if (has_caught_up)
        log_info("slave %s has caught up", slot->details.address);
    settle(master);
    pthread_mutex_unlock(&master->lock);
    if (is_new || has_caught_up)
        announce_change(master);
}

static bool pump(struct slot *slot, enum store_wait wait, struct error *err)
{
    return (slot->link.out.len > 0 || feed_produce(&slot->feed, wait, &slot->link.out, err) != STORE_FAILED) &&
           link_write(&slot->link, err);
}

static bool has_more_to_send(const struct slot *slot)
{
    return slot->link.out.len > 0 || feed_is_behind(&slot->feed);
}

static void stream(struct slot *slot, struct error *err)
{
    struct link *link = &slot->link;
    struct feed *feed = &slot->feed;
    for (struct link_events events = {.is_readable = true};;) {
        int64_t now_ms = clock_monotonic_ms();
        if (events.was_woken)
            atomic_exchange(&slot->is_woken, false);
        pthread_mutex_lock(&slot->lock);
        bool ok = !events.is_readable ||
                  (link_read(link, REPORTS_READ_BYTES, err) && feed_receive(feed, &link->in, now_ms, &link->out, err));
        if (ok && feed->state == FEED_STREAMING && !slot->is_streaming) {
            slot->is_streaming = true;
            atomic_fetch_add(&slot->master->meeting, 0);
        }
        ok = ok && pump(slot, STORE_WAIT, err) && feed_tick(feed, now_ms, &link->out, err);
        bool wants_to_write = has_more_to_send(slot);
        int64_t deadline_ms = feed_deadline_ms(feed), sent = feed->sent;
        struct follower follower = feed->follower;
        pthread_mutex_unlock(&slot->lock);
        if (!ok)
            return;
        if (slot->is_streaming && events.is_readable)
            publish(slot, &follower, sent, now_ms);
        events = link_wait(link, wants_to_write, deadline_ms);
    }
}

/* A send that waits for the slave is passed on by the thread that stored it, which saves waking another. */
static void on_growth(void *context)
{
    struct master *master = context;
    atomic_fetch_add(&master->meeting, 0);
    for (struct slot *slot = master->slots; slot < master->slots + master->slots_used; slot++) {
        if (!slot->is_streaming)
            continue;
        bool is_sent = false;
        if (master->sends_wait && !slot->is_woken && pthread_mutex_trylock(&slot->lock) == 0) {
            struct error err; /* The slot's thread meets it again. */
            is_sent = !slot->is_streaming || (pump(slot, STORE_NO_WAIT, &err) && !has_more_to_send(slot));
            pthread_mutex_unlock(&slot->lock);
        }
        if (!is_sent && !atomic_exchange(&slot->is_woken, true))
            eventfd_write(slot->link.wake_fd, 1);
    }
}

static void report_end(const struct slot *slot, const struct error *err)
{
    int64_t behind_bytes = store_marks(slot->master->broker->store).written - follower_offset(&slot->follower);
    if (slot->is_listed)
        log_warn("lost slave %s, %lld bytes behind: %s", slot->details.address, (long long)behind_bytes, err->text);
    else if (err->kind != ERR_INTERRUPTED) /* As after a check that the port is open. */
        log_warn("closed the connection of %s to haListenPort: %s", slot->details.address, err->text);
}

static void serve(struct task *task)
{
    struct slot *slot = CONTAINER_OF(task, struct slot, task);
    struct master *master = slot->master;
    struct error err, ignored;
    struct link opening = {.fd = slot->fd, .wake_fd = -1};
    bool is_accepted =
        link_accept(&opening, master->broker->server_config.tls_server, slot->accepted_ms + FIRST_BYTE_LIMIT_MS, &err);
    slot->link.fd = opening.fd;
    slot->link.tls = opening.tls;
    feed_init(&slot->feed, &master->options, nonce_draw(), clock_monotonic_ms());
    if (is_accepted)
        stream(slot, &err);

    pthread_mutex_lock(&slot->lock);
    slot->is_streaming = false;
    pthread_mutex_unlock(&slot->lock);
    if (!link_write(&slot->link, &ignored))
        log_debug("%s", ignored.text);
    pthread_mutex_lock(&master->lock);
    if (master->is_open)
        report_end(slot, &err);
    link_close(&slot->link);
    slot->fd = -1;
    slot->is_listed = false;
    settle(master);
    pthread_cond_broadcast(&master->slot_freed);
    pthread_mutex_unlock(&master->lock);
    announce_change(master);
}

/* The port, on the first selector */

/* With none free, makes room for the next caller: connections that say nothing must not keep a slave out. */
static struct slot *find_slot(struct master *master, struct error *err)
{
    struct slot *oldest = NULL;
    for (struct slot *slot = master->slots; slot < master->slots + FOLLOWERS_MAX; slot++) {
        if (slot->fd < 0)
            return slot;
        if (!slot->is_listed && (!oldest || slot->accepted_ms < oldest->accepted_ms))
            oldest = slot;
    }
    if (oldest)
        shutdown(oldest->fd, SHUT_RDWR);
    error_format(err, ERR_BUSY, 0, "it has %d connections already", FOLLOWERS_MAX);
    return NULL;
}

static bool admit(struct master *master, int fd, const struct host *peer, struct error *err)
{
    const struct replication_config *config = master->config;
    if (master->broker->hooks.authorize && !master->options.secret.len && !config->admits_anyone &&
        !host_is_loopback(peer))
        return error_set(err, ERR_REFUSED,
                         "access control is on, and a slave gets every message; give both ends the same haSecret, or "
                         "for a Java slave set haAllowAnyone=true");
    struct slot *slot = find_slot(master, err);
    if (!slot)
        return false;
    if (slot->link.wake_fd < 0 && (slot->link.wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) < 0)
        return error_system(err, errno, "make an eventfd");
    slot->fd = fd;
    slot->accepted_ms = clock_monotonic_ms();
    slot->is_replaced = false;
    slot->follower = (struct follower){0};
    slot->rate = (struct rate){0};
    host_format(peer, slot->details.address);
    master->slots_used = MAX(master->slots_used, (size_t)(slot - master->slots) + 1);
    store_watch_growth(master->broker->store, on_growth, master);
    if (pool_submit(master->threads, &slot->task, err))
        return true;
    slot->fd = -1;
    return false;
}

static void on_connection(evutil_socket_t listen_fd, short events, void *context)
{
    (void)events;
    struct master *master = context;
    struct sockaddr_storage address;
    int fd =
        accept4(listen_fd, (struct sockaddr *)&address, &(socklen_t){sizeof address}, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
        if (errno == EAGAIN || errno == ECONNABORTED || errno == EINTR)
            return;
        log_warn("cannot accept on haListenPort: %s", strerror(errno));
        event_del(master->listening);
        alarm_set(&master->pause, clock_monotonic_ms() + ACCEPT_PAUSE_MS);
        return;
    }
    struct host peer;
    struct error err;
    pthread_mutex_lock(&master->lock);
    if (!master->is_open || !host_from_sockaddr((struct sockaddr *)&address, &peer)) {
        close(fd);
    } else if (!admit(master, fd, &peer, &err)) {
        log_warn("haListenPort turns %s away: %s", HOST_TEXT(&peer), err.text);
        close(fd);
    }
    pthread_mutex_unlock(&master->lock);
}

static void end_pause(struct alarm *alarm)
{
    event_add(CONTAINER_OF(alarm, struct master, pause)->listening, NULL);
}

static void arm(struct task *task)
{
    end_pause(&CONTAINER_OF(task, struct master, arm)->pause);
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
        master->slots[i] = (struct slot){.task.run = serve,
                                         .master = master,
                                         .lock = PTHREAD_MUTEX_INITIALIZER,
                                         .link = {.fd = -1, .wake_fd = -1},
                                         .fd = -1};
    struct selector *selector = endpoint_selector(broker->endpoint, 0);
    master->listening =
        must(event_new(selector_base(selector), listen_fd, EV_READ | EV_PERSIST, on_connection, master));
    alarm_init(&master->pause, selector, end_pause);
    master->arm.run = arm;
    selector_post(selector, &master->arm);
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
    alarm_clear(&master->pause);
    event_free(master->listening);
    close(master->listen_fd);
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
    settle(master);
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
