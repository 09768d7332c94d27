/* The metrics of the process itself. */
#include <dirent.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/base/text.h"
#include "common/metrics/metrics.h"
#include "common/system/clock.h"
#include "common/system/file.h"

struct usage {
    int64_t cpu_us, resident_bytes, private_bytes, descriptors, descriptors_max, start_s;
};

// clang-format off
static const struct metric rows[] = {
    {"process_cpu_seconds_total", METRIC_COUNTER, "CPU time used, in user and kernel mode.", .divisor = 1000000,
     FIELD(struct usage, cpu_us)},
    {"process_resident_memory_bytes", METRIC_GAUGE, "Resident memory, with the mapped pages of files.",
     FIELD(struct usage, resident_bytes)},
    {"process_anonymous_memory_bytes", METRIC_GAUGE, "Resident memory that no file backs: heap and stacks.",
     FIELD(struct usage, private_bytes)},
    {"process_open_fds", METRIC_GAUGE, "Open file descriptors.", FIELD(struct usage, descriptors)},
    {"process_max_fds", METRIC_GAUGE, "The limit on file descriptors.", FIELD(struct usage, descriptors_max)},
    {"process_start_time_seconds", METRIC_GAUGE, "When the process started, since 1970.", FIELD(struct usage, start_s)},
};
// clang-format on

static int64_t start_s;

__attribute__((constructor)) static void note_start(void)
{
    start_s = clock_wall_ms() / 1000;
}

static void read_memory(struct usage *usage)
{
    struct buffer text = {0};
    struct error err;
    int64_t pages[3] = {0}; /* All, resident, and resident from files. */
    bool known = file_read("/proc/self/statm", KIB, &text, &err);
    struct slice rest = buffer_slice(&text), word;
    for (size_t i = 0; known && i < ARRAY_LEN(pages); i++)
        known = take_until(&rest, ' ', &word) && text_to_int(word, &pages[i]);
    usage->resident_bytes = pages[1] * sysconf(_SC_PAGESIZE);
    usage->private_bytes = (pages[1] - pages[2]) * sysconf(_SC_PAGESIZE);
    buffer_free(&text);
}

static int64_t count_descriptors(void)
{
    DIR *folder = opendir("/proc/self/fd");
    if (!folder)
        return 0;
    int64_t count = -3; /* The two dots, and the folder's own. */
    while (readdir(folder))
        count++;
    closedir(folder);
    return count;
}

void scrape_add_process(struct scrape *scrape)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    struct usage usage = {.cpu_us = clock_read_us(CLOCK_PROCESS_CPUTIME_ID),
                          .descriptors = count_descriptors(),
                          .descriptors_max = (int64_t)limit.rlim_cur,
                          .start_s = start_s};
    read_memory(&usage);
    scrape_add_fields(scrape, rows, ARRAY_LEN(rows), NULL, &usage);
}
