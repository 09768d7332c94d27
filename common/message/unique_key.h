/* Makes the UNIQ_KEY of a message, in the Java client's layout, since mqadmin reads a time out of it: ten bytes that
 * tell the source apart, the milliseconds since the month began (local time), and a counter.
 * Threads: any, after unique_keys_init. */
#pragma once

#include <stdatomic.h>

#include "common/base/slice.h"

enum {
    UNIQUE_KEY_BYTES = 32
};

struct unique_keys {
    uint8_t source[10];
    _Atomic uint32_t counter;
    _Atomic int64_t month_start_ms, checked_at_second;
};

void unique_keys_init(struct unique_keys *keys);
struct slice unique_keys_next(struct unique_keys *keys, int64_t wall_ms, uint8_t room[static UNIQUE_KEY_BYTES]);
