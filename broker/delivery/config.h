/* The delivery module's settings. Atomic members may change at run time. */
#pragma once

#include <stdatomic.h>

#include "common/base/compiler.h"

struct setting_table;

struct delivery_config {
    _Atomic bool accepts_timers, accepts_recalls, rejects_transactions;
    int32_t timer_slot_ms, timer_file_bytes;
    _Atomic int32_t timer_delay_sec_max, timers_max;
    _Atomic int32_t check_age_ms, check_interval_ms, checks_max, open_transactions_max;
    int32_t waiting_verdicts_max, lock_lease_ms;
};

extern const struct setting_table delivery_settings;
