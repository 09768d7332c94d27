/* The store's settings. The atomic members may change while the store runs. */
#pragma once

#include "common/base/compiler.h"

struct setting_table;

enum flush_mode {
    FLUSH_ASYNC,
    FLUSH_SYNC
};

struct store_config {
    char *root_dir;
    char *log_dir; /* NULL: commitlog/ under the root. */
    char *delay_levels;
    int32_t log_file_bytes, queue_file_bytes;
    _Atomic int32_t body_bytes_max;
    bool record_crc;

    bool index_enabled;
    int32_t index_slots, index_entries;

    enum flush_mode flush_mode;
    _Atomic int32_t sync_flush_timeout_ms, flush_interval_ms, checkpoint_interval_ms;

    _Atomic int32_t reserved_hours, clean_interval_ms, delete_batch_max;
    char *_Atomic delete_hours;
    _Atomic int32_t expire_percent, force_percent, refuse_percent;
    _Atomic bool force_enabled;
    _Atomic int64_t store_bytes_max, free_bytes_floor; /* 0: none. */
};

extern const struct setting_table store_settings;

/* Bit n is set if deleteWhen names hour n. 0 if the text is malformed. */
uint32_t delete_hours_parse(const char *text);
