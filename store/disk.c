#include "store/disk.h"

#include <dirent.h>
#include <errno.h>
#include <linux/magic.h>
#include <linux/openat2.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/text.h"

const char *disk_name(struct disk_file *file, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int len = vsnprintf(file->path, sizeof file->path, format, arguments);
    va_end(arguments);
    ASSERT(len > 0 && (size_t)len < sizeof file->path);
    file->fd = -1;
    return file->path;
}

bool disk_open(struct disk_file *file, int flags, struct error *err)
{
    file->fd = open(file->path, flags | O_CLOEXEC, 0640);
    if (file->fd >= 0)
        return true;
    if (errno == ENOENT)
        return error_set(err, ERR_NOT_FOUND, "%s is missing", file->path);
    return error_system(err, errno, "open %s", file->path);
}

bool disk_open_cached(struct disk_file *file)
{
    struct open_how how = {.flags = O_RDONLY | O_CLOEXEC, .resolve = RESOLVE_CACHED};
    file->fd = (int)syscall(SYS_openat2, AT_FDCWD, file->path, &how, sizeof how);
    return file->fd >= 0;
}

void disk_close(struct disk_file *file)
{
    if (file->fd >= 0)
        close(file->fd);
    file->fd = -1;
}

bool disk_read(const struct disk_file *file, int64_t position, void *out, size_t bytes, struct error *err)
{
    for (size_t done = 0; done < bytes;) {
        ssize_t got = pread(file->fd, (uint8_t *)out + done, bytes - done, position + (int64_t)done);
        if (got < 0 && errno != EINTR)
            return error_system(err, errno, "read %s", file->path);
        if (got == 0) {
            memset((uint8_t *)out + done, 0, bytes - done);
            break;
        }
        done += (size_t)MAX(got, 0);
    }
    return true;
}

bool disk_read_cached(const struct disk_file *file, int64_t position, void *out, size_t bytes)
{
    return preadv2(file->fd, &(struct iovec){out, bytes}, 1, position, RWF_NOWAIT) == (ssize_t)bytes;
}

bool disk_write(const struct disk_file *file, int64_t position, struct slice bytes, struct error *err)
{
    for (size_t done = 0; done < bytes.len;) {
        ssize_t put = pwrite(file->fd, bytes.data + done, bytes.len - done, position + (int64_t)done);
        if (put < 0 && errno != EINTR)
            return error_system(err, errno, "write %s", file->path);
        done += (size_t)MAX(put, 0);
    }
    return true;
}

bool disk_resize(const struct disk_file *file, int64_t size_bytes, struct error *err)
{
    return ftruncate(file->fd, size_bytes) == 0 || error_system(err, errno, "set the length of %s", file->path);
}

bool disk_reserve(const struct disk_file *file, int64_t from, int64_t to, struct error *err)
{
    /* Not posix_fallocate: its fallback writes into the file, and would race with the appender. */
    while (from < to && fallocate(file->fd, 0, from, to - from) != 0 && errno != EOPNOTSUPP) {
        if (errno != EINTR)
            return error_system(err, errno, "reserve space in %s", file->path);
    }
    return true;
}

bool disk_erase(const struct disk_file *file, int64_t from, int64_t to, struct error *err)
{
    if (from >= to || fallocate(file->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, from, to - from) == 0)
        return true;
    for (uint8_t chunk[64 * KIB]; from < to; from += (int64_t)sizeof chunk) {
        struct slice part = {chunk, MIN(sizeof chunk, (size_t)(to - from))};
        if (!disk_read(file, from, chunk, part.len, err))
            return false;
        if (bytes_are_zero(part))
            continue;
        memset(chunk, 0, part.len);
        if (!disk_write(file, from, part, err))
            return false;
    }
    return true;
}

static bool lost_write(struct error *err, const char *path)
{
    error_format(err, ERR_SYSTEM, errno, "sync %s", path);
    err->kind = ERR_INTERRUPTED;
    return false;
}

bool disk_sync(const struct disk_file *file, struct error *err)
{
    return fdatasync(file->fd) == 0 || lost_write(err, file->path);
}

bool disk_sync_mapped(const struct disk_file *file, uint8_t *map, int64_t from, int64_t to, struct error *err)
{
    from = round_down(from, getpagesize());
    return msync(map + from, (size_t)(to - from), MS_SYNC) == 0 || lost_write(err, file->path);
}

void disk_start_writing(const struct disk_file *file, int64_t from, int64_t to)
{
    sync_file_range(file->fd, from, to - from, SYNC_FILE_RANGE_WRITE);
}

static bool sync_by_folder(const char *path, int (*sync_call)(int), struct error *err)
{
    struct disk_file folder;
    disk_name(&folder, "%s", path);
    bool synced =
        disk_open(&folder, O_RDONLY | O_DIRECTORY, err) && (sync_call(folder.fd) == 0 || lost_write(err, path));
    disk_close(&folder);
    return synced;
}

bool disk_sync_folder(const char *path, struct error *err)
{
    return sync_by_folder(path, fsync, err);
}

bool disk_sync_file_system(const char *path, struct error *err)
{
    return sync_by_folder(path, syncfs, err);
}

bool disk_error_is_lost_write(const struct error *err)
{
    return err->kind == ERR_INTERRUPTED;
}

bool disk_error_is_no_space(const struct error *err)
{
    return err->kind == ERR_SYSTEM && (err->code == ENOSPC || err->code == EDQUOT);
}

bool disk_inspect(const char *path, struct disk_facts *out, struct error *err)
{
    struct stat facts;
    *out = (struct disk_facts){0};
    if (stat(path, &facts) != 0)
        return errno == ENOENT || errno == ENOTDIR || error_system(err, errno, "inspect %s", path);
    *out = (struct disk_facts){.exists = true,
                               .is_folder = S_ISDIR(facts.st_mode),
                               .size_bytes = facts.st_size,
                               .used_bytes = facts.st_blocks * 512,
                               .modified_ms = facts.st_mtim.tv_sec * 1000 + facts.st_mtim.tv_nsec / 1000000};
    return true;
}

bool disk_is_linked(const struct disk_file *file)
{
    struct stat facts;
    return fstat(file->fd, &facts) != 0 || facts.st_nlink > 0;
}

bool disk_measure(const char *path, struct disk_space *out, struct error *err)
{
    struct statfs facts;
    if (statfs(path, &facts) != 0)
        return error_system(err, errno, "measure the disk of %s", path);
    *out = (struct disk_space){.used_bytes = (int64_t)(facts.f_blocks - facts.f_bfree) * facts.f_frsize,
                               .free_bytes = (int64_t)facts.f_bavail * facts.f_frsize};
    return true;
}

bool disk_overwrites_in_place(const char *path)
{
    struct statfs facts;
    return statfs(path, &facts) == 0 &&
           (facts.f_type == EXT4_SUPER_MAGIC || facts.f_type == XFS_SUPER_MAGIC || facts.f_type == TMPFS_MAGIC);
}

bool disk_make_folder(const char *path, struct error *err)
{
    return mkdir(path, 0750) == 0 || errno == EEXIST || error_system(err, errno, "make the folder %s", path);
}

bool disk_remove(const char *path, struct error *err)
{
    return unlink(path) == 0 || errno == ENOENT || error_system(err, errno, "delete %s", path);
}

void disk_remove_folder_if_empty(const char *path)
{
    rmdir(path);
}

bool disk_list(const char *path, disk_visitor *visit, void *context, struct error *err)
{
    DIR *folder = opendir(path);
    if (!folder)
        return errno == ENOENT || errno == ENOTDIR || error_system(err, errno, "list %s", path);
    bool listed = true;
    while (listed) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (!entry) {
            listed = errno == 0 || error_system(err, errno, "list %s", path);
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            listed = visit(context, entry->d_name, err);
    }
    closedir(folder);
    return listed;
}

struct number_search {
    struct disk_numbers *found;
    size_t digits;
};

static bool collect_number(void *context, const char *name, struct error *err)
{
    (void)err;
    const struct number_search *search = context;
    struct disk_numbers *found = search->found;
    struct slice text = slice_of(name);
    int64_t value;
    /* The bound keeps sums of offsets from overflowing. */
    if (strspn(name, "0123456789") == text.len && (!search->digits || text.len == search->digits) &&
        text_to_int(text, &value) && value < INT64_MAX / 4) {
        found->values = must_reserve(found->values, &found->capacity, found->count + 1, sizeof value);
        found->values[found->count++] = value;
    }
    return true;
}

static int compare_numbers(const void *a, const void *b)
{
    int64_t left = *(const int64_t *)a, right = *(const int64_t *)b;
    return (left > right) - (left < right);
}

bool disk_list_numbers(const char *path, size_t digits, struct disk_numbers *out, struct error *err)
{
    *out = (struct disk_numbers){0};
    if (!disk_list(path, collect_number, &(struct number_search){out, digits}, err))
        return false;
    if (out->count)
        qsort(out->values, out->count, sizeof *out->values, compare_numbers);
    return true;
}
