#include "common/system/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    READ_BYTES = 64 * KIB
};

bool file_path(char out[static PATH_MAX], struct error *err, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int len = vsnprintf(out, PATH_MAX, format, arguments);
    va_end(arguments);
    return (len >= 0 && len < PATH_MAX) || error_system(err, ENAMETOOLONG, "use the path %.200s...", out);
}

static bool read_all(int fd, const char *path, size_t bytes_max, struct buffer *out, struct error *err)
{
    for (size_t total = 0; total <= bytes_max;) {
        uint8_t *room = buffer_reserve(out, READ_BYTES);
        if (!room)
            return error_no_memory(err);
        ssize_t got = read(fd, room, READ_BYTES);
        if (got == 0)
            return true;
        if (got < 0 && errno != EINTR)
            return error_system(err, errno, "read %s", path);
        if (got > 0) {
            buffer_commit(out, room + got);
            total += (size_t)got;
        }
    }
    return error_set(err, ERR_TOO_LARGE, "%s is larger than the limit of %zu bytes", path, bytes_max);
}

bool file_read(const char *path, size_t bytes_max, struct buffer *out, struct error *err)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT)
        return error_set(err, ERR_NOT_FOUND, "%s does not exist", path);
    if (fd < 0)
        return error_system(err, errno, "open %s", path);
    size_t old_len = out->len;
    bool whole = read_all(fd, path, bytes_max, out, err);
    close(fd);
    if (!whole)
        out->len = old_len;
    return whole;
}

bool file_sync_folder(const char *path, struct error *err)
{
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return error_system(err, errno, "open the folder %s", path);
    bool synced = fsync(fd) == 0 || error_system(err, errno, "sync the folder %s", path);
    close(fd);
    return synced;
}

static bool sync_parent(const char *path, struct error *err)
{
    char copy[PATH_MAX];
    return file_path(copy, err, "%s", path) && file_sync_folder(dirname(copy), err);
}

static bool is_folder(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

bool file_make_folders(const char *path, struct error *err)
{
    char prefix[PATH_MAX];
    if (is_folder(path))
        return true;
    if (!file_path(prefix, err, "%s/", path))
        return false;
    for (char *slash = strchr(prefix + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (mkdir(prefix, 0750) == 0) {
            if (!sync_parent(prefix, err))
                return false;
        } else {
            int cause = errno == EEXIST ? ENOTDIR : errno;
            if (!is_folder(prefix))
                return error_system(err, cause, "make the folder %s", prefix);
        }
        *slash = '/';
    }
    return true;
}

bool file_make_parent(const char *path, struct error *err)
{
    char copy[PATH_MAX];
    return file_path(copy, err, "%s", path) && file_make_folders(dirname(copy), err);
}

static bool write_and_sync(int fd, const char *path, struct slice content, struct error *err)
{
    while (content.len > 0) {
        ssize_t written = write(fd, content.data, content.len);
        if (written < 0 && errno != EINTR)
            return error_system(err, errno, "write %s", path);
        content = slice_skip(content, written > 0 ? (size_t)written : 0);
    }
    return fsync(fd) == 0 || error_system(err, errno, "sync %s", path);
}

/* A link keeps `path` in place throughout. Where the file system has none, readers fall back to the backup. */
static bool keep_backup(const char *path, struct error *err)
{
    char backup[PATH_MAX];
    if (!file_path(backup, err, "%s.bak", path))
        return false;
    if ((unlink(backup) == 0 || errno == ENOENT) && link(path, backup) == 0)
        return true;
    return rename(path, backup) == 0 || error_system(err, errno, "keep %s", backup);
}

bool file_replace(const char *path, struct slice content, enum file_backup backup, struct error *err)
{
    char temporary[PATH_MAX];
    if (!file_path(temporary, err, "%s.tmp", path))
        return false;
    struct stat old;
    bool exists = stat(path, &old) == 0;
    int fd = open(temporary, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, exists ? 0600 : 0640);
    if (fd < 0)
        return error_system(err, errno, "create %s", temporary);
    bool done = !exists || fchmod(fd, old.st_mode & 0777) == 0 || errno == EPERM ||
                error_system(err, errno, "set the mode of %s", temporary);
    done = done && write_and_sync(fd, temporary, content, err);
    close(fd);
    done = done && (!exists || backup == FILE_NO_BACKUP || keep_backup(path, err)) &&
           (rename(temporary, path) == 0 || error_system(err, errno, "replace %s", path));
    if (!done)
        unlink(temporary); /* Best effort: the first error is the one to report. */
    return done && sync_parent(path, err);
}
