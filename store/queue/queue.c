#include "store/queue/queue.h"

#include "common/base/memory.h"
#include "common/message/names.h"
#include "store/index/keys.h"

void queue_set_init(struct queue_set *set, char *dir, int64_t file_bytes)
{
    *set = (struct queue_set){.dir = dir,
                              .file_entries = (file_bytes + ENTRY_BYTES - 1) / ENTRY_BYTES,
                              .topics_lock = PTHREAD_RWLOCK_INITIALIZER,
                              .lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP};
}

static void free_topic(struct store_topic *topic)
{
    struct queue_array *array = topic->array;
    for (int32_t id = 0; array && id < array->capacity; id++) {
        struct queue *queue = array->queues[id];
        if (queue)
            free(queue->pending);
        free(queue);
    }
    for (struct queue_array *smaller; array; array = smaller) {
        smaller = array->smaller;
        free(array);
    }
    free(topic);
}

void queue_set_free(struct queue_set *set)
{
    for (struct store_topic *topic = set->newest_topic, *older; topic; topic = older) {
        older = topic->older;
        free_topic(topic);
    }
    for (size_t i = 0; i < CACHE_BLOCKS; i++)
        free(set->cache[i]);
    table_free(&set->topics);
    free(set->unsettled);
    free(set->dir);
}

static struct store_topic *add_topic(struct queue_set *set, struct slice name)
{
    struct store_topic *topic = must_alloc(sizeof *topic + name.len + 1);
    put_slice((uint8_t *)topic->text, name);
    topic->name = (struct slice){(const uint8_t *)topic->text, name.len};
    topic->set = set;
    topic->is_schedule = slice_equal(name, TOPIC_SCHEDULE);
    topic->key_hash = key_topic_hash(name);
    topic->older = set->newest_topic;
    must_succeed(table_insert(&set->topics, topic->name, topic));
    set->newest_topic = topic;
    return topic;
}

struct store_topic *queue_set_topic(struct queue_set *set, struct slice name, bool create)
{
    pthread_rwlock_rdlock(&set->topics_lock);
    struct store_topic *topic = table_find(&set->topics, name);
    pthread_rwlock_unlock(&set->topics_lock);
    if (topic || !create)
        return topic;
    ASSERT(name.len > 0 && name.len <= NAME_BYTES_MAX && !memchr(name.data, '/', name.len) && name.data[0] != '.');
    pthread_rwlock_wrlock(&set->topics_lock);
    topic = table_find(&set->topics, name);
    if (!topic)
        topic = add_topic(set, name);
    pthread_rwlock_unlock(&set->topics_lock);
    return topic;
}

struct queue *store_queue_find(struct store_topic *topic, int32_t id)
{
    struct queue_array *array = topic->array;
    return array && id >= 0 && id < array->capacity ? array->queues[id] : NULL;
}

static struct queue_array *array_with_room(struct store_topic *topic, int32_t id)
{
    struct queue_array *old = topic->array;
    if (old && id < old->capacity)
        return old;
    int32_t capacity = 4;
    while (capacity <= id)
        capacity *= 2;
    struct queue_array *array = must_alloc(sizeof *array + (size_t)capacity * sizeof array->queues[0]);
    array->smaller = old;
    array->capacity = capacity;
    for (int32_t i = 0; old && i < old->capacity; i++)
        atomic_init(&array->queues[i], old->queues[i]);
    topic->array = array;
    return array;
}

struct queue *store_queue(struct store_topic *topic, int32_t id)
{
    struct queue *queue = store_queue_find(topic, id);
    if (LIKELY(queue))
        return queue;
    ASSERT(id >= 0 && id < QUEUE_ID_LIMIT);
    pthread_rwlock_wrlock(&topic->set->topics_lock);
    struct queue_array *array = array_with_room(topic, id);
    queue = array->queues[id];
    if (!queue) {
        queue = must(malloc(sizeof *queue));
        *queue = (struct queue){.topic = topic, .id = id, .last_log_offset = -1, .filed_log_offset = -1};
        array->queues[id] = queue;
        topic->set->queue_count++;
    }
    pthread_rwlock_unlock(&topic->set->topics_lock);
    return queue;
}

struct queue *topic_next_queue(struct store_topic *topic, const struct queue *previous)
{
    struct queue_array *array = topic->array;
    for (int32_t id = previous ? previous->id + 1 : 0; array && id < array->capacity; id++) {
        struct queue *queue = array->queues[id];
        if (queue)
            return queue;
    }
    return NULL;
}

struct queue *queue_set_next(struct queue_set *set, const struct queue *previous)
{
    for (struct store_topic *topic = previous ? previous->topic : set->newest_topic; topic; topic = topic->older) {
        struct queue *queue = topic_next_queue(topic, previous);
        if (queue)
            return queue;
        previous = NULL;
    }
    return NULL;
}

int64_t queue_min_offset(const struct queue *queue)
{
    return queue->min;
}

int64_t queue_max_offset(const struct queue *queue)
{
    return queue->settled;
}

int64_t queue_next_offset(const struct queue *queue)
{
    return queue->next;
}

void queue_watch(struct queue *queue, unsigned watcher)
{
    ASSERT(watcher < WATCHERS_MAX);
    atomic_fetch_or(&queue->watchers, UINT64_C(1) << watcher);
}

void queue_mark_dirty(struct queue *queue)
{
    struct queue_set *set = queue->topic->set;
    queue->dirty = true;
    queue->next_dirty = set->dirty;
    set->dirty = queue;
    set->dirty_count++;
}

void queue_push(struct queue *queue, const struct queue_entry *entry)
{
    int64_t next = atomic_load_explicit(&queue->next, memory_order_relaxed);
    size_t count = (size_t)(next - queue->filed);
    if (UNLIKELY(count == queue->pending_capacity)) {
        ASSERT(count < UINT32_MAX / 2);
        queue->pending_capacity = count ? (uint32_t)count * 2 : 2;
        queue->pending = must(realloc(queue->pending, (size_t)queue->pending_capacity * ENTRY_BYTES));
    }
    if (UNLIKELY(!queue->dirty))
        queue_mark_dirty(queue);
    if (UNLIKELY(next == queue->min))
        queue->first_log_offset = entry->log_offset;
    entry_encode(entry, queue->pending + count * ENTRY_BYTES);
    queue->last_log_offset = entry->log_offset;
    atomic_store_explicit(&queue->next, next + 1, memory_order_release);
}

void queue_await_settling(struct queue *queue, int64_t log_end)
{
    struct queue_set *set = queue->topic->set;
    if (UNLIKELY(set->unsettled_end == set->unsettled_capacity)) {
        size_t count = set->unsettled_end - set->unsettled_first;
        if (set->unsettled_first)
            memmove(set->unsettled, set->unsettled + set->unsettled_first, count * sizeof *set->unsettled);
        set->unsettled_first = 0;
        set->unsettled_end = count;
        set->unsettled = must_reserve(set->unsettled, &set->unsettled_capacity, count * 2 + 1, sizeof *set->unsettled);
    }
    set->unsettled[set->unsettled_end++] = (struct unsettled){queue, queue->next, log_end};
}

size_t queue_set_settle(struct queue_set *set, int64_t log_offset, struct queue **watched, size_t count_max)
{
    size_t count = 0;
    for (; set->unsettled_first < set->unsettled_end && count < count_max; set->unsettled_first++) {
        const struct unsettled *waiting = &set->unsettled[set->unsettled_first];
        if (waiting->log_end > log_offset)
            break;
        if (!waiting->queue)
            continue;
        waiting->queue->settled = waiting->queue_end;
        if (waiting->queue->watchers)
            watched[count++] = waiting->queue;
    }
    if (set->unsettled_first == set->unsettled_end)
        set->unsettled_first = set->unsettled_end = 0;
    return count;
}

void queue_set_cut_unsettled(struct queue_set *set, int64_t log_offset)
{
    while (set->unsettled_end > set->unsettled_first && set->unsettled[set->unsettled_end - 1].log_end > log_offset)
        set->unsettled_end--;
    if (set->unsettled_first == set->unsettled_end)
        set->unsettled_first = set->unsettled_end = 0;
}

void queue_reset(struct queue *queue, int64_t min, int64_t next, int64_t last_log_offset)
{
    struct queue_set *set = queue->topic->set;
    for (size_t i = set->unsettled_first; queue->settled != queue->next && i < set->unsettled_end; i++) {
        if (set->unsettled[i].queue == queue)
            set->unsettled[i].queue = NULL;
    }
    free(queue->pending);
    queue->pending = NULL;
    queue->pending_capacity = 0;
    queue->min = min;
    queue->settled = queue->next = queue->filed = next;
    queue->last_log_offset = queue->filed_log_offset = last_log_offset;
    queue->generation++;
}

void queue_set_rest(struct queue_set *set)
{
    pthread_mutex_lock(&set->lock);
    if (set->unsettled_end == 0) {
        free(set->unsettled);
        set->unsettled = NULL;
        set->unsettled_capacity = 0;
    }
    pthread_mutex_unlock(&set->lock);
}
