/* The daemons' log: one line an event, on standard error. librmq never calls it.
 * Control codes in a line are escaped. A call site that floods is held back, and its repeats are counted.
 * Threads: any. */
#pragma once

#include "common/base/compiler.h"

enum log_level {
    LEVEL_ERROR,
    LEVEL_WARN,
    LEVEL_INFO,
    LEVEL_DEBUG
};

struct log_site {
    int64_t window_end_ms;
    uint32_t lines, held_back;
    enum log_level level;
    struct log_site *next_held;
    char sample[160]; /* The start of the first line that was held back. */
};

void log_set_level(enum log_level level);

/* If standard error is the journal, starts each line with its level as the journal reads it, in place of the time. */
void log_detect_journal(void);

/* Logs how many lines each call site has had held back. Call it every few seconds, and at the end. */
void log_report_repeats(void);

/* A `site` lives for ever. With none, the line is never held back: for lists that an operator needs whole, such as
 * settings warnings. */
void log_write(struct log_site *site, enum log_level level, const char *format, ...) PRINTF_LIKE(3, 4);

#define LOG_HERE(level, ...)                           \
    do {                                               \
        static struct log_site log_site_here;          \
        log_write(&log_site_here, level, __VA_ARGS__); \
    } while (0)

#define log_error(...) LOG_HERE(LEVEL_ERROR, __VA_ARGS__)
#define log_warn(...) LOG_HERE(LEVEL_WARN, __VA_ARGS__)
#define log_info(...) LOG_HERE(LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) LOG_HERE(LEVEL_DEBUG, __VA_ARGS__)

/* An info line that no logLevel hides: the start line, which scripts wait for. */
void log_always(const char *format, ...) PRINTF_LIKE(1, 2);
