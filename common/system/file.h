/* Whole small files, and the syncs that make names durable. Errors name the path. Threads: any. */
#pragma once

#include <limits.h>

#include "common/base/buffer.h"
#include "common/base/error.h"

/* Formats a path, and fails if it is too long. */
MUST_CHECK bool file_path(char out[static PATH_MAX], struct error *err, const char *format, ...) PRINTF_LIKE(3, 4);

/* Appends the content to `out`. Fails with ERR_NOT_FOUND if there is no such file, ERR_TOO_LARGE past `bytes_max`. */
MUST_CHECK bool file_read(const char *path, size_t bytes_max, struct buffer *out, struct error *err);

/* Like mkdir -p, with mode 0750, and syncs the parent of each folder that it makes. */
MUST_CHECK bool file_make_folders(const char *path, struct error *err);

/* The same for the folder that is to hold the file `path`. */
MUST_CHECK bool file_make_parent(const char *path, struct error *err);

MUST_CHECK bool file_sync_folder(const char *path, struct error *err);

enum file_backup {
    FILE_NO_BACKUP,
    FILE_KEEP_BACKUP /* The old file becomes PATH.bak. */
};

/* Writes PATH.tmp, syncs it, renames it and syncs the folder, which must exist. Keeps the old file's mode; a new one
 * gets 0640. One thread at a time for each path. */
MUST_CHECK bool file_replace(const char *path, struct slice content, enum file_backup backup, struct error *err);
