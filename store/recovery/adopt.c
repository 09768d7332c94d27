/* Working out from the files alone what a saved state would have said: for a store that Java used last, and for one of
 * ours whose state is lost. */
#include <inttypes.h>
#include <stdlib.h>

#include "common/daemon/daemon.h"
#include "common/message/names.h"
#include "store/log/reader.h"
#include "store/recovery/recovery.h"

enum {
    CLOCK_MARGIN_MS = 3000
};

/* No file lists Java's queues, so only the log can tell that one is missing. This much of it is always read. */
#define ALWAYS_REPLAYED_BYTES (INT64_C(4096) * MIB)

static bool is_absent(const struct queue_entry *entry, int64_t log_min)
{
    (void)log_min;
    return !entry_is_present(entry);
}

static bool is_live(const struct queue_entry *entry, int64_t log_min)
{
    return !entry_is_present(entry) ||
           (entry->log_offset >= log_min && !(entry->log_offset == 0 && entry->size_bytes == ENTRY_SIZE_BLANK));
}

/* The first offset in [low, high) whose entry passes the test, or `high`. */
static bool search(struct queue *queue, int64_t low, int64_t high, bool (*test)(const struct queue_entry *, int64_t),
                   int64_t *found, struct error *err)
{
    int64_t log_min = store_of_queue(queue)->log.min;
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        struct queue_entry entry;
        if (!queue_file_entry(queue, middle, &entry, err))
            return false;
        if (test(&entry, log_min))
            high = middle;
        else
            low = middle + 1;
    }
    *found = low;
    return true;
}

/* One damaged entry can look expired, so the one before it must agree. */
static bool find_first_live(struct queue *queue, int64_t from, int64_t end, int64_t *min, struct error *err)
{
    for (;; end = *min - 2) {
        struct queue_entry entry;
        if (!search(queue, from, end, is_live, min, err))
            return false;
        if (*min - 2 < from)
            return true;
        if (!queue_file_entry(queue, *min - 2, &entry, err))
            return false;
        if (!is_live(&entry, store_of_queue(queue)->log.min))
            return true;
    }
}

/* The offsets that the first run of whole files covers. `*is_all` tells whether no other file follows. */
static bool measure_files(struct queue *queue, int64_t *from, int64_t *to, bool *is_all, struct error *err)
{
    int64_t file_entries = queue->topic->set->file_entries, file_bytes = file_entries * ENTRY_BYTES;
    struct disk_file file;
    struct disk_numbers positions;
    bool measured = disk_list_numbers(queue_folder_name(queue, &file), QUEUE_NAME_DIGITS, &positions, err);
    *from = *to = positions.count ? positions.values[0] / ENTRY_BYTES : 0;
    *is_all = true;
    for (size_t i = 0; measured && i < positions.count; i++) {
        struct disk_facts facts;
        measured = disk_inspect(queue_file_name(queue, positions.values[i] / ENTRY_BYTES, &file), &facts, err);
        if (measured && (positions.values[i] % file_bytes != 0 || facts.size_bytes > file_bytes))
            measured = error_set(err, ERR_INVALID,
                                 "the files in %s do not go with mappedFileSizeConsumeQueue=%" PRId64
                                 "; set that to their length",
                                 queue_folder_name(queue, &file), file_bytes);
        *is_all = *is_all && positions.values[i] == *to * ENTRY_BYTES && facts.size_bytes == file_bytes;
        *to += *is_all ? file_entries : 0;
    }
    free(positions.values);
    return measured;
}

/* Moves `*next` back over entries whose records the log does not have. */
static bool find_last_entry(struct queue *queue, int64_t min, int64_t *next, struct queue_entry *last,
                            struct error *err)
{
    for (bool sound = false; *next > min; --*next) {
        if (!queue_file_entry(queue, *next - 1, last, err) ||
            !queue_entry_is_sound(queue, *next - 1, last, &sound, err))
            return false;
        if (sound)
            return true;
    }
    *last = (struct queue_entry){.log_offset = -1};
    return true;
}

/* A search for the end may stop at a hole, which is some sectors long. `to` is where the files end. */
static bool entries_follow(struct queue *queue, int64_t end, int64_t to, bool *follow, struct error *err)
{
    int64_t next_file = round_up(end + 1, queue->topic->set->file_entries);
    *follow = false;
    return (end >= to || queue_file_has_entries(queue, end, follow, err)) &&
           (*follow || next_file >= to || queue_file_has_entries(queue, next_file, follow, err));
}

/* With enableConsumeQueueExt, Java puts an address in another file there. */
static bool lacks_tag_code(const struct queue_entry *entry)
{
    return entry->tag_code < INT32_MIN;
}

static bool adopt_queue(struct recovery *recovery, struct queue *queue, struct error *err)
{
    int64_t from, to, min, end;
    bool is_all, first_is_sound, has_more;
    struct queue_entry first, last;
    if (!measure_files(queue, &from, &to, &is_all, err) || !search(queue, from, to, is_absent, &end, err) ||
        !find_first_live(queue, from, end, &min, err) || !entries_follow(queue, end, to, &has_more, err))
        return false;
    int64_t next = end;
    if (!find_last_entry(queue, min, &next, &last, err) || !queue_file_entry(queue, min, &first, err) ||
        !queue_entry_is_sound(queue, min, &first, &first_is_sound, err))
        return false;
    /* Retention leaves the entry before the first live one, so a queue that starts with a live one lacks files. */
    if (min == from && from > 0)
        return recovery_rewind_queue(recovery, queue, 0, "its first files are missing", err);
    queue_reset(queue, min, next, last.log_offset);
    queue->first_log_offset = first_is_sound ? first.log_offset : recovery->store->log.min;
    recovery->durable_to = MAX(recovery->durable_to, last.log_offset + last.size_bytes);
    if (lacks_tag_code(&first) || lacks_tag_code(&last))
        return recovery_rewind_queue(recovery, queue, min, "it has no tag codes", err);
    if (!is_all)
        return recovery_rewind_queue(recovery, queue, next, "a file is missing or short", err);
    return (next == end && !has_more) ||
           recovery_rewind_queue(recovery, queue, next, "its later entries do not match the log", err);
}

static bool adopt_topic(void *context, const char *name, struct error *err)
{
    struct recovery *recovery = context;
    struct store *store = recovery->store;
    struct disk_file folder;
    struct disk_numbers ids;
    if (!topic_name_check(slice_of(name), err))
        return true;
    bool adopted = disk_list_numbers(disk_name(&folder, "%s/%s", store->queues.dir, name), 0, &ids, err);
    for (size_t i = 0; adopted && i < ids.count && ids.values[i] < QUEUE_ID_LIMIT; i++) {
        adopted = adopt_queue(recovery, store_queue(store_topic(store, slice_of(name)), (int32_t)ids.values[i]), err);
        if (recovery_report_is_due(recovery))
            daemon_progress("recovering the store: %zu queues read", store->queues.queue_count);
    }
    free(ids.values);
    return adopted;
}

static bool adopt_index(struct recovery *recovery, struct error *err)
{
    struct key_index *index = &recovery->store->index;
    struct disk_numbers names;
    bool adopted = disk_list_numbers(index->shape.dir, INDEX_NAME_DIGITS, &names, err);
    for (size_t i = 0; adopted && i < names.count; i++) {
        struct disk_file file;
        uint8_t raw[INDEX_HEADER_BYTES];
        index_file_name(&index->shape, names.values[i], &file);
        adopted = disk_open(&file, O_RDONLY, err) && disk_read(&file, 0, raw, sizeof raw, err);
        disk_close(&file);
        if (!adopted)
            break;
        struct index_header header = index_header_decode(raw);
        /* Java's rule for the files that a crash may have left half written. */
        if (!recovery->stopped_cleanly && (header.last_ms > recovery->java.index_ms || i + 1 == names.count))
            break;
        if (header.count > 1)
            index_adopt_file(index, names.values[i], &header, header.count);
    }
    free(names.values);
    recovery->keys_from = index->count ? index->files[index->count - 1].header.last_offset : 0;
    return adopted;
}

/* The newest file that Java's checkpoint says was begun with every queue entry before it on disk. */
static bool find_replay_start(struct recovery *recovery, struct error *err)
{
    struct commit_log *log = &recovery->store->log;
    int64_t base = segment_base(log, MAX(recovery->files_end - ALWAYS_REPLAYED_BYTES, log->min));
    for (bool old_enough = false; base > log->min && !old_enough; base -= old_enough ? 0 : log->file_bytes) {
        struct buffer scratch = {0};
        struct record first;
        bool read = log_read_record(log, base, &scratch, &first, err);
        buffer_free(&scratch);
        if (!read && err->kind != ERR_DAMAGED)
            return false;
        old_enough =
            read && first.store_ms <= recovery->java.queues_ms - CLOCK_MARGIN_MS && base < recovery->durable_to;
    }
    recovery->replay_from = base;
    return true;
}

/* Looks at one queue, so that a wrong setting is refused before anything has changed. */
static bool check_first_queue(void *context, const char *name, struct error *err)
{
    struct store *store = context;
    int64_t from, to;
    bool is_all;
    return store->queues.queue_count > 0 || !topic_name_check(slice_of(name), err) ||
           measure_files(store_queue(store_topic(store, slice_of(name)), 0), &from, &to, &is_all, err);
}

bool recovery_survey_foreign(struct recovery *recovery, struct error *err)
{
    struct store *store = recovery->store;
    int64_t min = store->log.min, mark = recovery->is_last_writer ? flushed_mark_read(store) : 0;
    int64_t flushed = recovery->is_last_writer ? MAX(mark, recovery->state.tip.offset) : 0;
    recovery->durable_to = MAX(min, MIN(flushed, recovery->files_end));
    if (!disk_list(store->queues.dir, check_first_queue, store, err) ||
        !java_checkpoint_read(store, &recovery->java, err))
        return false;
    /* Our own deletions are in the state. After a crash, a topic may be new and not yet in any file. And where all
     * queues or the log were replaced, topics.json need not be that of the log. */
    if (!recovery->is_last_writer && recovery->stopped_cleanly && !recovery->has_forked && store->queues.queue_count)
        recovery_read_defined_topics(recovery);
    /* Java's checkpoint lags, but a clean stop has flushed everything. */
    if (recovery->stopped_cleanly)
        recovery->java.log_ms = INT64_MAX;
    return true;
}

bool recovery_adopt(struct recovery *recovery, struct error *err)
{
    struct store *store = recovery->store;
    if (recovery->files_end > store->log.min && !recovery_begin_rebuild(recovery, err))
        return false;
    recovery->replay_from = recovery->files_end;
    if (!disk_list(store->queues.dir, adopt_topic, recovery, err) || !adopt_index(recovery, err))
        return false;
    int64_t rewound_to = recovery->replay_from;
    if (!find_replay_start(recovery, err))
        return false;
    recovery->replay_from = MIN(recovery->replay_from, rewound_to);
    return true;
}
