#include "store/index/index.h"

#include <inttypes.h>

#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"

enum {
    /* Recovery links again the entries that the slots on disk lack, at about 50 million a second. */
    UNLINKED_ENTRIES_MAX = 2 * 1000 * 1000,
    FEW_SLOT_PAGES = 64,
};

void index_init(struct key_index *index, char *dir, uint32_t slots, uint32_t entries)
{
    *index = (struct key_index){.shape = {dir, slots, entries},
                                .pending = {.lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP},
                                .lock = PTHREAD_MUTEX_INITIALIZER};
}

void index_free(struct key_index *index)
{
    index_forget_files(index, 0, index->count);
    while (index->pending.first)
        key_list_drop_first(&index->pending);
    key_list_free_spares(&index->pending);
    free(index->files);
    free(index->shape.dir);
}

void index_adopt_file(struct key_index *index, int64_t name, const struct index_header *header, uint32_t linked)
{
    index->files = must_reserve(index->files, &index->capacity, index->count + 1, sizeof *index->files);
    index->files[index->count++] = (struct index_file){.name = name, .header = *header, .linked = linked};
    index->last_name = MAX(index->last_name, name);
}

void index_forget_files(struct key_index *index, size_t from, size_t to)
{
    if (from == to)
        return;
    pthread_mutex_lock(&index->lock);
    for (size_t i = from; i < to; i++)
        index_free_slots(&index->shape, &index->files[i]);
    memmove(index->files + from, index->files + to, (index->count - to) * sizeof *index->files);
    index->count -= to - from;
    pthread_mutex_unlock(&index->lock);
}

bool index_delete_unlisted(struct key_index *index, struct error *err)
{
    struct disk_numbers names;
    struct disk_file file;
    bool deleted = disk_list_numbers(index->shape.dir, INDEX_NAME_DIGITS, &names, err), any = false;
    for (size_t i = 0, listed = 0; deleted && i < names.count; i++) {
        while (listed < index->count && index->files[listed].name < names.values[i])
            listed++;
        if (listed == index->count || index->files[listed].name != names.values[i]) {
            deleted = disk_remove(index_file_name(&index->shape, names.values[i], &file), err);
            any = true;
        }
    }
    free(names.values);
    return deleted && (!any || disk_sync_folder(index->shape.dir, err));
}

struct key_block *index_close_pending(struct key_index *index)
{
    pthread_mutex_lock(&index->pending.lock);
    index->pending.last_is_open = false;
    struct key_block *last = index->pending.last;
    pthread_mutex_unlock(&index->pending.lock);
    return last;
}

/* The local time as yyyyMMddHHmmssSSS. Java orders the files by name, so it must rise even if the clock does not. */
static int64_t next_name(const struct key_index *index)
{
    int64_t now_ms = clock_wall_ms();
    time_t now = now_ms / 1000;
    struct tm parts = {0};
    localtime_r(&now, &parts);
    int64_t day = (parts.tm_year + INT64_C(1900)) * 10000 + (parts.tm_mon + 1) * 100 + parts.tm_mday;
    int64_t name = (day * 1000000 + parts.tm_hour * 10000 + parts.tm_min * 100 + parts.tm_sec) * 1000 + now_ms % 1000;
    return MAX(name, index->last_name + 1);
}

static bool open_file_with_room(struct key_index *index, struct index_access *access, struct error *err)
{
    struct index_file *last = index->count ? &index->files[index->count - 1] : NULL;
    if (last && last->header.count < index->shape.entries) {
        if (index_access_open(access, &index->shape, last, O_RDWR, err) || err->kind != ERR_NOT_FOUND)
            return access->file.fd >= 0;
        log_warn("%s; look-ups miss its keys until the next start rebuilds it", err->text);
    }
    struct index_file fresh = {.name = next_name(index), .header = {.count = 1}};
    if (!index_access_open(access, &index->shape, &fresh, O_RDWR | O_CREAT | O_EXCL, err)) {
        index->last_name = fresh.name;
        return false;
    }
    index_adopt_file(index, fresh.name, &fresh.header, 1);
    index->has_new_files = true;
    access->index = &index->files[index->count - 1];
    return true;
}

static bool file_first_block(struct key_index *index, const struct key_block *block, struct error *err)
{
    while (index->first_block_done < block->count) {
        struct index_access access;
        size_t count = 0;
        bool added = open_file_with_room(index, &access, err);
        if (added) {
            count = MIN(block->count - index->first_block_done, index->shape.entries - access.index->header.count);
            added = index_add_keys(&access, block->keys + index->first_block_done, count, block->base_ms, err);
        }
        disk_close(&access.file);
        if (!added)
            return false;
        index->first_block_done += count;
    }
    index->first_block_done = 0;
    pthread_mutex_lock(&index->pending.lock);
    key_list_drop_first(&index->pending);
    pthread_mutex_unlock(&index->pending.lock);
    return true;
}

/* A file that vanished stays listed, so that the next start notices. */
static bool sync_file(struct key_index *index, struct index_file *file, bool with_slots, struct error *err)
{
    struct index_access access;
    bool synced = index_access_open(&access, &index->shape, file, O_RDWR, err)
                      ? (!with_slots || index_write_slots(&access, err)) && index_write_header(&access, err) &&
                            disk_sync(&access.file, err)
                      : err->kind == ERR_NOT_FOUND;
    disk_close(&access.file);
    file->needs_sync &= !synced;
    return synced;
}

bool index_file_pending(struct key_index *index, const struct key_block *last, struct error *err)
{
    for (const struct key_block *block = NULL; block != last;) {
        pthread_mutex_lock(&index->lock);
        block = index->pending.first;
        bool filed = file_first_block(index, block, err);
        pthread_mutex_unlock(&index->lock);
        if (!filed)
            return false;
    }
    for (size_t i = 0; i < index->count; i++) {
        if (index->files[i].needs_sync && !sync_file(index, &index->files[i], false, err))
            return false;
    }
    if (index->has_new_files && !disk_sync_folder(index->shape.dir, err))
        return false;
    index->has_new_files = false;
    return true;
}

bool index_save_slots(struct key_index *index, bool all, struct error *err)
{
    for (size_t i = 0; i < index->count; i++) {
        struct index_file *file = &index->files[i];
        bool done = all || i + 1 < index->count || file->loaded_pages <= FEW_SLOT_PAGES;
        if (!file->slots || (!done && file->header.count - file->linked < UNLINKED_ENTRIES_MAX))
            continue;
        if (!sync_file(index, file, true, err))
            return false;
        pthread_mutex_lock(&index->lock);
        file->linked = file->header.count;
        if (done)
            index_free_slots(&index->shape, file);
        pthread_mutex_unlock(&index->lock);
    }
    return true;
}

bool index_cut(struct key_index *index, int64_t log_offset, struct error *err)
{
    size_t kept = index->count;
    while (kept > 0 && index->files[kept - 1].header.first_offset >= log_offset)
        kept--;
    index_forget_files(index, kept, index->count);
    if (kept > 0 && index->files[kept - 1].header.last_offset >= log_offset) {
        struct index_access access;
        pthread_mutex_lock(&index->lock);
        bool cut = index_access_open(&access, &index->shape, &index->files[kept - 1], O_RDWR, err) &&
                   index_unlink_entries(&access, log_offset, err);
        pthread_mutex_unlock(&index->lock);
        disk_close(&access.file);
        if (!cut)
            return false;
    }
    return index_save_slots(index, true, err) && index_delete_unlisted(index, err);
}

int64_t index_full_ms(const struct key_index *index)
{
    for (size_t i = index->count; i-- > 0;) {
        const struct index_file *file = &index->files[i];
        if (file->linked == index->shape.entries)
            return file->header.last_ms;
    }
    return 0;
}

void index_rest(struct key_index *index)
{
    pthread_mutex_lock(&index->pending.lock);
    key_list_free_spares(&index->pending);
    pthread_mutex_unlock(&index->pending.lock);
}
