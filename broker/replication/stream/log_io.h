/* The commit log as the two ends of a stream see it: the store's functions of these names, or a simulation's. */
#pragma once

#include "store/store.h"

struct log_io {
    void *log;
    int64_t file_bytes;
    struct log_marks (*marks)(void *log);
    enum store_status (*read)(void *log, int64_t offset, size_t bytes_max, enum store_wait wait, struct buffer *out,
                              struct error *err);

    /* For a slave. */
    bool (*append_copy)(void *log, struct slice bytes, bool tolerates_damage, size_t *taken, struct error *err);
    bool (*last_record)(void *log, int64_t before, int64_t *record_offset, struct error *err);
    bool (*cut)(void *log, int64_t offset, struct error *err);
    bool (*restart_at)(void *log, int64_t offset, struct error *err);
    bool (*flush_to)(void *log, int64_t offset, struct error *err);
};

struct log_io log_io_of(struct store *store, const struct store_config *config);
