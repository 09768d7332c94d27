/* The files in which the Java broker keeps its timers: timerlog/, timerwheel and config/timercheck.
 * They are read when Java has run since we last did, and written at a clean stop. In between they stay as they are,
 * so a Java broker that starts after our crash repeats timers and loses none.
 * Threads: the caller's. */
#pragma once

#include "store/timers/ledger.h"

enum {
    JAVA_CHECK_BYTES = 56, /* What Java uses of timercheck, and sends to a slave. */
    JAVA_CHECK_FILE_BYTES = 4096,

    /* A unit of the timer log, and where its fields lie. */
    UNIT_BYTES = 52,
    UNIT_PREVIOUS_AT = 4,
    UNIT_FLAGS_AT = 12,
    UNIT_WRITE_TIME_AT = 16,
    UNIT_DELAY_AT = 24,
    UNIT_LOG_OFFSET_AT = 28,
    UNIT_SIZE_AT = 36,
};

/* Appends JAVA_CHECK_BYTES. Java's form has no `first_offset`, and rounds `done_ms` down to a slot. */
void java_check_encode(const struct timer_progress *progress, int32_t slot_ms, struct buffer *out);
MUST_CHECK bool java_check_decode(struct slice bytes, struct timer_progress *out);

struct java_check {
    struct timer_progress progress;
    uint32_t stamp; /* Changes whenever Java runs. 0: there is no file. */
    bool is_ours;   /* No Java broker has touched it since java_check_write. */
};

MUST_CHECK bool java_check_read(const char *root_dir, struct java_check *out, struct error *err);
MUST_CHECK bool java_check_write(const struct timer_options *options, const struct timer_progress *progress,
                                 struct error *err);

/* If Java's files know better than a ledger that was just opened, replaces its content by theirs. */
MUST_CHECK bool java_timers_import(struct ledger *ledger, struct error *err);

/* Rewrites Java's files from the saved ledger. The log is flushed, and nothing is appended meanwhile. */
MUST_CHECK bool java_timers_export(struct store *store, const struct timer_options *options, int64_t now_ms,
                                   struct error *err);
