/* Moving a queue's two ends: forwards for retention, backwards for a cut of the log. */
#include "store/queue/files.h"

/* An entry that is absent or out of order is damaged, and must not make the ones before it look expired. */
static bool lies_before(struct queue *queue, int64_t offset, int64_t log_offset, bool *before, struct error *err)
{
    struct queue_entry entry, previous;
    if (!queue_load_one(queue, offset, &entry, err))
        return false;
    *before = entry_is_present(&entry) && entry.log_offset < log_offset;
    if (!*before || offset <= queue->min)
        return true;
    if (!queue_load_one(queue, offset - 1, &previous, err))
        return false;
    *before = entry_is_present(&previous) && previous.log_offset <= entry.log_offset;
    return true;
}

static bool search_log(struct queue *queue, int64_t low, int64_t high, int64_t log_offset, int64_t *offset,
                       struct error *err)
{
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

/* A damaged entry counts as a late one, so a cut searches from the end and never meets damage far before its place. */
static bool search_from_end(struct queue *queue, int64_t log_offset, int64_t *offset, struct error *err)
{
    int64_t low = queue->filed, high = low;
    bool before = false;
    for (int64_t step = 1; !before && low > queue->min; step *= 2) {
        high = low;
        low = MAX(high - step, queue->min);
        if (!lies_before(queue, low, log_offset, &before, err))
            return false;
    }
    return search_log(queue, low, high, log_offset, offset, err);
}

/* No later than the record of entry `offset`, since repairs look for it from there on. */
static bool bound_first_record(struct queue *queue, int64_t offset, int64_t *log_offset, struct error *err)
{
    struct queue_entry first, second = {.log_offset = offset < queue->filed ? queue->filed_log_offset : INT64_MAX};
    if (!queue_load_one(queue, offset, &first, err) ||
        (offset + 1 < queue->filed && !queue_load_one(queue, offset + 1, &second, err)))
        return false;
    if (first.log_offset <= second.log_offset)
        *log_offset = MAX(*log_offset, first.log_offset);
    return true;
}

bool queue_trim(struct queue *queue, int64_t log_offset, struct error *err)
{
    struct queue_set *set = queue->topic->set;
    if (queue->min == queue->filed || queue->first_log_offset >= log_offset)
        return true;
    int64_t min = queue->filed, first_log_offset = log_offset;
    if ((queue->filed_log_offset >= log_offset &&
         !search_log(queue, queue->min, queue->filed, log_offset, &min, err)) ||
        !bound_first_record(queue, min, &first_log_offset, err))
        return false;
    queue->has_expired_files |= min / set->file_entries > MAX(queue->min - 1, 0) / set->file_entries;
    pthread_mutex_lock(&set->lock);
    queue->min = min;
    queue->first_log_offset = first_log_offset;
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
    if (!search_from_end(queue, log_offset, &next, err) ||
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
