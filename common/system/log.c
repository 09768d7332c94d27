#include "common/system/log.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/text.h"
#include "common/system/clock.h"

enum {
    WINDOW_MS = 10000,
    WINDOW_LINES_MAX = 50,
    LINE_BYTES_MAX = 2048
};

static _Atomic enum log_level threshold = LEVEL_INFO;
static _Atomic bool to_journal;
static pthread_mutex_t sites_lock = PTHREAD_MUTEX_INITIALIZER;
static struct log_site *held_sites;

void log_set_level(enum log_level level)
{
    threshold = level;
}

void log_detect_journal(void)
{
    /* The variable is inherited, so it counts only if it names our own standard error. */
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    char ours[48];
    if (!stream || fstat(STDERR_FILENO, &status) != 0)
        return;
    snprintf(ours, sizeof ours, "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    to_journal = strcmp(stream, ours) == 0;
}

static void emit(enum log_level level, const char *raw)
{
    static const char *const names[] = {"error", "warning", "info", "debug"};
    static const int priorities[] = {3, 4, 6, 7};
    char text[LINE_BYTES_MAX], date[32];
    text_printable(slice_of(raw), text, sizeof text);
    if (to_journal) {
        fprintf(stderr, "<%d>%s\n", priorities[level], text);
        return;
    }
    int64_t now_ms = clock_wall_ms();
    struct tm local;
    strftime(date, sizeof date, "%F %T", localtime_r(&(time_t){now_ms / 1000}, &local));
    fprintf(stderr, "%s.%03d %s: %s\n", date, (int)(now_ms % 1000), names[level], text);
}

static bool admit(struct log_site *site, enum log_level level, const char *raw)
{
    int64_t now_ms = clock_monotonic_ms();
    pthread_mutex_lock(&sites_lock);
    if (now_ms >= site->window_end_ms) {
        site->window_end_ms = now_ms + WINDOW_MS;
        site->lines = 0;
    }
    bool admitted = site->lines < WINDOW_LINES_MAX;
    site->lines += admitted;
    if (!admitted && site->held_back++ == 0) {
        snprintf(site->sample, sizeof site->sample, "%.*s", (int)sizeof site->sample - 1, raw);
        site->level = level;
        site->next_held = held_sites;
        held_sites = site;
    }
    pthread_mutex_unlock(&sites_lock);
    return admitted;
}

void log_report_repeats(void)
{
    pthread_mutex_lock(&sites_lock);
    struct log_site *site = held_sites;
    held_sites = NULL;
    pthread_mutex_unlock(&sites_lock);
    while (site) { /* A site joins the list again only once its count is back at 0. */
        pthread_mutex_lock(&sites_lock);
        struct log_site copy = *site;
        site->held_back = 0;
        pthread_mutex_unlock(&sites_lock);
        char line[sizeof copy.sample + 64];
        snprintf(line, sizeof line, "%u more lines like this were left out: %s", copy.held_back, copy.sample);
        emit(copy.level, line);
        site = copy.next_held;
    }
}

void log_write(struct log_site *site, enum log_level level, const char *format, ...)
{
    if (level > threshold)
        return;
    char raw[LINE_BYTES_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);
    if (!site || admit(site, level, raw))
        emit(level, raw);
}

void log_always(const char *format, ...)
{
    char raw[LINE_BYTES_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);
    emit(LEVEL_INFO, raw);
}
