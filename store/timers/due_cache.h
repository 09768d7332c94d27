/* The due time of each record of the wheel topic, at 8 bytes a record, so that a start need not read the records.
 * It is only a cache, in timers/due1-<number>: nothing is synced, each entry carries a check, and an entry that is
 * missing or wrong is worked out from the log again. So no function here fails.
 * Threads: the caller's. */
#pragma once

#include "store/timers/timer.h"

enum {
    DUE_CACHE_RUN_MAX = 4096
};

struct due_cache {
    const char *root_dir; /* Borrowed. */
    int fd;
    int64_t file_number;   /* Of `fd`. */
    int64_t dropped_below; /* A file number. */
};

struct due_cache due_cache_of(const char *root_dir);
void due_cache_close(struct due_cache *cache);

/* `timers` have rising offsets. */
void due_cache_write(struct due_cache *cache, const struct timer *timers, size_t count);

/* Reads consecutive timers from `offset`, up to the first bad entry, and returns how many. */
size_t due_cache_read(struct due_cache *cache, int64_t offset, struct timer *timers, size_t count_max);

/* Removes the files that hold nothing from `offset` on. INT64_MAX removes all. */
void due_cache_drop_below(struct due_cache *cache, int64_t offset);
