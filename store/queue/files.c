#include "store/queue/files.h"

#include <inttypes.h>

#include "common/base/memory.h"

enum {
    WRITE_ENTRIES_MAX = 3072
};

const char *queue_folder_name(const struct queue *queue, struct disk_file *folder)
{
    return disk_name(folder, "%s/%s/%" PRId32, queue->topic->set->dir, queue->topic->text, queue->id);
}

static const char *topic_folder_name(const struct store_topic *topic, struct disk_file *folder)
{
    return disk_name(folder, "%s/%s", topic->set->dir, topic->text);
}

static const char *name_by_position(const struct queue *queue, int64_t position, struct disk_file *file)
{
    return disk_name(file, "%s/%s/%" PRId32 "/%020" PRId64, queue->topic->set->dir, queue->topic->text, queue->id,
                     position);
}

const char *queue_file_name(const struct queue *queue, int64_t offset, struct disk_file *file)
{
    return name_by_position(queue, round_down(offset, queue->topic->set->file_entries) * ENTRY_BYTES, file);
}

static int64_t position_in_file(const struct queue *queue, int64_t offset)
{
    return offset % queue->topic->set->file_entries * ENTRY_BYTES;
}

static enum store_status read_file(const struct queue *queue, int64_t offset, uint8_t *out, size_t count,
                                   enum store_wait wait, struct error *err)
{
    struct disk_file file;
    queue_file_name(queue, offset, &file);
    int64_t position = position_in_file(queue, offset);
    enum store_status status = STORE_DONE;
    if (wait == STORE_NO_WAIT) {
        if (!disk_open_cached(&file) || !disk_read_cached(&file, position, out, count * ENTRY_BYTES))
            status = STORE_WOULD_BLOCK;
    } else if (disk_open(&file, O_RDONLY, err)) {
        status = disk_read(&file, position, out, count * ENTRY_BYTES, err) ? STORE_DONE : STORE_FAILED;
    } else {
        memset(out, 0, count * ENTRY_BYTES);
        status = err->kind == ERR_NOT_FOUND ? STORE_DONE : STORE_FAILED;
    }
    disk_close(&file);
    return status;
}

static size_t decode_entries(const uint8_t *raw, int64_t available, struct queue_entry *entries, size_t count_max)
{
    size_t count = MIN((size_t)MAX(available, 0), count_max);
    for (size_t i = 0; i < count; i++)
        entries[i] = entry_decode(raw + i * ENTRY_BYTES);
    return count;
}

static size_t load_pending(const struct queue *queue, int64_t offset, struct queue_entry *entries, size_t count_max)
{
    if (offset >= queue->next)
        return 0;
    return decode_entries(queue->pending + (offset - queue->filed) * ENTRY_BYTES, queue->next - offset, entries,
                          count_max);
}

static size_t load_block(const struct cache_block *block, int64_t offset, struct queue_entry *entries, size_t count_max)
{
    return decode_entries(block->entries + (offset - block->from) * ENTRY_BYTES, block->to - offset, entries,
                          count_max);
}

static struct cache_block **cache_place(const struct queue *queue, int64_t offset)
{
    uint64_t key = (uintptr_t)queue + (uint64_t)offset / CACHE_BLOCK_ENTRIES * 0x10001;
    return &queue->topic->set->cache[(key * UINT64_C(0x9E3779B97F4A7C15) >> 40) % CACHE_BLOCKS];
}

enum store_status queue_load(struct queue *queue, int64_t offset, struct queue_entry *entries, size_t *count,
                             enum store_wait wait, struct error *err)
{
    struct queue_set *set = queue->topic->set;
    struct cache_block **place = cache_place(queue, offset);
    pthread_mutex_lock(&set->lock);
    struct cache_block *block = *place;
    int64_t filed = queue->filed;
    uint32_t generation = queue->generation;
    bool cached = block && block->queue == queue && block->generation == generation && offset >= block->from &&
                  offset < block->to;
    if (offset >= filed)
        *count = load_pending(queue, offset, entries, *count);
    else if (cached)
        *count = load_block(block, offset, entries, *count);
    else
        *place = NULL; /* The block is ours while we fill it. */
    pthread_mutex_unlock(&set->lock);
    if (offset >= filed || cached)
        return STORE_DONE;

    block = block ? block : must(malloc(sizeof *block));
    int64_t block_start = round_down(offset, CACHE_BLOCK_ENTRIES), file_start = round_down(offset, set->file_entries);
    block->queue = queue;
    block->generation = generation;
    block->from = MAX(block_start, file_start);
    block->to = MIN(filed, MIN(block_start + CACHE_BLOCK_ENTRIES, file_start + set->file_entries));
    enum store_status status =
        read_file(queue, block->from, block->entries, (size_t)(block->to - block->from), wait, err);
    if (status == STORE_DONE) {
        *count = load_block(block, offset, entries, *count);
        pthread_mutex_lock(&set->lock);
        struct cache_block *other = *place;
        *place = block;
        block = other;
        pthread_mutex_unlock(&set->lock);
    }
    free(block);
    return status;
}

bool queue_file_entry(const struct queue *queue, int64_t offset, struct queue_entry *entry, struct error *err)
{
    uint8_t raw[ENTRY_BYTES];
    if (read_file(queue, offset, raw, 1, STORE_WAIT, err) != STORE_DONE)
        return false;
    *entry = entry_decode(raw);
    return true;
}

bool queue_file_has_entries(const struct queue *queue, int64_t offset, bool *has_entries, struct error *err)
{
    uint8_t raw[2 * CACHE_BLOCK_ENTRIES * ENTRY_BYTES];
    if (read_file(queue, offset, raw, sizeof raw / ENTRY_BYTES, STORE_WAIT, err) != STORE_DONE)
        return false;
    *has_entries = !bytes_are_zero((struct slice){raw, sizeof raw});
    return true;
}

bool queue_load_one(struct queue *queue, int64_t offset, struct queue_entry *entry, struct error *err)
{
    *entry = (struct queue_entry){0};
    pthread_mutex_lock(&queue->topic->set->lock);
    bool in_memory = offset >= queue->filed;
    if (in_memory)
        load_pending(queue, offset, entry, 1);
    pthread_mutex_unlock(&queue->topic->set->lock);
    return in_memory || queue_file_entry(queue, offset, entry, err);
}

/* Zeros would end the queue for Java, so the places before its first entry are filled with blanks. */
static bool fill_with_blanks(const struct disk_file *file, int64_t count, struct error *err)
{
    uint8_t blanks[CACHE_BLOCK_ENTRIES * ENTRY_BYTES];
    for (int64_t i = 0; i < MIN(count, CACHE_BLOCK_ENTRIES); i++)
        entry_encode(&(struct queue_entry){.size_bytes = ENTRY_SIZE_BLANK}, blanks + i * ENTRY_BYTES);
    for (int64_t done = 0; done < count; done += CACHE_BLOCK_ENTRIES) {
        struct slice part = {blanks, (size_t)MIN(count - done, CACHE_BLOCK_ENTRIES) * ENTRY_BYTES};
        if (!disk_write(file, done * ENTRY_BYTES, part, err))
            return false;
    }
    return true;
}

static bool create_file(const struct queue *queue, struct disk_file *file, struct error *err)
{
    struct disk_file folder;
    if (disk_open(file, O_RDWR | O_CREAT, err))
        return true;
    return err->kind == ERR_NOT_FOUND && disk_make_folder(queue->topic->set->dir, err) &&
           disk_make_folder(topic_folder_name(queue->topic, &folder), err) &&
           disk_make_folder(queue_folder_name(queue, &folder), err) && disk_open(file, O_RDWR | O_CREAT, err);
}

/* The first write to a file sets it up even if it exists, since an earlier try may have ended half way. */
static bool open_for_writing(struct queue *queue, int64_t offset, struct disk_file *file, struct error *err)
{
    const struct queue_set *set = queue->topic->set;
    int64_t file_start = round_down(offset, set->file_entries), min = queue->min;
    queue_file_name(queue, offset, file);
    if (offset > MAX(file_start, min)) {
        if (disk_open(file, O_RDWR, err))
            return true;
        if (err->kind != ERR_NOT_FOUND)
            return false;
    }
    uint8_t first[ENTRY_BYTES];
    if (!create_file(queue, file, err) || !disk_resize(file, set->file_entries * ENTRY_BYTES, err))
        return false;
    if (min > file_start) {
        if (!disk_read(file, position_in_file(queue, min - 1), first, sizeof first, err))
            return false;
        if (bytes_are_zero((struct slice){first, sizeof first}) && !fill_with_blanks(file, min - file_start, err))
            return false;
    }
    queue->has_new_files = true;
    return true;
}

static bool sync_file(struct queue *queue, const struct disk_file *file, struct error *err)
{
    struct disk_file folder;
    if (!disk_sync(file, err))
        return false;
    if (queue->has_new_files && !(disk_sync_folder(queue_folder_name(queue, &folder), err) &&
                                  disk_sync_folder(topic_folder_name(queue->topic, &folder), err) &&
                                  disk_sync_folder(queue->topic->set->dir, err)))
        return false;
    queue->has_new_files = false;
    return true;
}

bool queue_write(struct queue *queue, int64_t offset, struct slice entries, bool sync, struct error *err)
{
    int64_t file_bytes = queue->topic->set->file_entries * ENTRY_BYTES;
    while (entries.len) {
        int64_t position = position_in_file(queue, offset);
        struct slice part = {entries.data, MIN(entries.len, (size_t)(file_bytes - position))};
        struct disk_file file;
        bool written = open_for_writing(queue, offset, &file, err) && disk_write(&file, position, part, err) &&
                       (!sync || sync_file(queue, &file, err));
        disk_close(&file);
        if (!written)
            return false;
        entries = slice_skip(entries, part.len);
        offset += (int64_t)(part.len / ENTRY_BYTES);
    }
    return true;
}

static int64_t pending_log_offset(const struct queue *queue, size_t index)
{
    return (int64_t)load_be64(queue->pending + index * ENTRY_BYTES);
}

static size_t count_pending_before(const struct queue *queue, int64_t log_offset)
{
    size_t low = 0, high = (size_t)(queue->next - queue->filed);
    if (queue->last_log_offset < log_offset)
        return high;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (pending_log_offset(queue, middle) < log_offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void drop_pending(struct queue *queue, size_t count)
{
    queue->filed_log_offset = pending_log_offset(queue, count - 1);
    queue->filed += (int64_t)count;
    size_t left = (size_t)(queue->next - queue->filed);
    memmove(queue->pending, queue->pending + count * ENTRY_BYTES, left * ENTRY_BYTES);
    if (left == 0) {
        free(queue->pending);
        queue->pending = NULL;
        queue->pending_capacity = 0;
    }
}

bool queue_file_pending(struct queue *queue, int64_t log_offset, bool sync, struct error *err)
{
    struct queue_set *set = queue->topic->set;
    uint8_t copy[WRITE_ENTRIES_MAX * ENTRY_BYTES];
    pthread_mutex_lock(&set->lock);
    size_t count = count_pending_before(queue, log_offset);
    for (size_t done = 0, part; done < count; done += part) {
        int64_t offset = queue->filed + (int64_t)done, file_left = set->file_entries - offset % set->file_entries;
        part = MIN(MIN(count - done, WRITE_ENTRIES_MAX), (size_t)file_left);
        memcpy(copy, queue->pending + done * ENTRY_BYTES, part * ENTRY_BYTES);
        pthread_mutex_unlock(&set->lock);
        bool last_of_file = done + part == count || part == (size_t)file_left;
        if (!queue_write(queue, offset, (struct slice){copy, part * ENTRY_BYTES}, sync && last_of_file, err))
            return false;
        pthread_mutex_lock(&set->lock);
    }
    if (count)
        drop_pending(queue, count);
    pthread_mutex_unlock(&set->lock);
    return true;
}

static bool erase_rest_of_file(const struct queue *queue, int64_t offset, struct error *err)
{
    struct disk_file file;
    queue_file_name(queue, offset, &file);
    if (!disk_open(&file, O_RDWR, err))
        return err->kind == ERR_NOT_FOUND;
    bool erased =
        disk_erase(&file, position_in_file(queue, offset), queue->topic->set->file_entries * ENTRY_BYTES, err) &&
        disk_sync(&file, err);
    disk_close(&file);
    return erased;
}

bool queue_cut_files(struct queue *queue, int64_t offset, struct error *err)
{
    struct disk_file folder, file;
    struct disk_numbers positions;
    int64_t from = offset > queue->min ? offset * ENTRY_BYTES : 0;
    bool cut = disk_list_numbers(queue_folder_name(queue, &folder), QUEUE_NAME_DIGITS, &positions, err);
    size_t left = positions.count;
    for (; cut && left > 0 && positions.values[left - 1] >= from; left--)
        cut = disk_remove(name_by_position(queue, positions.values[left - 1], &file), err);
    free(positions.values);
    if (!cut || (left < positions.count && !disk_sync_folder(folder.path, err)))
        return false;
    if (left)
        return erase_rest_of_file(queue, offset, err);
    disk_remove_folder_if_empty(folder.path);
    disk_remove_folder_if_empty(topic_folder_name(queue->topic, &folder));
    return true;
}

bool queue_delete_expired_files(struct queue *queue, struct error *err)
{
    struct disk_file folder, file;
    struct disk_numbers positions;
    int64_t first_kept = round_down(MIN(queue->min, queue->filed - 1), queue->topic->set->file_entries) * ENTRY_BYTES;
    bool deleted = disk_list_numbers(queue_folder_name(queue, &folder), QUEUE_NAME_DIGITS, &positions, err);
    for (size_t i = 0; deleted && i < positions.count && positions.values[i] < first_kept; i++)
        deleted = disk_remove(name_by_position(queue, positions.values[i], &file), err);
    free(positions.values);
    return deleted;
}
