/* What a reader does about an entry that does not lead to its record. The log is the truth: if the record is there, the
 * entry is rewritten; if not, the message is reported and passed over. */
#include <inttypes.h>

#include "common/base/memory.h"
#include "common/system/log.h"
#include "store/log/reader.h"
#include "store/log/scan.h"
#include "store/log/seal.h"
#include "store/parts.h"

enum {
    HEAL_ENTRIES_MAX = 50000 /* Bounds the memory of one round; the reader comes back for more. */
};

bool entry_names_record(const struct queue *queue, int64_t offset, const struct record *record)
{
    return record->queue_offset == offset && record->queue_id == queue->id &&
           slice_equal(record->topic, queue->topic->name);
}

bool queue_entry_is_sound(struct queue *queue, int64_t offset, const struct queue_entry *entry, bool *sound,
                          struct error *err)
{
    *sound = false;
    if (!entry_is_present(entry) || entry->size_bytes == ENTRY_SIZE_BLANK)
        return true;
    struct buffer scratch = {0};
    struct record record;
    bool read = log_read_record(&store_of_queue(queue)->log, entry->log_offset, &scratch, &record, err);
    *sound = read && record.size_bytes == entry->size_bytes && entry_names_record(queue, offset, &record);
    buffer_free(&scratch);
    return read || err->kind == ERR_DAMAGED;
}

/* If the log agrees with the entry on its place and size, or on what it can still tell, the entry is not at fault. */
static bool blame_record(struct queue *queue, int64_t offset, const struct queue_entry *entry, bool *at_fault,
                         struct error *err)
{
    struct commit_log *log = &store_of_queue(queue)->log;
    uint8_t head[RECORD_HEAD_BYTES];
    struct disk_file file;
    struct disk_facts facts;
    *at_fault = false;
    if (!entry_is_present(entry) || entry->log_offset < log->min || entry->log_offset >= log->written)
        return true;
    if (!log_peek(log, entry->log_offset, head, sizeof head, err) ||
        !disk_inspect(segment_name(log, segment_base(log, entry->log_offset), &file), &facts, err))
        return false;
    *at_fault = !facts.exists || (load_be32(head) == entry->size_bytes && load_be32(head + 12) == (uint32_t)queue->id &&
                                  load_be64(head + RECORD_QUEUE_OFFSET_AT) == (uint64_t)offset);
    if (*at_fault && facts.exists) {
        /* Unless that is a sound record of another topic. */
        struct buffer scratch = {0};
        struct record record;
        *at_fault = !log_read_record(log, entry->log_offset, &scratch, &record, err);
        buffer_free(&scratch);
    }
    return true;
}

/* Where in the log to start looking for the record of `offset`: at the nearest sound entry before it. */
static bool find_scan_start(struct queue *queue, int64_t offset, int64_t *start, struct error *err)
{
    const struct commit_log *log = &store_of_queue(queue)->log;
    while (offset-- > queue->min) {
        struct queue_entry entry;
        size_t count = 1;
        bool sound = false;
        if (queue_load(queue, offset, &entry, &count, STORE_WAIT, err) != STORE_DONE ||
            (count && !queue_entry_is_sound(queue, offset, &entry, &sound, err)))
            return false;
        if (sound) {
            *start = entry.log_offset;
            return true;
        }
    }
    int64_t min = log->min, deleted_below = queue->topic->deleted_below;
    pthread_mutex_lock(&queue->topic->set->lock);
    *start = MAX(MAX(min, deleted_below), segment_base(log, queue->first_log_offset));
    pthread_mutex_unlock(&queue->topic->set->lock);
    return true;
}

struct repair {
    struct queue *queue;
    int64_t from, next, limit; /* Queue offsets. */
    struct buffer entries;
    size_t changed;
};

/* `*agrees` tells whether the file has that entry already. With no `right` one, keeps what could be right. */
static bool repair_next(struct repair *repair, const struct queue_entry *right, int64_t log_offset, bool *agrees,
                        struct error *err)
{
    struct queue_entry old = {0}, entry;
    size_t count = 1;
    if (queue_load(repair->queue, repair->next, &old, &count, STORE_WAIT, err) != STORE_DONE)
        return false;
    bool is_sound = false;
    if (!right && !queue_entry_is_sound(repair->queue, repair->next, &old, &is_sound, err))
        return false;
    right = is_sound ? &old : right;
    entry = right ? *right : (struct queue_entry){.log_offset = log_offset, .size_bytes = ENTRY_SIZE_BLANK};
    if (!right && old.size_bytes != ENTRY_SIZE_BLANK)
        store_report_damage(store_of_queue(repair->queue), -repair->next - log_offset - 1,
                            "message %" PRId64 " of queue %s/%" PRId32 " is damaged in the log, and is passed over",
                            repair->next, repair->queue->topic->text, repair->queue->id);
    *agrees = right && old.log_offset == entry.log_offset && old.size_bytes == entry.size_bytes;
    repair->changed += right && !*agrees;
    uint8_t *room = must(buffer_reserve(&repair->entries, ENTRY_BYTES));
    entry_encode(*agrees ? &old : &entry, room);
    buffer_commit(&repair->entries, room + ENTRY_BYTES);
    repair->next++;
    return true;
}

/* No checksum covers the queue offset in a record of Java's, so it must not take an offset that has a record. */
static bool claims_free_offset(struct queue *queue, const struct record *record, bool *is_free, struct error *err)
{
    struct queue_entry entry;
    bool sound;
    *is_free = false;
    if (record->queue_offset >= queue->next)
        return true;
    if (!queue_load_one(queue, record->queue_offset, &entry, err) ||
        !queue_entry_is_sound(queue, record->queue_offset, &entry, &sound, err))
        return false;
    *is_free = !sound || entry.log_offset == record->log_offset;
    return true;
}

static bool repair_from_scan(struct repair *repair, struct log_scan *scan, struct error *err)
{
    struct queue *queue = repair->queue;
    bool agrees = false;
    while (!agrees && repair->next < repair->limit) {
        struct record record;
        bool sealed;
        enum scan_result result = scan_next(scan, &record, &sealed, err);
        if (result == SCAN_FAILED || (result == SCAN_BROKEN && !scan_skip_damage(scan, scan->limit, err)))
            return false;
        if (result == SCAN_BROKEN ||
            (result == SCAN_RECORD && (!entry_names_record(queue, record.queue_offset, &record) ||
                                       !record_is_queued(&record) || record.queue_offset < repair->next)))
            continue;
        bool is_credible = result == SCAN_END || sealed;
        if (!is_credible && !claims_free_offset(queue, &record, &is_credible, err))
            return false;
        if (!is_credible)
            continue;
        int64_t found = result == SCAN_END ? repair->limit : MIN(record.queue_offset, repair->limit);
        while (repair->next < found) {
            if (!repair_next(repair, NULL, result == SCAN_END ? scan->limit - 1 : record.log_offset, &agrees, err))
                return false;
        }
        if (found < repair->limit &&
            !repair_next(repair,
                         &(struct queue_entry){record.log_offset, store_tag_code(queue, &record), record.size_bytes}, 0,
                         &agrees, err))
            return false;
    }
    return true;
}

static bool apply_repair(struct repair *repair, uint32_t generation, struct error *err)
{
    struct queue *queue = repair->queue;
    struct store *store = store_of_queue(queue);
    pthread_mutex_lock(&store->maintenance_lock);
    bool is_current = generation == queue->generation && repair->from >= queue->min;
    bool written = !is_current || queue_write(queue, repair->from, buffer_slice(&repair->entries), true, err);
    queue->generation += is_current;
    pthread_mutex_unlock(&store->maintenance_lock);
    if (is_current && written && repair->changed) {
        store->counters.repaired_entries += (int64_t)repair->changed;
        log_warn("queue %s/%" PRId32 " was damaged at offset %" PRId64 ": rebuilt %zu entries from the log",
                 queue->topic->text, queue->id, repair->from, repair->changed);
    }
    return written;
}

static bool heal(struct queue *queue, int64_t offset, bool *retry, struct error *err)
{
    struct store *store = store_of_queue(queue);
    pthread_mutex_lock(&store->queues.lock);
    uint32_t generation = queue->generation;
    int64_t filed = queue->filed, scan_limit = MIN(queue->filed_log_offset + 1, store->log.written);
    pthread_mutex_unlock(&store->queues.lock);

    struct queue_entry entry;
    bool sound, record_at_fault = true;
    *retry = true;
    if (offset < queue->min || offset >= queue->next)
        return true;
    if (!queue_load_one(queue, offset, &entry, err) || !queue_entry_is_sound(queue, offset, &entry, &sound, err))
        return false;
    if (sound || entry.size_bytes == ENTRY_SIZE_BLANK) {
        /* The reader had a wrong copy, which may still be in the cache. */
        pthread_mutex_lock(&store->maintenance_lock);
        queue->generation++;
        pthread_mutex_unlock(&store->maintenance_lock);
        return true;
    }
    if (offset < filed && !blame_record(queue, offset, &entry, &record_at_fault, err))
        return false;
    if (record_at_fault) {
        *retry = generation != queue->generation || offset < queue->min;
        if (!*retry)
            store_report_damage(store, entry.log_offset,
                                "message %" PRId64 " of queue %s/%" PRId32 " is damaged at log offset %" PRId64
                                ", and is passed over",
                                offset, queue->topic->text, queue->id, entry.log_offset);
        return true;
    }
    struct repair repair = {
        .queue = queue, .from = offset, .next = offset, .limit = MIN(filed, offset + HEAL_ENTRIES_MAX)};
    struct log_scan scan = {.log = &store->log, .limit = scan_limit};
    bool healed = find_scan_start(queue, offset, &scan.offset, err) && repair_from_scan(&repair, &scan, err) &&
                  apply_repair(&repair, generation, err);
    scan_close(&scan);
    buffer_free(&repair.entries);
    return healed;
}

bool queue_heal(struct queue *queue, int64_t offset, bool *retry, struct error *err)
{
    struct store *store = store_of_queue(queue);
    pthread_mutex_lock(&store->heal_lock);
    bool healed = heal(queue, offset, retry, err);
    pthread_mutex_unlock(&store->heal_lock);
    return healed || error_wrap(err, "repair queue %s/%" PRId32, queue->topic->text, queue->id);
}
