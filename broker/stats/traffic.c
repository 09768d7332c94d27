#include "broker/stats/traffic.h"

#include <pthread.h>

#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/message/names.h"

enum {
    CACHE_SLOTS = 64,
    SAMPLES = 6 + 6 + 24
};

static const int64_t size_bounds[SIZE_CELLS - 2] = {KIB, 4L * KIB, 512L * KIB, MIB, 2L * MIB, 4L * MIB};

const struct metric message_size_metric = {.name = "rocketmq_message_size",
                                           .kind = METRIC_HISTOGRAM,
                                           .help = "Size of stored records, in bytes.",
                                           .bounds = size_bounds,
                                           .bound_count = ARRAY_LEN(size_bounds)};

/* Each period is a ring of earlier totals, within one array. */
static const struct ring {
    size_t first, count;
    uint64_t step_ticks;
} rings[PERIODS] = {{0, 6, 1}, {6, 6, 60}, {12, 24, 360}};

struct flow {
    struct slice key; /* "topic", or "topic@group"; follows the struct. */
    struct amount total;
    int64_t sizes[2][SIZE_CELLS];
    struct amount *samples; /* Only in the main table. */
};

struct lane {
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock;
    struct table flows[DIRECTIONS];
    struct cached {
        const struct queue *queue;
        struct flow *flow;
    } cache[CACHE_SLOTS];
    struct flow *last_pulled;
};

struct traffic {
    struct lane lanes[COUNTER_LANES];
    _Atomic unsigned busy_lanes; /* A bit for each that may hold counts. */

    pthread_mutex_t lock; /* Guards all below; taken before a lane's. */
    struct table flows[DIRECTIONS];
    struct flow *all[DIRECTIONS];
    uint64_t ticks;
    int64_t sampled_ms[SAMPLES];
};

static struct flow *flow_create(struct slice key)
{
    struct flow *flow = must_alloc(sizeof *flow + key.len);
    flow->key = (struct slice){(uint8_t *)(flow + 1), key.len};
    put_slice((uint8_t *)(flow + 1), key);
    return flow;
}

static void flow_free(struct flow *flow)
{
    free(flow->samples);
    free(flow);
}

static void flow_add(struct flow *sum, const struct flow *part)
{
    sum->total.messages += part->total.messages;
    sum->total.bytes += part->total.bytes;
    for (size_t i = 0; i < 2UL * SIZE_CELLS; i++)
        sum->sizes[i / SIZE_CELLS][i % SIZE_CELLS] += part->sizes[i / SIZE_CELLS][i % SIZE_CELLS];
}

static struct flow_view flow_view(const struct flow *flow)
{
    struct flow_view view = {.group = flow->key, .total = flow->total, .sizes = flow->sizes};
    take_until(&view.group, '@', &view.topic);
    return view;
}

struct key_room {
    uint8_t bytes[2 * NAME_BYTES_MAX + 1];
};

static struct slice key_of(struct key_room *room, struct slice topic, struct slice group)
{
    uint8_t *end = put_slice(room->bytes, (struct slice){topic.data, MIN(topic.len, (size_t)NAME_BYTES_MAX)});
    if (group.len > 0)
        end = put_slice(put_slice(end, SLICE("@")), (struct slice){group.data, MIN(group.len, (size_t)NAME_BYTES_MAX)});
    return (struct slice){room->bytes, (size_t)(end - room->bytes)};
}

/* Counting */

static struct flow *lane_flow(struct traffic *traffic, struct lane *lane, enum direction direction, struct slice key)
{
    struct flow *flow = table_find(&lane->flows[direction], key);
    if (!flow) {
        flow = flow_create(key);
        must_succeed(table_insert(&lane->flows[direction], flow->key, flow));
        traffic->busy_lanes |= 1U << (lane - traffic->lanes);
    }
    return flow;
}

void traffic_count_stored(struct traffic *traffic, const struct append *appends, size_t count)
{
    struct lane *lane = &traffic->lanes[counters_lane_index()];
    pthread_mutex_lock(&lane->lock);
    for (const struct append *append = appends; append < appends + count; append++) {
        /* A queue's handle outlives us and never changes its topic, so it spares hashing the name. */
        struct cached *cached = &lane->cache[(uint64_t)(uintptr_t)append->queue * 0x9E3779B97F4A7C15U >> 58];
        if (UNLIKELY(cached->queue != append->queue))
            *cached = (struct cached){append->queue, lane_flow(traffic, lane, DIRECTION_IN, append->record.topic)};
        struct flow *flow = cached->flow;
        int64_t bytes = append->record.size_bytes;
        int64_t *sizes = flow->sizes[(append->record.sys_flag & SYS_TRANSACTION_MASK) != 0];
        flow->total.messages++;
        flow->total.bytes += bytes;
        sizes[histogram_bucket(&message_size_metric, bytes)]++;
        sizes[SIZE_CELLS - 1] += bytes;
    }
    pthread_mutex_unlock(&lane->lock);
}

void traffic_count_pulled(struct traffic *traffic, struct slice topic, struct slice group, struct amount amount)
{
    struct key_room room;
    struct slice key = key_of(&room, topic, group);
    struct lane *lane = &traffic->lanes[counters_lane_index()];
    pthread_mutex_lock(&lane->lock);
    if (!lane->last_pulled || !slice_equal(lane->last_pulled->key, key))
        lane->last_pulled = lane_flow(traffic, lane, DIRECTION_OUT, key);
    lane->last_pulled->total.messages += amount.messages;
    lane->last_pulled->total.bytes += amount.bytes;
    pthread_mutex_unlock(&lane->lock);
}

/* Collecting */

static void merge(struct traffic *traffic, enum direction direction, struct table *counted)
{
    struct table *flows = &traffic->flows[direction];
    TABLE_FOREACH(struct flow, part, counted) {
        struct flow *flow = table_find(flows, part->key);
        flow_add(traffic->all[direction], part);
        if (flow)
            flow_add(flow, part);
        if (flow || flows->count == TRAFFIC_FLOWS_MAX) {
            flow_free(part);
            continue;
        }
        part->samples = must_alloc(SAMPLES * sizeof *part->samples);
        must_succeed(table_insert(flows, part->key, part));
    }
    table_free(counted);
}

static void lock_and_collect(struct traffic *traffic)
{
    pthread_mutex_lock(&traffic->lock);
    for (unsigned busy = atomic_exchange(&traffic->busy_lanes, 0); busy; busy &= busy - 1) {
        struct lane *lane = &traffic->lanes[__builtin_ctz(busy)];
        struct table counted[DIRECTIONS];
        pthread_mutex_lock(&lane->lock);
        memcpy(counted, lane->flows, sizeof counted);
        memset(lane->flows, 0, sizeof lane->flows);
        memset(lane->cache, 0, sizeof lane->cache);
        lane->last_pulled = NULL;
        pthread_mutex_unlock(&lane->lock);
        for (enum direction direction = 0; direction < DIRECTIONS; direction++)
            merge(traffic, direction, &counted[direction]);
    }
}

static size_t sample_index(const struct traffic *traffic, enum period period, bool oldest)
{
    const struct ring *ring = &rings[period];
    return ring->first + (traffic->ticks / ring->step_ticks + oldest) % ring->count;
}

static void take_sample(struct traffic *traffic, enum direction direction, enum period period)
{
    size_t index = sample_index(traffic, period, false);
    traffic->all[direction]->samples[index] = traffic->all[direction]->total;
    TABLE_FOREACH(struct flow, flow, &traffic->flows[direction]) {
        if (period == PERIOD_DAY && flow->samples[index].messages == flow->total.messages)
            flow_free(table_remove(&traffic->flows[direction], flow->key));
        else
            flow->samples[index] = flow->total;
    }
}

void traffic_tick(struct traffic *traffic, int64_t now_ms)
{
    lock_and_collect(traffic);
    traffic->ticks++;
    for (enum period period = 0; period < PERIODS; period++) {
        if (traffic->ticks % rings[period].step_ticks != 0)
            continue;
        traffic->sampled_ms[sample_index(traffic, period, false)] = now_ms;
        take_sample(traffic, DIRECTION_IN, period);
        take_sample(traffic, DIRECTION_OUT, period);
    }
    pthread_mutex_unlock(&traffic->lock);
}

void traffic_forget(struct traffic *traffic, struct slice topic, struct slice group)
{
    lock_and_collect(traffic);
    for (enum direction direction = 0; direction < DIRECTIONS; direction++) {
        TABLE_FOREACH(struct flow, flow, &traffic->flows[direction]) {
            struct flow_view view = flow_view(flow);
            if ((!topic.len || slice_equal(view.topic, topic)) && (!group.len || slice_equal(view.group, group)))
                flow_free(table_remove(&traffic->flows[direction], flow->key));
        }
    }
    pthread_mutex_unlock(&traffic->lock);
}

/* Reading */

bool traffic_windows(struct traffic *traffic, enum direction direction, struct slice topic, struct slice group,
                     int64_t now_ms, struct window out[static PERIODS])
{
    struct key_room room;
    lock_and_collect(traffic);
    const struct flow *flow =
        topic.len ? table_find(&traffic->flows[direction], key_of(&room, topic, group)) : traffic->all[direction];
    for (enum period period = 0; flow && period < PERIODS; period++) {
        size_t index = sample_index(traffic, period, true);
        out[period] = (struct window){
            {flow->total.messages - flow->samples[index].messages, flow->total.bytes - flow->samples[index].bytes},
            MAX(now_ms - traffic->sampled_ms[index], 1000)};
    }
    pthread_mutex_unlock(&traffic->lock);
    return flow;
}

struct amount traffic_total(struct traffic *traffic, enum direction direction)
{
    lock_and_collect(traffic);
    struct amount total = traffic->all[direction]->total;
    pthread_mutex_unlock(&traffic->lock);
    return total;
}

void traffic_each(struct traffic *traffic, enum direction direction,
                  void (*visit)(void *context, const struct flow_view *flow), void *context)
{
    lock_and_collect(traffic);
    TABLE_FOREACH(const struct flow, flow, &traffic->flows[direction]) {
        struct flow_view view = flow_view(flow);
        visit(context, &view);
    }
    pthread_mutex_unlock(&traffic->lock);
}

struct traffic *traffic_create(int64_t now_ms)
{
    struct traffic *traffic = memset(must(aligned_alloc(CACHE_LINE_BYTES, sizeof *traffic)), 0, sizeof *traffic);
    pthread_mutex_init(&traffic->lock, NULL);
    for (size_t i = 0; i < COUNTER_LANES; i++)
        pthread_mutex_init(&traffic->lanes[i].lock, NULL);
    for (size_t i = 0; i < SAMPLES; i++)
        traffic->sampled_ms[i] = now_ms;
    for (enum direction direction = 0; direction < DIRECTIONS; direction++) {
        traffic->all[direction] = flow_create(SLICE(""));
        traffic->all[direction]->samples = must_alloc(SAMPLES * sizeof(struct amount));
    }
    return traffic;
}

void traffic_free(struct traffic *traffic)
{
    traffic_forget(traffic, SLICE(""), SLICE(""));
    for (enum direction direction = 0; direction < DIRECTIONS; direction++) {
        table_free(&traffic->flows[direction]);
        flow_free(traffic->all[direction]);
    }
    for (size_t i = 0; i < COUNTER_LANES; i++)
        pthread_mutex_destroy(&traffic->lanes[i].lock);
    pthread_mutex_destroy(&traffic->lock);
    free(traffic);
}
