/* The store's settings. Members marked "live" may change while the store runs. */
#pragma once

#include "common/base/compiler.h"

struct setting_table;

enum flush_mode {
    FLUSH_ASYNC,
    FLUSH_SYNC
};

struct store_config {
    char *root_dir;
    char *log_dir; /* Empty or NULL: commitlog/ under the root. */
    char *delay_levels;
    int32_t log_file_bytes, queue_file_bytes;
    int32_t body_bytes_max; /* Live. */
    bool record_crc;

    bool index_enabled;
    int32_t index_slots, index_entries;

    enum flush_mode flush_mode;
    int32_t sync_flush_timeout_ms, flush_interval_ms; /* Live. */
    int32_t checkpoint_interval_ms;                   /* Live. */

    /* Retention; all live. */
    int32_t reserved_hours, clean_interval_ms, delete_batch_max;
    char *delete_hours;
    int32_t expire_percent, force_percent, refuse_percent;
    bool force_enabled;
    int64_t store_bytes_max, free_bytes_floor; /* 0: none. */
};

extern const struct setting_table store_settings;
