/* A selector's loop, and the tasks that are posted to it. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/system/clock.h"
#include "remoting/net/io/internal.h"

enum {
    WIND_DOWN_MS = 1000, /* For peers to take their last answers. */
    POLL_PAUSE_MAX = 255,
};

bool selector_is_current(const struct selector *selector)
{
    return pthread_equal(atomic_load_explicit(&selector->owner, memory_order_relaxed), pthread_self());
}

size_t selector_index(const struct selector *selector)
{
    return selector->index;
}

struct event_base *selector_base(struct selector *selector)
{
    return selector->base;
}

void selector_post(struct selector *selector, struct task *task)
{
    struct task *newest = atomic_load_explicit(&selector->posted, memory_order_relaxed);
    do
        task->next = newest;
    while (!atomic_compare_exchange_weak(&selector->posted, &newest, task));
    if (atomic_load(&selector->may_sleep) && !selector_is_current(selector) &&
        atomic_exchange(&selector->may_sleep, false))
        eventfd_write(selector->wake_fd, 1);
}

struct task *tasks_reverse(struct task *list)
{
    struct task *reversed = NULL;
    for (struct task *next; list; list = next) {
        next = list->next;
        list->next = reversed;
        reversed = list;
    }
    return reversed;
}

/* Tasks that these post wait for the next round, so that none can keep the selector from its sockets. */
static void run_posted(struct selector *selector)
{
    if (!atomic_load_explicit(&selector->posted, memory_order_relaxed))
        return;
    for (struct task *task = tasks_reverse(atomic_exchange(&selector->posted, NULL)), *next; task; task = next) {
        next = task->next;
        task->run(task);
    }
}

void selector_settle(struct selector *selector)
{
    run_posted(selector);
    struct connection *connection = SLIST_FIRST(&selector->unflushed);
    SLIST_INIT(&selector->unflushed);
    for (struct connection *next; connection; connection = next) {
        next = SLIST_NEXT(connection, in_unflushed);
        connection->is_unflushed = false;
        output_flush(connection);
        connection_release(connection);
    }
}

static bool has_work(struct selector *selector)
{
    return atomic_load(&selector->posted) || !SLIST_EMPTY(&selector->unflushed);
}

/* Looks for work a little longer before sleeping, which takes 10 to 35% off a round trip over loopback. Each poll
 * in vain doubles the number of waits that go without one, so only peers that answer this fast ever cause many. */
static bool poll_for_work(struct selector *selector)
{
    int64_t poll_us = selector->endpoint->options.poll_us;
    if (poll_us == 0 || has_work(selector))
        return false;
    if (selector->polls_to_skip > 0) {
        selector->polls_to_skip--;
        return false;
    }
    int64_t deadline_us = clock_monotonic_us() + poll_us;
    selector->had_event = false;
    for (bool is_first = true; is_first || clock_monotonic_us() < deadline_us; is_first = false) {
        event_base_loop(selector->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
        if (selector->had_event || has_work(selector)) {
            if (!is_first) /* Work that was there already says nothing about waiting for it. */
                selector->poll_pause /= 2;
            return true;
        }
    }
    selector->polls_to_skip = selector->poll_pause = MIN(2 * selector->poll_pause + 1, POLL_PAUSE_MAX);
    return true; /* A timer may have closed the last connection. */
}

static void wait_for_work(struct selector *selector)
{
    /* Announce, then look: a poster pushes, then looks at the announcement, so one of us sees the other. */
    atomic_store(&selector->may_sleep, !has_work(selector));
    event_base_loop(selector->base, EVLOOP_ONCE | (has_work(selector) ? EVLOOP_NONBLOCK : 0));
    atomic_store_explicit(&selector->may_sleep, false, memory_order_relaxed);
}

static void *run_loop(void *argument)
{
    struct selector *selector = argument;
    atomic_store(&selector->owner, pthread_self());
    while (!selector_is_stopping(selector) || !LIST_EMPTY(&selector->connections)) {
        if (!poll_for_work(selector))
            wait_for_work(selector);
        selector_settle(selector);
    }
    atomic_store(&selector->owner, 0);
    return NULL;
}

/* The descriptor is edge-triggered, so it need never be read. */
static void on_wake(evutil_socket_t fd, short what, void *argument)
{
    (void)fd, (void)what, (void)argument;
}

/* libevent ends the process if it finds no descriptors for a new base, so look first. */
static bool has_descriptors_to_spare(int fd)
{
    int copies[4];
    size_t count = 0;
    while (count < ARRAY_LEN(copies) && (copies[count] = fcntl(fd, F_DUPFD_CLOEXEC, 0)) >= 0)
        count++;
    for (size_t i = 0; i < count; i++)
        close(copies[i]);
    return count == ARRAY_LEN(copies);
}

static struct event_base *new_base(bool precise_timers)
{
    struct event_config *config = event_config_new();
    if (!config)
        return NULL;
    event_config_require_features(config, EV_FEATURE_ET | EV_FEATURE_EARLY_CLOSE);
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV | EVENT_BASE_FLAG_NO_CACHE_TIME |
                                      (precise_timers ? EVENT_BASE_FLAG_PRECISE_TIMER : 0));
    struct event_base *base = event_base_new_with_config(config);
    event_config_free(config);
    return base;
}

bool selector_open(struct selector *selector, struct endpoint *endpoint, size_t index, struct error *err)
{
    int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (fd < 0)
        return error_system(err, errno, "create an event loop");
    if (!has_descriptors_to_spare(fd)) {
        error_format(err, ERR_SYSTEM, EMFILE, "create an event loop");
        goto close_fd;
    }
    *selector =
        (struct selector){.endpoint = endpoint, .index = index, .wake_fd = fd, .stop_deadline_ms = DEADLINE_NEVER};
    selector->base = new_base(endpoint->options.precise_timers);
    if (!selector->base) {
        error_format(err, ERR_NO_MEMORY, 0, "create an event loop: out of memory");
        goto close_fd;
    }
    event_assign(&selector->wake, selector->base, fd, EV_READ | EV_PERSIST | EV_ET, on_wake, NULL);
    if (event_add(&selector->wake, NULL) != 0) {
        error_format(err, ERR_SYSTEM, errno, "create an event loop");
        goto free_base;
    }
    TAILQ_INIT(&selector->holders);
    spares_init(&selector->spares, selector);
    return true;
free_base:
    event_base_free(selector->base);
    selector->base = NULL;
close_fd:
    close(fd);
    return false;
}

bool selector_start(struct selector *selector, const char *name, struct error *err)
{
    selector->started = thread_start(&selector->thread, name, run_loop, selector, err);
    return selector->started;
}

static void begin_stopping(struct task *task)
{
    struct selector *selector = CONTAINER_OF(task, struct selector, stop);
    selector->stop_deadline_ms = clock_monotonic_ms() + WIND_DOWN_MS;
    struct connection *connection;
    LIST_FOREACH(connection, &selector->connections, in_selector)
        connection_wind_down(connection);
}

void selector_ask_to_stop(struct selector *selector)
{
    selector->stop.run = begin_stopping;
    if (selector->started)
        selector_post(selector, &selector->stop);
}

void selector_join(struct selector *selector)
{
    if (selector->started)
        pthread_join(selector->thread, NULL);
    selector->started = false;
}

bool selector_run_leftovers(struct selector *selector)
{
    if (!has_work(selector))
        return false;
    atomic_store(&selector->owner, pthread_self());
    selector_settle(selector);
    atomic_store(&selector->owner, 0);
    return true;
}

void selector_close(struct selector *selector)
{
    if (!selector->base)
        return;
    spares_destroy(&selector->spares);
    event_del(&selector->wake);
    event_base_free(selector->base);
    close(selector->wake_fd);
    free(selector->room);
}
