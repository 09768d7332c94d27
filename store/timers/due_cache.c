#include "store/timers/due_cache.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "common/base/text.h"
#include "common/system/file.h"
#include "common/system/log.h"

#define FILE_PREFIX "due1-" /* With the format's version. */

/* An entry is the due time (43 bits), whether it is a recall (1), and a check of those and of its offset (20). */
enum {
    ENTRY_BYTES = 8,
    CHECK_BITS = 20,
    FILE_ENTRIES = 1 << 20
};

static uint64_t entry_of(const struct timer *timer)
{
    uint64_t value = (uint64_t)timer->due_ms << 1 | timer->is_recall;
    uint64_t mixed = (value ^ (uint64_t)timer->offset * 0x9E3779B97F4A7C15U) * 0xD6E8FEB86659FD93U;
    return value << CHECK_BITS | mixed >> (64 - CHECK_BITS) | 1; /* Never 0, as a hole in the file is. */
}

struct due_cache due_cache_of(const char *root_dir)
{
    return (struct due_cache){.root_dir = root_dir, .fd = -1};
}

void due_cache_close(struct due_cache *cache)
{
    if (cache->fd >= 0)
        close(cache->fd);
    cache->fd = -1;
}

static bool open_file_of(struct due_cache *cache, int64_t offset)
{
    if (cache->fd >= 0 && cache->file_number == offset / FILE_ENTRIES)
        return true;
    due_cache_close(cache);
    cache->file_number = offset / FILE_ENTRIES;
    char path[PATH_MAX];
    struct error err;
    if (file_path(path, &err, "%s/timers/" FILE_PREFIX "%" PRId64, cache->root_dir, cache->file_number) &&
        file_make_parent(path, &err))
        cache->fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0640);
    return cache->fd >= 0;
}

static off_t position_of(int64_t offset)
{
    return offset % FILE_ENTRIES * ENTRY_BYTES;
}

void due_cache_write(struct due_cache *cache, const struct timer *timers, size_t count)
{
    uint8_t bytes[DUE_CACHE_RUN_MAX * ENTRY_BYTES];
    for (size_t first = 0, run; first < count; first += run) {
        int64_t offset = timers[first].offset;
        size_t run_max = MIN(MIN(count - first, DUE_CACHE_RUN_MAX), (size_t)(FILE_ENTRIES - offset % FILE_ENTRIES));
        for (run = 0; run < run_max && timers[first + run].offset == offset + (int64_t)run; run++)
            put_be64(bytes + run * ENTRY_BYTES, entry_of(&timers[first + run]));
        if (!open_file_of(cache, offset) || pwrite(cache->fd, bytes, run * ENTRY_BYTES, position_of(offset)) < 0)
            log_warn("cannot write to %s/timers; the next start reads these timers from the log", cache->root_dir);
    }
}

size_t due_cache_read(struct due_cache *cache, int64_t offset, struct timer *timers, size_t count_max)
{
    uint8_t bytes[DUE_CACHE_RUN_MAX * ENTRY_BYTES];
    if (!open_file_of(cache, offset))
        return 0;
    ssize_t got = pread(cache->fd, bytes, MIN(count_max, DUE_CACHE_RUN_MAX) * ENTRY_BYTES, position_of(offset));
    size_t count = 0;
    for (; got > 0 && count < (size_t)got / ENTRY_BYTES; count++) {
        uint64_t entry = load_be64(bytes + count * ENTRY_BYTES), value = entry >> CHECK_BITS;
        timers[count] = (struct timer){offset + (int64_t)count, (int64_t)(value >> 1), value & 1};
        if (entry != entry_of(&timers[count]))
            break;
    }
    return count;
}

void due_cache_drop_below(struct due_cache *cache, int64_t offset)
{
    int64_t limit = offset / FILE_ENTRIES;
    char path[PATH_MAX];
    struct error err;
    if (limit <= cache->dropped_below || !file_path(path, &err, "%s/timers", cache->root_dir))
        return;
    due_cache_close(cache);
    cache->dropped_below = offset == INT64_MAX ? 0 : limit;
    DIR *folder = opendir(path);
    if (!folder)
        return;
    for (const struct dirent *item; (item = readdir(folder));) {
        struct slice name = slice_of(item->d_name), prefix = SLICE(FILE_PREFIX);
        int64_t number;
        if (slice_starts_with(name, prefix) && text_to_int(slice_skip(name, prefix.len), &number) && number < limit)
            unlinkat(dirfd(folder), item->d_name, 0);
    }
    closedir(folder);
}
