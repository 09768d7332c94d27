/* The store's system calls on files, each with an error that names the path.
 * Threads: any; a disk_file may be shared once it is open. */
#pragma once

#include <fcntl.h>

#include "common/base/error.h"
#include "common/base/slice.h"

enum {
    DISK_ROOT_BYTES_MAX = 640, /* Leaves room in a path for a topic, a queue id and a file name. */
    DISK_PATH_BYTES = 1024,
    DISK_PAGE_BYTES = 4096,
};

struct disk_file {
    int fd; /* -1 while closed. */
    char path[DISK_PATH_BYTES];
};

struct disk_facts {
    bool exists, is_folder;
    int64_t size_bytes, used_bytes, modified_ms;
};

struct disk_space {
    int64_t used_bytes, free_bytes;
};

/* Names a closed file, and returns its path. */
const char *disk_name(struct disk_file *file, const char *format, ...) PRINTF_LIKE(2, 3);

/* A missing file is ERR_NOT_FOUND. */
MUST_CHECK bool disk_open(struct disk_file *file, int flags, struct error *err);
void disk_close(struct disk_file *file);

/* Bytes past the end of the file read as zeros. */
MUST_CHECK bool disk_read(const struct disk_file *file, int64_t position, void *out, size_t bytes, struct error *err);
MUST_CHECK bool disk_write(const struct disk_file *file, int64_t position, struct slice bytes, struct error *err);

/* These two fail rather than wait for the disk, and also where the kernel cannot tell. */
MUST_CHECK bool disk_open_cached(struct disk_file *file);
MUST_CHECK bool disk_read_cached(const struct disk_file *file, int64_t position, void *out, size_t bytes);

MUST_CHECK bool disk_resize(const struct disk_file *file, int64_t size_bytes, struct error *err);
MUST_CHECK bool disk_reserve(const struct disk_file *file, int64_t from, int64_t to, struct error *err);

/* Makes a range read as zeros, and gives its space back where the file system can. */
MUST_CHECK bool disk_erase(const struct disk_file *file, int64_t from, int64_t to, struct error *err);

/* The kernel reports a lost write once and then forgets it, so a failure of these must never be tried again. */
MUST_CHECK bool disk_sync(const struct disk_file *file, struct error *err);
MUST_CHECK bool disk_sync_mapped(const struct disk_file *file, uint8_t *map, int64_t from, int64_t to,
                                 struct error *err);
MUST_CHECK bool disk_sync_folder(const char *path, struct error *err);
MUST_CHECK bool disk_sync_file_system(const char *path, struct error *err);

/* A hint that promises nothing, and leaves any failure for the next sync to report. It may wait for the disk. */
void disk_start_writing(const struct disk_file *file, int64_t from, int64_t to);

bool disk_error_is_lost_write(const struct error *err);
bool disk_error_is_no_space(const struct error *err);

MUST_CHECK bool disk_inspect(const char *path, struct disk_facts *out, struct error *err);
bool disk_is_linked(const struct disk_file *file);
MUST_CHECK bool disk_measure(const char *path, struct disk_space *out, struct error *err);

/* Whether reserved space is sure to hold a page that is written twice. Copy-on-write file systems do not promise it. */
bool disk_overwrites_in_place(const char *path);

/* None of these syncs, and none minds if the work is done already. */
MUST_CHECK bool disk_make_folder(const char *path, struct error *err);
MUST_CHECK bool disk_remove(const char *path, struct error *err);
void disk_remove_folder_if_empty(const char *path);

/* Visits each name but "." and "..". A missing folder is an empty one. */
typedef bool disk_visitor(void *context, const char *name, struct error *err);
MUST_CHECK bool disk_list(const char *path, disk_visitor *visit, void *context, struct error *err);

struct disk_numbers {
    int64_t *values; /* Ascending. The caller frees it, also after a failure. */
    size_t count, capacity;
};

/* The names in a folder that are numbers of exactly `digits` digits; of any length if that is 0. */
MUST_CHECK bool disk_list_numbers(const char *path, size_t digits, struct disk_numbers *out, struct error *err);

static inline int64_t round_down(int64_t value, int64_t step)
{
    return value - value % step;
}

static inline int64_t round_up(int64_t value, int64_t step)
{
    return round_down(value + step - 1, step);
}

static inline bool bytes_are_zero(struct slice bytes)
{
    return bytes.len == 0 || (bytes.data[0] == 0 && memcmp(bytes.data, bytes.data + 1, bytes.len - 1) == 0);
}
