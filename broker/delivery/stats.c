/* The delivery module's figures, for metrics and runtime information. */
#include "broker/delivery/delivery.h"
#include "broker/delivery/state.h"
#include "common/message/names.h"
#include "common/system/clock.h"

struct dead_letter_count {
    struct store *store;
    int64_t count;
};

static void count_dead_letters(void *context, struct slice name)
{
    struct dead_letter_count *sum = context;
    struct store_topic *topic = slice_starts_with(name, DEAD_LETTER_PREFIX) ? store_topic_find(sum->store, name) : NULL;
    const struct queue *queue = topic ? store_queue_find(topic, 0) : NULL;
    if (queue)
        sum->count += queue_max_offset(queue);
}

static int64_t pending_delays(struct broker *broker)
{
    struct delays *delays = &broker->delivery->delays;
    struct store_topic *topic = delays->service.is_active ? store_topic_find(broker->store, TOPIC_SCHEDULE) : NULL;
    int64_t count = 0;
    for (int32_t i = 0; topic && i < DELAY_LEVELS_MAX; i++) {
        const struct queue *queue = store_queue_find(topic, i);
        int64_t done = delays->done[i];
        if (queue)
            count += MAX(0, queue_max_offset(queue) - MAX(done, queue_min_offset(queue)));
    }
    return count;
}

static int64_t waiting_verdicts(struct transactions *transactions)
{
    pthread_mutex_lock(&transactions->inbox_lock);
    size_t count = transactions->inbox.count;
    pthread_mutex_unlock(&transactions->inbox_lock);
    return (int64_t)count;
}

static int64_t lag_ms(int64_t next_due_ms)
{
    int64_t now_ms = clock_wall_ms();
    return next_due_ms > 0 ? MAX(0, now_ms - next_due_ms) : 0;
}

struct delivery_stats delivery_stats(struct broker *broker)
{
    struct delivery *delivery = broker->delivery;
    struct dead_letter_count dead_letters = {.store = broker->store};
    store_each_topic(broker->store, count_dead_letters, &dead_letters);
    return (struct delivery_stats){
        .delays = {pending_delays(broker), delivery->delays.delivered, lag_ms(delivery->delays.next_due_ms)},
        .timers = {delivery->timers.pending, delivery->timers.delivered, lag_ms(delivery->timers.next_due_ms)},
        .recalls = delivery->timers.recalls,
        .open_transactions = delivery->transactions.open_count,
        .commits = delivery->transactions.commits,
        .rollbacks = delivery->transactions.rollbacks,
        .checks = delivery->transactions.checks,
        .abandoned_transactions = delivery->transactions.abandoned,
        .waiting_verdicts = waiting_verdicts(&delivery->transactions),
        .waiting_verdicts_max = delivery->config.waiting_verdicts_max,
        .retries = delivery->retries,
        .dead_letters = dead_letters.count,
        .queue_locks = (int64_t)leases_count(&delivery->leases, clock_monotonic_ms())};
}

int64_t delivery_delay_offset(struct broker *broker, int32_t level)
{
    return level >= 1 && level <= DELAY_LEVELS_MAX ? broker->delivery->delays.done[level - 1] : 0;
}
