/* Moving a queue's two ends: forwards for retention, backwards for a cut of the log. */
#include "store/queue/files.h"

/* An entry that is absent or out of order is damaged, and must not make the ones before it look expired. */
static bool lies_before(struct queue *queue, int64_t offset, int64_t log_offset, bool *before, struct error *err)
{
    struct queue_entry entry, previous = {0};
    if (!queue_load_one(queue, offset, &entry, err))
        return false;
    *before = entry_is_present(&entry) && entry.log_offset < log_offset;
    if (*before && offset > queue->min && !queue_load_one(queue, offset - 1, &previous, err))
        return false;
    *before = *before && previous.log_offset <= entry.log_offset;
    return true;
}

static bool queue_search_log(struct queue *queue, int64_t log_offset, int64_t *offset, struct error *err)
{
    int64_t low = queue->min, high = queue->filed;
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        bool before;
        if (!lies_before(queue, middle, log_offset, &before, err))
            return false;
        if (before)
            low = middle + 1;
        else
            high = middle;
    }
    *offset = low;
    return true;
}

bool queue_trim(struct queue *queue, int64_t log_offset, struct error *err)
{
    struct queue_set *set = queue->topic->set;
    if (queue->min == queue->filed || queue->first_log_offset >= log_offset)
        return true;
    int64_t min = queue->filed;
    struct queue_entry first;
    if ((queue->filed_log_offset >= log_offset && !queue_search_log(queue, log_offset, &min, err)) ||
        !queue_load_one(queue, min, &first, err))
        return false;
    queue->has_expired_files |= min / set->file_entries > MAX(queue->min - 1, 0) / set->file_entries;
    pthread_mutex_lock(&set->lock);
    queue->min = min;
    queue->first_log_offset = MAX(first.log_offset, log_offset);
    pthread_mutex_unlock(&set->lock);
    return true;
}

static void reset(struct queue *queue, int64_t min, int64_t next, int64_t last_log_offset)
{
    pthread_mutex_lock(&queue->topic->set->lock);
    queue_reset(queue, min, next, last_log_offset);
    pthread_mutex_unlock(&queue->topic->set->lock);
}

bool queue_cut(struct queue *queue, int64_t log_offset, struct error *err)
{
    int64_t next;
    struct queue_entry last = {.log_offset = -1};
    if (queue->last_log_offset < log_offset)
        return true;
    if (!queue_search_log(queue, log_offset, &next, err) ||
        (next > queue->min && !queue_load_one(queue, next - 1, &last, err)))
        return false;
    reset(queue, queue->min, next, MIN(last.log_offset, log_offset - 1));
    return queue_cut_files(queue, next, err);
}

bool queue_restart(struct queue *queue, int64_t offset, struct error *err)
{
    reset(queue, offset, offset, -1);
    return queue_cut_files(queue, offset, err);
}
