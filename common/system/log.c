#include "common/system/log.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>

#include "common/base/text.h"
#include "common/system/clock.h"

enum {
    WINDOW_MS = 10000,
    WINDOW_LINES_MAX = 50,
    LINE_BYTES_MAX = 2048
};

static _Atomic enum log_level threshold = LEVEL_INFO;
static pthread_mutex_t sites_lock = PTHREAD_MUTEX_INITIALIZER;

void log_set_level(enum log_level level)
{
    threshold = level;
}

static bool admit(struct log_site *site, uint32_t *held_back)
{
    int64_t now_ms = clock_monotonic_ms();
    pthread_mutex_lock(&sites_lock);
    if (now_ms >= site->window_end_ms) {
        *held_back = site->held_back;
        *site = (struct log_site){.window_end_ms = now_ms + WINDOW_MS};
    }
    bool admitted = site->lines < WINDOW_LINES_MAX;
    site->lines += admitted;
    site->held_back += !admitted;
    pthread_mutex_unlock(&sites_lock);
    return admitted;
}

void log_write(struct log_site *site, enum log_level level, const char *format, ...)
{
    static const char *const names[] = {"error", "warning", "info", "debug"};
    uint32_t held_back = 0;
    if (level > threshold || (site && !admit(site, &held_back)))
        return;
    char raw[LINE_BYTES_MAX], text[LINE_BYTES_MAX], repeats[64] = "", date[32];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);
    if (held_back)
        snprintf(repeats, sizeof repeats, " (%u earlier lines like this were left out)", held_back);
    int64_t now_ms = clock_wall_ms();
    struct tm local;
    strftime(date, sizeof date, "%F %T", localtime_r(&(time_t){now_ms / 1000}, &local));
    fprintf(stderr, "%s.%03d %s: %s%s\n", date, (int)(now_ms % 1000), names[level],
            text_printable(slice_of(raw), text, sizeof text), repeats);
}
