/* Accepting on haListenPort, on the first selector. */
#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "broker/replication/stream/master_private.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "store/replication.h"

enum {
    ACCEPT_PAUSE_MS = 200,
    STRANGERS_PER_MACHINE_MAX = MEMBERS_MAX
};

/* Of connections that have not shown themselves to be slaves. */
struct strangers {
    size_t count;
    struct slot *oldest;
};

static void add_stranger(struct strangers *strangers, struct slot *slot)
{
    strangers->count++;
    if (!strangers->oldest || slot->accepted_ms < strangers->oldest->accepted_ms)
        strangers->oldest = slot;
}

/* With no room, makes some for the next caller: connections that say nothing must not keep a slave out. One machine
 * gets only some of the slots for those, so a flood from there pushes out its own connections. */
static struct slot *find_slot(struct master *master, const struct host *peer, struct error *err)
{
    struct strangers all = {0}, of_peer = {0};
    struct slot *vacant = NULL;
    for (struct slot *slot = master->slots; slot < master->slots + FOLLOWERS_MAX; slot++) {
        if (slot->fd < 0) {
            vacant = vacant ? vacant : slot;
        } else if (!slot->is_slave) {
            add_stranger(&all, slot);
            if (slice_equal(host_ip(&slot->peer), host_ip(peer)))
                add_stranger(&of_peer, slot);
        }
    }
    bool is_greedy = of_peer.count >= STRANGERS_PER_MACHINE_MAX;
    if (vacant && !is_greedy)
        return vacant;
    struct slot *oldest = of_peer.oldest ? of_peer.oldest : all.oldest;
    if (oldest)
        shutdown(oldest->fd, SHUT_RDWR);
    error_format(err, ERR_BUSY, 0, "%s has %d connections already", is_greedy ? "that machine" : "the port",
                 is_greedy ? STRANGERS_PER_MACHINE_MAX : FOLLOWERS_MAX);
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
    struct slot *slot = find_slot(master, peer, err);
    if (!slot)
        return false;
    if (slot->link.wake_fd < 0 && (slot->link.wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) < 0)
        return error_system(err, errno, "make an eventfd");
    slot->fd = fd;
    slot->accepted_ms = clock_monotonic_ms();
    slot->peer = *peer;
    slot->is_slave = false;
    slot->is_replaced = false;
    slot->follower = (struct follower){0};
    slot->rate = (struct rate){0};
    host_format(peer, slot->details.address);
    master->slots_used = MAX(master->slots_used, (size_t)(slot - master->slots) + 1);
    store_watch_growth(master->broker->store, slots_pass_on, master);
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

void master_listen(struct master *master)
{
    struct selector *selector = endpoint_selector(master->broker->endpoint, 0);
    master->listening =
        must(event_new(selector_base(selector), master->listen_fd, EV_READ | EV_PERSIST, on_connection, master));
    alarm_init(&master->pause, selector, end_pause);
    master->arm.run = arm;
    selector_post(selector, &master->arm);
}

void port_close(struct master *master)
{
    if (master->listening) {
        alarm_clear(&master->pause);
        event_free(master->listening);
    }
    close(master->listen_fd);
}
