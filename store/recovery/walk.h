/* Reads a log whose end is not known yet, and tells damage, which it crosses, from a torn end, where it stops.
 * Threads: one. */
#pragma once

#include "store/log/scan.h"
#include "store/recovery/recovery.h"

struct damage {
    int64_t from, to; /* Log offsets. */
    bool ends_log;    /* Nothing sound follows, so the log is cut at `from`. */
    const char *cause;
    int64_t after_store_ms; /* Of the record before it. */
};

typedef bool damage_visitor(void *context, const struct damage *damage, struct error *err);

struct log_walk {
    const struct recovery *recovery;
    struct log_scan scan; /* Close it afterwards. */
    int64_t last_store_ms;
    damage_visitor *on_damage;
    void *context;
};

struct log_walk log_walk_start(const struct recovery *recovery, int64_t offset, damage_visitor *on_damage,
                               void *context);

/* Never SCAN_BROKEN. After SCAN_END, scan.offset is the end of the log. */
MUST_CHECK enum scan_result log_walk_next(struct log_walk *walk, struct record *record, bool *sealed,
                                          struct error *err);
