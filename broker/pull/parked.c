#include "broker/pull/parked.h"

#include "broker/peer.h"
#include "common/base/heap.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/system/clock.h"
#include "remoting/net/alarm.h"

struct parked_pull {
    struct pull_progress progress;
    struct parked *set;
    struct task task; /* Carries it from a worker to the selector. */
    struct heap_node deadline;
    struct watch *watch;
    TAILQ_ENTRY(parked_pull) of_watch;
    LIST_ENTRY(parked_pull) of_peer;
};

/* The pulls of one queue. Exists while it has any. */
struct watch {
    struct queue *queue;
    TAILQ_HEAD(, parked_pull) pulls;
};

struct queue_list {
    struct queue **items;
    size_t count, capacity;
};

struct parked {
    struct broker *broker;
    struct selector *selector;
    pull_retry *retry;
    struct table watches;
    struct heap deadlines;
    struct alarm alarm;
    struct queue_list waking;
    _Atomic size_t count;

    pthread_mutex_t lock;    /* Guards the rest. */
    struct queue_list woken; /* A watch fires once, so this holds about one entry for each. */
    bool wakes_all, wake_is_posted;
    struct task wake;
};

static struct slice key_of(struct queue *const *queue)
{
    return (struct slice){(const uint8_t *)queue, sizeof(struct queue *)};
}

static void queue_list_add(struct queue_list *list, struct queue *queue)
{
    list->items = must_reserve(list->items, &list->capacity, list->count + 1, sizeof(struct queue *));
    list->items[list->count++] = queue;
}

static void pull_free(struct parked_pull *pull)
{
    pull->set->count--;
    request_free(pull->progress.request);
    free(pull);
}

static void pull_remove(struct parked *set, struct parked_pull *pull)
{
    struct watch *watch = pull->watch;
    heap_remove(&set->deadlines, &pull->deadline);
    LIST_REMOVE(pull, of_peer);
    TAILQ_REMOVE(&watch->pulls, pull, of_watch);
    if (TAILQ_EMPTY(&watch->pulls))
        free(table_remove(&set->watches, key_of(&watch->queue)));
    pull_free(pull);
}

/* Watching comes before looking, so a message that arrives in between is seen by one of the two. */
static void watch_beyond(struct parked *set, struct queue *queue, int64_t offset)
{
    queue_watch(queue, (unsigned)selector_index(set->selector));
    if (queue_max_offset(queue) > offset)
        parked_wake(set, queue);
}

static void retry_queue(struct parked *set, struct queue *queue)
{
    const struct watch *watch = table_find(&set->watches, key_of(&queue));
    int64_t lowest_offset = INT64_MAX;
    for (struct parked_pull *pull = watch ? TAILQ_FIRST(&watch->pulls) : NULL, *next; pull; pull = next) {
        next = TAILQ_NEXT(pull, of_watch);
        if (set->retry(set->broker, &pull->progress, false))
            lowest_offset = MIN(lowest_offset, pull->progress.offset);
        else
            pull_remove(set, pull);
    }
    if (table_find(&set->watches, key_of(&queue)))
        watch_beyond(set, queue, lowest_offset);
}

static void on_wake(struct task *task)
{
    struct parked *set = CONTAINER_OF(task, struct parked, wake);
    pthread_mutex_lock(&set->lock);
    struct queue_list queues = set->woken;
    bool wakes_all = set->wakes_all;
    set->woken = set->waking;
    set->wakes_all = set->wake_is_posted = false;
    pthread_mutex_unlock(&set->lock);

    if (wakes_all)
        TABLE_FOREACH(const struct watch, watch, &set->watches)
            queue_list_add(&queues, watch->queue);
    for (size_t i = 0; i < queues.count; i++)
        retry_queue(set, queues.items[i]);
    queues.count = 0;
    set->waking = queues;
}

static void on_alarm(struct alarm *alarm)
{
    struct parked *set = CONTAINER_OF(alarm, struct parked, alarm);
    int64_t now_ms = clock_monotonic_ms();
    struct heap_node *first;
    while ((first = heap_first(&set->deadlines)) && first->key <= now_ms) {
        struct parked_pull *pull = CONTAINER_OF(first, struct parked_pull, deadline);
        set->retry(set->broker, &pull->progress, true);
        pull_remove(set, pull);
    }
    if (first)
        alarm_set(alarm, first->key);
}

struct parked *parked_create(struct broker *broker, struct selector *selector, pull_retry *retry)
{
    struct parked *set = must_alloc(sizeof *set);
    *set = (struct parked){
        .broker = broker, .selector = selector, .retry = retry, .lock = PTHREAD_MUTEX_INITIALIZER, .wake.run = on_wake};
    alarm_init(&set->alarm, selector, on_alarm);
    return set;
}

void parked_free(struct parked *set)
{
    ASSERT(set->count == 0);
    alarm_clear(&set->alarm);
    table_free(&set->watches);
    heap_free(&set->deadlines);
    free(set->waking.items);
    free(set->woken.items);
    free(set);
}

static void attach(struct parked_pull *pull)
{
    struct parked *set = pull->set;
    struct queue *queue = pull->progress.queue;
    pull->watch = table_find(&set->watches, key_of(&queue));
    if (!pull->watch) {
        pull->watch = must_alloc(sizeof *pull->watch);
        pull->watch->queue = queue;
        TAILQ_INIT(&pull->watch->pulls);
        must_succeed(table_insert(&set->watches, key_of(&pull->watch->queue), pull->watch));
    }
    TAILQ_INSERT_TAIL(&pull->watch->pulls, pull, of_watch);
    LIST_INSERT_HEAD(&peer_of(pull->progress.request->connection)->parked_pulls, pull, of_peer);
    pull->deadline.key = pull->progress.deadline_ms;
    must_succeed(heap_add(&set->deadlines, &pull->deadline));
    alarm_set_by(&set->alarm, pull->deadline.key);
    watch_beyond(set, queue, pull->progress.offset);
}

/* Its connection may have closed, or its offset been reset, since the worker looked. */
static void on_arrival(struct task *task)
{
    struct parked_pull *pull = CONTAINER_OF(task, struct parked_pull, task);
    if (!connection_is_closed(pull->progress.request->connection) &&
        pull->set->retry(pull->set->broker, &pull->progress, false))
        attach(pull);
    else
        pull_free(pull);
}

bool parked_add(struct parked *set, const struct pull_progress *progress, struct error *err)
{
    size_t total = 0;
    for (size_t i = 0; i < SELECTORS_MAX && set->broker->parked[i]; i++)
        total += set->broker->parked[i]->count;
    if (total >= (size_t)set->broker->config.parked_pulls_max)
        return error_set(err, ERR_BUSY, "%zu pulls are waiting, which is all that maxParkedPulls allows", total);
    struct parked_pull *pull = must(malloc(sizeof *pull));
    *pull = (struct parked_pull){.progress = *progress, .set = set, .task.run = on_arrival};
    pull->progress.request = must(request_keep(progress->request));
    set->count++;
    if (selector_is_current(set->selector))
        attach(pull);
    else
        selector_post(set->selector, &pull->task);
    return true;
}

void parked_drop(struct connection *connection)
{
    for (struct parked_pull *pull = LIST_FIRST(&peer_of(connection)->parked_pulls), *next; pull; pull = next) {
        next = LIST_NEXT(pull, of_peer);
        pull_remove(pull->set, pull);
    }
}

/* A NULL queue stands for all. */
void parked_wake(struct parked *set, struct queue *queue)
{
    pthread_mutex_lock(&set->lock);
    if (queue)
        queue_list_add(&set->woken, queue);
    else
        set->wakes_all = true;
    bool was_posted = set->wake_is_posted;
    set->wake_is_posted = true;
    pthread_mutex_unlock(&set->lock);
    if (!was_posted)
        selector_post(set->selector, &set->wake);
}

void parked_wake_all(struct broker *broker)
{
    for (size_t i = 0; i < SELECTORS_MAX && broker->parked[i]; i++)
        parked_wake(broker->parked[i], NULL);
}
