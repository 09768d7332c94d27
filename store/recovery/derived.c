/* Checking that the queue and index files are all there, and setting back whatever is not. Entries are checked later,
 * when they are read, so that a start costs one stat for each file. */
#include <inttypes.h>

#include "common/base/memory.h"
#include "common/daemon/daemon.h"
#include "common/system/log.h"
#include "store/log/scan.h"
#include "store/recovery/recovery.h"

bool recovery_rewind_queue(struct recovery *recovery, struct queue *queue, int64_t offset, const char *why,
                           struct error *err)
{
    const struct commit_log *log = &recovery->store->log;
    struct queue_entry last = {0};
    bool sound = false;
    if (!recovery_begin_rebuild(recovery, err))
        return false;
    if (offset > queue->min && !(queue_file_entry(queue, offset - 1, &last, err) &&
                                 queue_entry_is_sound(queue, offset - 1, &last, &sound, err)))
        return false;
    /* A later record is of a topic that was deleted and made again since the state was saved. */
    sound = sound && last.log_offset <= queue->last_log_offset;
    offset = sound ? offset : queue->min;
    if (why)
        log_warn("rebuilding queue %s/%" PRId32 " from offset %" PRId64 ": %s", queue->topic->text, queue->id, offset,
                 why);
    recovery->rebuilt = must_reserve(recovery->rebuilt, &recovery->rebuilt_capacity, recovery->rebuilt_count + 1,
                                     sizeof *recovery->rebuilt);
    recovery->rebuilt[recovery->rebuilt_count++] = (struct rebuilt_queue){queue, queue->next, queue->last_log_offset};
    recovery->store->counters.rebuilt_queues++;
    int64_t from = sound ? last.log_offset : segment_base(log, queue->first_log_offset), min = log->min;
    recovery->replay_from = MIN(recovery->replay_from, MAX(from, min));
    queue_reset(queue, queue->min, offset, sound ? last.log_offset : -1);
    return queue_cut_files(queue, offset, err);
}

static bool check_queue(struct recovery *recovery, struct queue *queue, struct error *err)
{
    struct store *store = recovery->store;
    int64_t file_entries = store->queues.file_entries;
    bool was_resized = !recovery->is_adopted && recovery->state.queue_file_entries != file_entries;
    if (!was_resized && !recovery->trusts_nothing && !queue_trim(queue, store->log.min, err))
        return false;
    if (queue->min == queue->next)
        return !was_resized || queue_cut_files(queue, queue->min, err);
    if (was_resized || recovery->trusts_nothing)
        return recovery_rewind_queue(recovery, queue, queue->min, NULL, err);
    for (int64_t start = round_down(queue->min, file_entries); start < queue->next; start += file_entries) {
        struct disk_file file;
        struct disk_facts facts;
        if (!disk_inspect(queue_file_name(queue, start, &file), &facts, err))
            return false;
        if (facts.size_bytes != file_entries * ENTRY_BYTES)
            return recovery_rewind_queue(recovery, queue, start,
                                         facts.exists ? "a file has the wrong length" : "a file is missing", err);
    }
    return true;
}

bool recovery_check_queues(struct recovery *recovery, struct error *err)
{
    struct queue_set *set = &recovery->store->queues;
    size_t done = 0;
    if (recovery->trusts_nothing) {
        log_warn("rebuilding every queue and the index from the log");
        recovery->replay_from = recovery->store->log.min;
    }
    bool lost_start = false;
    for (struct queue *queue = NULL; (queue = queue_set_next(set, queue)); done++) {
        lost_start |= queue->min < queue->next && queue->first_log_offset < recovery->store->log.min;
        if (!check_queue(recovery, queue, err))
            return false;
        if (recovery_report_is_due(recovery))
            daemon_progress("recovering the store: %zu of %zu queues checked", done, set->queue_count);
    }
    if (lost_start)
        log_warn("the files of %s before offset %" PRId64 " are gone; their messages count as expired",
                 recovery->store->log.dir, recovery->store->log.min);
    return true;
}

static bool entries_match_header(struct index_access *access, bool *match, struct error *err)
{
    const struct index_header *header = &access->index->header;
    struct index_entry first, last;
    uint8_t raw[INDEX_HEADER_BYTES], expected[INDEX_HEADER_BYTES];
    if (!index_read_entry(access, 1, &first, err) || !index_read_entry(access, header->count - 1, &last, err) ||
        !disk_read(&access->file, 0, raw, sizeof raw, err))
        return false;
    index_header_encode(header, expected);
    access->index->needs_sync = memcmp(raw, expected, sizeof raw) != 0;
    *match = first.log_offset == header->first_offset && last.log_offset == header->last_offset &&
             !bytes_are_zero((struct slice){raw, sizeof raw});
    return true;
}

/* A Java broker that recovers from a crash drops an index file and makes only the last of its keys again. */
static bool keys_precede(struct recovery *recovery, size_t position, bool *precede, struct error *err)
{
    struct store *store = recovery->store;
    int64_t min = store->log.min, previous = position ? store->index.files[position - 1].header.last_offset : -1;
    struct log_scan scan = {
        .log = &store->log, .offset = MAX(previous, min), .limit = store->index.files[position].header.first_offset};
    struct record record;
    bool sealed;
    enum scan_result result = SCAN_RECORD;
    *precede = false;
    for (int tries = 0; tries < 1000 && !*precede && result == SCAN_RECORD; tries++) {
        result = scan_next(&scan, &record, &sealed, err);
        *precede =
            result == SCAN_RECORD && record.log_offset > previous && record_keys_find(record.properties).unique.len;
    }
    scan_close(&scan);
    return result != SCAN_FAILED;
}

static bool check_index_file(struct recovery *recovery, size_t position, bool *whole, struct error *err)
{
    struct key_index *index = &recovery->store->index;
    struct index_file *file = &index->files[position];
    struct index_access access;
    struct disk_facts facts;
    if (!disk_inspect(index_file_name(&index->shape, file->name, &access.file), &facts, err))
        return false;
    *whole = facts.size_bytes == index_file_bytes(&index->shape) && file->header.count > 1 &&
             file->header.count <= index->shape.entries && file->linked >= 1 && file->linked <= file->header.count;
    bool checked =
        !*whole || (index_access_open(&access, &index->shape, file, O_RDWR, err) &&
                    entries_match_header(&access, whole, err) && (!*whole || index_link_entries(&access, err)));
    disk_close(&access.file);
    bool gap = false;
    if (checked && *whole && recovery->is_adopted && recovery->store->config->index_enabled)
        checked = keys_precede(recovery, position, &gap, err);
    *whole = *whole && !gap;
    if (checked && !*whole)
        log_warn("rebuilding the index from %s on: %s", access.file.path,
                 gap            ? "keys before it are missing"
                 : facts.exists ? "it is damaged"
                                : "it is missing");
    return checked;
}

bool recovery_check_index(struct recovery *recovery, struct error *err)
{
    struct store *store = recovery->store;
    struct key_index *index = &store->index;
    const struct saved_state *state = &recovery->state;
    bool whole = !recovery->trusts_nothing && (recovery->is_adopted || (state->index_slots == index->shape.slots &&
                                                                        state->index_entries == index->shape.entries));
    size_t kept = 0;
    for (; whole && kept < index->count; kept += whole) {
        if (!check_index_file(recovery, kept, &whole, err))
            return false;
    }
    if (!whole) {
        if (!recovery_begin_rebuild(recovery, err))
            return false;
        index_forget_files(index, kept, index->count);
        /* From the last record on, as its keys may go on in the next file. */
        recovery->keys_from = kept ? index->files[kept - 1].header.last_offset : 0;
    } else if (recovery->is_adopted && kept && index->files[kept - 1].header.count < index->shape.entries) {
        recovery->keys_from++;
    }
    if (!store->config->index_enabled)
        recovery->keys_from = INT64_MAX;
    int64_t min = store->log.min;
    if (recovery->keys_from < recovery->replay_from)
        recovery->replay_from = segment_base(&store->log, MAX(recovery->keys_from, min));
    return index_delete_unlisted(index, err);
}
