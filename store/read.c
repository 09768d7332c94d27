/* Reading messages from a queue, by offset and by time. Every record is checked before it is handed out. */
#include <inttypes.h>

#include "common/base/memory.h"
#include "store/log/reader.h"
#include "store/log/seal.h"
#include "store/parts.h"

enum {
    PLAN_ENTRIES = 64,
    PREFETCH_RECORDS = 3,
    USUAL_TAIL_BYTES = 256, /* The topic and the properties. */
};

enum outcome {
    TAKEN,
    MISMATCH, /* The entry does not lead to its record. */
    BLOCKED,
    FAILED
};

struct reading {
    struct queue *queue;
    struct queue_read *read;
    enum store_wait wait;
    struct buffer *out;
    size_t bytes;
    bool is_full;
    struct log_reader reader;
};

static bool entry_is_plausible(const struct commit_log *log, const struct queue_entry *entry)
{
    return entry->log_offset >= log->min && entry->size_bytes >= RECORD_BYTES_MIN &&
           entry->log_offset <= log->written - entry->size_bytes &&
           entry->log_offset % log->file_bytes + entry->size_bytes <= log->file_bytes;
}

static enum outcome fetch(struct reading *reading, int64_t log_offset, size_t bytes, uint8_t *out, struct error *err)
{
    switch (log_read(&reading->reader, log_offset, bytes, reading->wait, out, err)) {
    case STORE_DONE:
        return TAKEN;
    case STORE_WOULD_BLOCK:
        return BLOCKED;
    case STORE_FAILED:
        return err->kind == ERR_NOT_FOUND ? MISMATCH : FAILED;
    }
    UNREACHABLE();
}

/* A record that the filter turns down is neither copied nor checksummed, so its body is never touched. */
static bool is_rejected_in_place(const struct reading *reading, int64_t offset, const struct queue_entry *entry)
{
    struct slice raw = {log_view(&reading->reader, entry->log_offset, entry->size_bytes), entry->size_bytes};
    struct record record;
    struct error err;
    return raw.data && record_decode(&raw, &record, &err) && entry_names_record(reading->queue, offset, &record) &&
           !reading->read->accept_record(reading->read->filter, &record);
}

static void prefetch(const struct reading *reading, const struct queue_entry *entry)
{
    const struct log_reader *reader = &reading->reader;
    if (!reading->read->accept_record || entry->size_bytes <= RECORD_FRONT_BYTES + USUAL_TAIL_BYTES) {
        log_prefetch(reader, entry->log_offset, entry->size_bytes);
    } else if (entry_is_plausible(reader->log, entry)) {
        log_prefetch(reader, entry->log_offset, RECORD_FRONT_BYTES);
        log_prefetch(reader, entry->log_offset + entry->size_bytes - USUAL_TAIL_BYTES, USUAL_TAIL_BYTES);
    }
}

static enum outcome take_record(struct reading *reading, int64_t offset, const struct queue_entry *entry,
                                struct error *err)
{
    struct commit_log *log = reading->reader.log;
    struct queue_read *read = reading->read;
    if (!entry_is_plausible(log, entry))
        return MISMATCH;
    if (read->accept_record && is_rejected_in_place(reading, offset, entry))
        return TAKEN;
    uint8_t front[RECORD_FRONT_BYTES];
    enum outcome outcome = TAKEN;
    if (UNLIKELY(entry->size_bytes > TRUSTED_SIZE_MAX)) {
        outcome = fetch(reading, entry->log_offset, sizeof front, front, err);
        if (outcome == TAKEN && load_be32(front) != entry->size_bytes)
            outcome = MISMATCH;
    }
    uint8_t *room = outcome == TAKEN ? must(buffer_reserve(reading->out, entry->size_bytes)) : NULL;
    if (!room || (outcome = fetch(reading, entry->log_offset, entry->size_bytes, room, err)) != TAKEN)
        return outcome;
    struct record record;
    bool sealed, required = seal_is_required(&log->sealed, entry->log_offset);
    if (!seal_check((struct slice){room, entry->size_bytes}, entry->log_offset, required, &record, &sealed, err) ||
        !entry_names_record(reading->queue, offset, &record))
        return MISMATCH;
    if (read->accept_record && !read->accept_record(read->filter, &record))
        return TAKEN;
    buffer_commit(reading->out, room + entry->size_bytes);
    reading->bytes += entry->size_bytes;
    read->count++;
    read->last_log_offset = record.log_offset;
    read->last_store_ms = record.store_ms;
    return TAKEN;
}

/* Marks the entries whose records are worth reading, and tells the reader where they lie. A damaged entry's tag means
 * nothing, so it stays in. Returns how many entries it looked at. */
static size_t plan(struct reading *reading, const struct queue_entry *entries, size_t count, bool *wanted)
{
    const struct queue_read *read = reading->read;
    struct log_reader *reader = &reading->reader;
    size_t i = 0, left = read->accept_record ? count : read->count_max - read->count;
    reader->planned_end = reader->planned_bytes = 0;
    for (; i < count && left > 0; i++) {
        const struct queue_entry *entry = &entries[i];
        bool plausible = entry_is_plausible(reader->log, entry);
        wanted[i] = entry->size_bytes != ENTRY_SIZE_BLANK &&
                    (!plausible || !read->accept_tag || read->accept_tag(read->filter, entry->tag_code));
        left -= wanted[i];
        if (wanted[i] && plausible && (size_t)reader->planned_bytes <= read->bytes_max) {
            reader->planned_end = entry->log_offset + entry->size_bytes;
            reader->planned_bytes += entry->size_bytes;
        }
    }
    return i;
}

static enum outcome take_entries(struct reading *reading, const struct queue_entry *entries, size_t count,
                                 struct error *err)
{
    struct queue_read *read = reading->read;
    bool wanted[PLAN_ENTRIES];
    count = plan(reading, entries, count, wanted);
    for (size_t i = 0, fetched = 0; i < count && read->count < read->count_max; i++, read->next_offset++) {
        if (!wanted[i])
            continue;
        reading->is_full = read->count > 0 && reading->bytes + entries[i].size_bytes > read->bytes_max;
        if (reading->is_full)
            break;
        for (fetched = MAX(fetched, i + 1); fetched < MIN(count, i + 1 + PREFETCH_RECORDS); fetched++) {
            if (wanted[fetched])
                prefetch(reading, &entries[fetched]);
        }
        enum outcome outcome = take_record(reading, read->next_offset, &entries[i], err);
        if (outcome != TAKEN)
            return outcome;
    }
    return TAKEN;
}

static enum outcome resolve_mismatch(struct reading *reading, int64_t *healed_offset, struct error *err)
{
    int64_t offset = reading->read->next_offset;
    if (offset < reading->queue->min)
        return TAKEN;
    if (reading->wait == STORE_NO_WAIT)
        return BLOCKED;
    bool retry = false;
    log_reader_close(&reading->reader);
    if (offset != *healed_offset && !queue_heal(reading->queue, offset, &retry, err))
        return FAILED;
    *healed_offset = offset;
    reading->read->next_offset += !retry;
    return TAKEN;
}

enum store_status queue_read(struct queue *queue, struct queue_read *read, enum store_wait wait, struct buffer *out,
                             struct error *err)
{
    struct reading reading = {
        .queue = queue, .read = read, .wait = wait, .out = out, .reader = {.log = &store_of_queue(queue)->log}};
    read->next_offset = read->offset;
    read->count = 0;
    enum outcome outcome = TAKEN;
    for (int64_t healed = -1, scanned = 0; outcome == TAKEN && read->count < read->count_max && !reading.is_full;) {
        int64_t min = queue->min, from = read->next_offset = MAX(read->next_offset, min), left = queue->settled - from;
        if (left <= 0 || (size_t)scanned >= read->scan_max)
            break;
        struct queue_entry entries[PLAN_ENTRIES];
        size_t count = MIN(MIN((size_t)left, PLAN_ENTRIES), read->scan_max - (size_t)scanned);
        if (!read->accept_tag && !read->accept_record)
            count = MIN(count, read->count_max - read->count);
        enum store_status status = queue_load(queue, from, entries, &count, wait, err);
        if (status == STORE_DONE && count == 0)
            break;
        outcome = status == STORE_DONE          ? take_entries(&reading, entries, count, err)
                  : status == STORE_WOULD_BLOCK ? BLOCKED
                                                : FAILED;
        if (outcome == MISMATCH)
            outcome = resolve_mismatch(&reading, &healed, err);
        scanned += read->next_offset - from;
    }
    log_reader_close(&reading.reader);
    if (outcome == TAKEN || read->next_offset > read->offset)
        return STORE_DONE;
    return outcome == BLOCKED ? STORE_WOULD_BLOCK : STORE_FAILED;
}

bool queue_entries(struct queue *queue, int64_t offset, struct queue_entry *entries, size_t *count, struct error *err)
{
    const struct commit_log *log = &store_of_queue(queue)->log;
    int64_t left = offset < 0 ? 0 : queue->settled - offset, healed = -1;
    size_t done = 0, wanted = MIN(*count, (size_t)MAX(left, 0));
    while (done < wanted) {
        size_t part = wanted - done;
        if (queue_load(queue, offset + (int64_t)done, entries + done, &part, STORE_WAIT, err) != STORE_DONE)
            return false;
        if (part == 0)
            break;
        for (bool retry = false; part > 0 && !retry; part--, done += !retry) {
            int64_t at = offset + (int64_t)done;
            if (entry_is_plausible(log, &entries[done]) || entries[done].size_bytes == ENTRY_SIZE_BLANK || at == healed)
                continue;
            if (!queue_heal(queue, at, &retry, err))
                return false;
            healed = at;
        }
    }
    *count = done;
    return true;
}

/* Of the first sound record from `*offset` on, which moves there; to the queue's end if there is none. */
static bool first_store_time(struct queue *queue, int64_t *offset, int64_t *store_ms, struct error *err)
{
    struct buffer scratch = {0};
    struct queue_read read = {.offset = *offset, .count_max = 1, .scan_max = SIZE_MAX};
    enum store_status status;
    do {
        status = queue_read(queue, &read, STORE_WAIT, &scratch, err);
        read.offset = read.next_offset;
    } while (status == STORE_DONE && read.count == 0 && read.offset < queue->settled);
    buffer_free(&scratch);
    *offset = read.next_offset - (int64_t)read.count;
    *store_ms = read.count ? read.last_store_ms : INT64_MAX;
    return status == STORE_DONE;
}

bool queue_store_time(struct queue *queue, int64_t offset, int64_t *store_ms, struct error *err)
{
    int64_t found = offset, found_ms = INT64_MAX;
    if (offset >= queue->min && !first_store_time(queue, &found, &found_ms, err))
        return false;
    if (found != offset || found_ms == INT64_MAX)
        return error_set(err, ERR_NOT_FOUND, "queue %s/%" PRId32 " has no message at offset %" PRId64,
                         queue->topic->text, queue->id, offset);
    *store_ms = found_ms;
    return true;
}

bool queue_search_time(struct queue *queue, int64_t store_ms, int64_t *offset, struct error *err)
{
    int64_t low = queue->min, high = queue->settled;
    while (low < high) {
        int64_t middle = low + (high - low) / 2, found = middle, found_ms;
        if (!first_store_time(queue, &found, &found_ms, err))
            return false;
        if (found_ms < store_ms)
            low = MIN(found + 1, high);
        else
            high = middle;
    }
    *offset = low;
    return true;
}
