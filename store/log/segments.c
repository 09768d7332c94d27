#include "store/log/segments.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/mman.h>

#include "common/base/memory.h"

enum {
    OPEN_SEGMENTS_MAX = 32
};

void segments_init(struct commit_log *log, char *dir, int64_t file_bytes)
{
    *log = (struct commit_log){.dir = dir,
                               .file_bytes = file_bytes,
                               .sealed = {.from = INT64_MAX},
                               .open_lock = PTHREAD_MUTEX_INITIALIZER,
                               .lock = PTHREAD_MUTEX_INITIALIZER,
                               .released = PTHREAD_COND_INITIALIZER};
}

static void close_segment(const struct commit_log *log, struct segment *segment)
{
    if (!segment)
        return;
    if (segment->map)
        munmap(segment->map, (size_t)log->file_bytes);
    disk_close(&segment->file);
    free(segment);
}

void segments_free(struct commit_log *log)
{
    for (struct segment *segment; (segment = log->open);) {
        log->open = segment->next;
        close_segment(log, segment);
    }
    free(log->dir);
}

const char *segment_name(const struct commit_log *log, int64_t base, struct disk_file *file)
{
    return disk_name(file, "%s/%020" PRId64, log->dir, base);
}

static struct segment *unlist(struct commit_log *log, int64_t base)
{
    for (struct segment **link = &log->open, *segment; (segment = *link); link = &segment->next) {
        if (segment->base == base) {
            *link = segment->next;
            return segment;
        }
    }
    return NULL;
}

static void list_and_use(struct commit_log *log, struct segment *segment)
{
    segment->users++;
    segment->next = log->open;
    log->open = segment;
}

static struct segment *use_if_open(struct commit_log *log, int64_t base)
{
    pthread_mutex_lock(&log->lock);
    struct segment *segment = unlist(log, base);
    if (segment)
        list_and_use(log, segment);
    pthread_mutex_unlock(&log->lock);
    return segment;
}

static void admit(struct commit_log *log, struct segment *segment)
{
    pthread_mutex_lock(&log->lock);
    list_and_use(log, segment);
    size_t count = 0;
    struct segment *idlest = NULL;
    for (struct segment *other = log->open; other; other = other->next, count++)
        idlest = other->users ? idlest : other;
    idlest = idlest && count > OPEN_SEGMENTS_MAX ? unlist(log, idlest->base) : NULL;
    pthread_mutex_unlock(&log->lock);
    close_segment(log, idlest);
}

static bool map_segment(const struct commit_log *log, struct segment *segment, struct error *err)
{
    size_t bytes = (size_t)log->file_bytes;
    void *map = mmap(NULL, bytes, log->read_only ? PROT_READ : PROT_READ | PROT_WRITE, MAP_SHARED, segment->file.fd, 0);
    if (map == MAP_FAILED)
        return error_system(err, errno, "map %s", segment->file.path);
    segment->map = map;
    /* Huge pages make the writer's window several times cheaper to prepare. No touch may start a read-ahead: readers
     * ask for that themselves, where they may wait. */
    madvise(map, bytes, MADV_HUGEPAGE);
    madvise(map, bytes, MADV_RANDOM);
    posix_fadvise(segment->file.fd, 0, 0, POSIX_FADV_RANDOM);
    return true;
}

static bool create_file(const struct commit_log *log, struct disk_file *file, struct error *err)
{
    return disk_open(file, O_RDWR | O_CREAT, err) && disk_resize(file, log->file_bytes, err) &&
           disk_sync_folder(log->dir, err);
}

static bool open_segment(struct commit_log *log, int64_t base, bool create, struct segment **out, struct error *err)
{
    pthread_mutex_lock(&log->open_lock);
    struct segment *segment = use_if_open(log, base);
    if (!segment) {
        segment = must_alloc(sizeof *segment);
        segment->base = base;
        segment_name(log, base, &segment->file);
        bool opened = create ? create_file(log, &segment->file, err)
                             : disk_open(&segment->file, log->read_only ? O_RDONLY : O_RDWR, err);
        if (opened && map_segment(log, segment, err)) {
            admit(log, segment);
        } else {
            close_segment(log, segment);
            segment = NULL;
        }
    }
    pthread_mutex_unlock(&log->open_lock);
    *out = segment;
    return segment != NULL;
}

enum store_status segment_acquire(struct commit_log *log, int64_t offset, enum store_wait wait, struct segment **out,
                                  struct error *err)
{
    int64_t base = segment_base(log, offset);
    if ((*out = use_if_open(log, base)))
        return STORE_DONE;
    if (wait == STORE_NO_WAIT)
        return STORE_WOULD_BLOCK;
    return open_segment(log, base, false, out, err) ? STORE_DONE : STORE_FAILED;
}

bool segment_create(struct commit_log *log, int64_t base, struct segment **out, struct error *err)
{
    return (*out = use_if_open(log, base)) || open_segment(log, base, true, out, err);
}

void segment_release(struct commit_log *log, struct segment *segment)
{
    if (!segment)
        return;
    pthread_mutex_lock(&log->lock);
    if (--segment->users == 0)
        pthread_cond_broadcast(&log->released);
    pthread_mutex_unlock(&log->lock);
}

bool segment_remove(struct commit_log *log, int64_t base, struct error *err)
{
    /* The file stays open across the unlink, so that the slow freeing of its pages happens with no lock held. */
    struct segment *segment = NULL;
    if (!open_segment(log, base, false, &segment, err) && err->kind == ERR_NOT_FOUND)
        return true;
    struct disk_file file;
    pthread_mutex_lock(&log->open_lock);
    bool removed = disk_remove(segment_name(log, base, &file), err);
    pthread_mutex_lock(&log->lock);
    if (segment)
        segment->users--;
    segment = unlist(log, base);
    pthread_mutex_unlock(&log->open_lock);
    while (segment && segment->users)
        pthread_cond_wait(&log->released, &log->lock);
    pthread_mutex_unlock(&log->lock);
    close_segment(log, segment);
    return removed && disk_sync_folder(log->dir, err);
}

static bool erase_rest_of_file(struct commit_log *log, int64_t offset, struct error *err)
{
    struct segment *segment;
    if (segment_acquire(log, offset, STORE_WAIT, &segment, err) != STORE_DONE)
        return err->kind == ERR_NOT_FOUND;
    bool erased =
        disk_erase(&segment->file, offset - segment->base, log->file_bytes, err) && disk_sync(&segment->file, err);
    segment_release(log, segment);
    return erased;
}

bool segments_cut(struct commit_log *log, int64_t offset, struct error *err)
{
    struct disk_numbers bases;
    bool cut = disk_list_numbers(log->dir, LOG_NAME_DIGITS, &bases, err);
    for (size_t i = bases.count; cut && i > 0 && bases.values[i - 1] >= offset; i--)
        cut = segment_remove(log, bases.values[i - 1], err);
    free(bases.values);
    return cut && erase_rest_of_file(log, offset, err);
}

bool segments_sync(struct commit_log *log, int64_t from, int64_t to, bool range_only, struct error *err)
{
    for (; from < to; from = segment_end(log, from)) {
        struct segment *segment;
        if (segment_acquire(log, from, STORE_WAIT, &segment, err) != STORE_DONE)
            return false;
        int64_t end = MIN(to - segment->base, log->file_bytes);
        bool synced = range_only ? disk_sync_mapped(&segment->file, segment->map, from - segment->base, end, err)
                                 : disk_sync(&segment->file, err);
        segment_release(log, segment);
        if (!synced)
            return false;
    }
    return true;
}
