/* One connection to haListenPort, from its first byte to its end. */
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "broker/replication/stream/master_private.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"

enum {
    FIRST_BYTE_LIMIT_MS = 10000,
    REPORTS_READ_BYTES = 4 * KIB,
    SENDS_BEFORE_LISTENING = 16,
};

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

static void announce_change(const struct master *master)
{
    if (master->hooks.on_change)
        master->hooks.on_change(master->hooks.context);
}

static void publish(struct slot *slot, int64_t now_ms)
{
    struct master *master = slot->master;
    const struct follower *follower = &slot->feed.follower;
    pthread_mutex_lock(&master->lock);
    bool is_new = !slot->is_listed && !slot->is_replaced;
    bool has_caught_up = follower->caught_up_ms && !slot->follower.caught_up_ms;
    slot->follower = *follower;
    slot->details.sent = slot->feed.sent;
    rate_note(&slot->rate, slot->feed.sent, now_ms);
    if (is_new) {
        replace_namesakes(master, slot);
        slot->is_listed = true;
        log_info("slave %s follows from offset %lld, %lld bytes behind", slot->details.address,
                 (long long)follower->start, (long long)(store_marks(master->broker->store).written - follower->start));
    }
    if (has_caught_up)
        log_info("slave %s has caught up", slot->details.address);
    master_settle(master);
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

/* With the slot's lock held. */
static bool read_reports(struct slot *slot, int64_t now_ms, struct error *err)
{
    struct link *link = &slot->link;
    if (!link_read(link, REPORTS_READ_BYTES, err) || !feed_receive(&slot->feed, &link->in, now_ms, &link->out, err))
        return false;
    if (!slot->is_slave && slot->feed.state >= FEED_OFFERED)
        slot->is_slave = true;
    if (slot->feed.state == FEED_STREAMING)
        publish(slot, now_ms);
    return true;
}

static void stream(struct slot *slot, struct error *err)
{
    struct feed *feed = &slot->feed;
    for (struct link_events events = {.is_readable = true};;) {
        int64_t now_ms = clock_monotonic_ms();
        if (events.was_woken)
            atomic_exchange(&slot->is_woken, false);
        pthread_mutex_lock(&slot->lock);
        if (slot->has_failed)
            *err = slot->failure;
        /* It also looks when its time is up, in case the selector that listens has stopped. */
        bool ok = !slot->has_failed && ((events.was_woken && !events.is_readable) || read_reports(slot, now_ms, err));
        if (ok && feed->state == FEED_STREAMING && !slot->is_streaming) {
            slot->is_streaming = true;
            atomic_fetch_add(&slot->master->meeting, 0);
        }
        ok = ok && pump(slot, STORE_WAIT, err) && feed_tick(feed, now_ms, &slot->link.out, err);
        bool wants_to_write = has_more_to_send(slot);
        int64_t deadline_ms = feed_deadline_ms(feed);
        pthread_mutex_unlock(&slot->lock);
        if (!ok)
            return;
        events = link_wait(&slot->link, !slot->ear, wants_to_write, deadline_ms);
    }
}

/* The fast path. While sends wait for the slave, the thread that stored them passes them on, and a selector that keeps
 * doing so reads the reports too. A lone sender's round trip then wakes no thread of the master but its selector. */

static void wake(struct slot *slot)
{
    if (!atomic_exchange(&slot->is_woken, true))
        eventfd_write(slot->link.wake_fd, 1);
}

static void move_to_ear(struct slot *slot, struct ear *ear)
{
    pthread_mutex_lock(&slot->master->lock);
    struct ear *old = slot->ear;
    if (old)
        epoll_ctl(old->epoll_fd, EPOLL_CTL_DEL, slot->fd, NULL);
    bool is_heard =
        ear && epoll_ctl(ear->epoll_fd, EPOLL_CTL_ADD, slot->fd, &(struct epoll_event){.events = EPOLLIN}) == 0;
    slot->ear = is_heard ? ear : NULL;
    pthread_mutex_unlock(&slot->master->lock);
    if (!is_heard)
        wake(slot);
}

static void on_report(evutil_socket_t fd, short events, void *context)
{
    (void)fd;
    (void)events;
    struct ear *ear = context;
    for (struct slot *slot = ear->master->slots; slot < ear->master->slots + ear->master->slots_used; slot++) {
        if (slot->ear != ear)
            continue;
        bool is_read = false;
        if (pthread_mutex_trylock(&slot->lock) == 0) { /* Its holder may be waiting for the disk. */
            if (slot->is_streaming && !slot->has_failed) {
                is_read = read_reports(slot, clock_monotonic_ms(), &slot->failure);
                slot->has_failed = !is_read;
            }
            pthread_mutex_unlock(&slot->lock);
        }
        if (!is_read)
            move_to_ear(slot, NULL);
    }
}

/* NULL on a thread that is no selector, and without a descriptor to spare. */
static struct ear *ear_of_this_thread(struct master *master)
{
    struct endpoint *endpoint = master->broker->endpoint;
    for (size_t i = 0; i < endpoint_selector_count(endpoint); i++) {
        struct selector *selector = endpoint_selector(endpoint, i);
        struct ear *ear = &master->ears[i];
        if (!selector_is_current(selector))
            continue;
        if (!ear->event && (ear->epoll_fd = epoll_create1(EPOLL_CLOEXEC)) >= 0) {
            ear->master = master;
            ear->event = must(event_new(selector_base(selector), ear->epoll_fd, EV_READ | EV_PERSIST, on_report, ear));
            must_succeed(event_add(ear->event, NULL) == 0);
        }
        return ear->event ? ear : NULL;
    }
    return NULL;
}

void ear_free(struct ear *ear)
{
    if (!ear->event)
        return;
    event_free(ear->event);
    close(ear->epoll_fd);
}

/* With the slot's lock held. Returns whether nothing is left for the slot's thread. */
static bool pass_on(struct slot *slot)
{
    struct ear *ear = ear_of_this_thread(slot->master);
    slot->sends_in_a_row = ear == slot->last_sender ? slot->sends_in_a_row + 1 : 1;
    slot->last_sender = ear;
    if (ear && slot->ear != ear && slot->sends_in_a_row % SENDS_BEFORE_LISTENING == 0)
        move_to_ear(slot, ear);
    slot->has_failed = slot->has_failed || !pump(slot, STORE_NO_WAIT, &slot->failure);
    return !slot->has_failed && !has_more_to_send(slot);
}

void slots_pass_on(void *context)
{
    struct master *master = context;
    atomic_fetch_add(&master->meeting, 0);
    for (struct slot *slot = master->slots; slot < master->slots + master->slots_used; slot++) {
        if (!slot->is_streaming)
            continue;
        bool is_sent = false;
        if (master->sends_wait && !slot->is_woken && pthread_mutex_trylock(&slot->lock) == 0) {
            is_sent = !slot->is_streaming || pass_on(slot);
            pthread_mutex_unlock(&slot->lock);
        }
        if (!is_sent)
            wake(slot);
    }
}

/* Beginning and end */

static void report_end(const struct slot *slot, const struct error *err)
{
    int64_t behind_bytes = store_marks(slot->master->broker->store).written - follower_offset(&slot->follower);
    if (slot->is_listed)
        log_warn("lost slave %s, %lld bytes behind: %s", slot->details.address, (long long)behind_bytes, err->text);
    else if (err->kind != ERR_INTERRUPTED) /* As after a check that the port is open. */
        log_warn("closed the connection of %s to haListenPort: %s", slot->details.address, err->text);
}

void slot_serve(struct task *task)
{
    struct slot *slot = CONTAINER_OF(task, struct slot, task);
    struct master *master = slot->master;
    struct error err, ignored;
    struct link opening = {.fd = slot->fd, .wake_fd = -1};
    bool is_accepted =
        link_accept(&opening, master->broker->server_config.tls_server, slot->accepted_ms + FIRST_BYTE_LIMIT_MS, &err);
    slot->has_failed = false;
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
    slot->ear = NULL;
    slot->is_listed = false;
    master_settle(master);
    pthread_cond_broadcast(&master->slot_freed);
    pthread_mutex_unlock(&master->lock);
    announce_change(master);
}
