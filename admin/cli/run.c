#include "admin/cli/run.h"

#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "admin/output/output.h"
#include "common/system/clock.h"

enum {
    REPORTS_REMEMBERED_MAX = 1000
};

static atomic_bool interrupt_seen;

bool run_namesrv(struct run *run, const char **addresses, struct error *err)
{
    const char *text = arg_given(run, "namesrvAddr") ? arg_text(run, "namesrvAddr") : getenv("NAMESRV_ADDR");
    if (!text || !*text) {
        run_misused(run, err, "no name server: give -n HOST:PORT, or set NAMESRV_ADDR");
        return false;
    }
    *addresses = text;
    return true;
}

bool run_misused(struct run *run, struct error *err, const char *format, ...)
{
    *err = (struct error){.kind = ERR_INVALID};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(err->text, sizeof err->text, format, arguments);
    va_end(arguments);
    run->exit_status = EXIT_MISUSED;
    return false;
}

void run_report(struct run *run, const struct error *err)
{
    if (!run->reported)
        run->reported = json_object();
    if (json_object_size(run->reported) >= REPORTS_REMEMBERED_MAX)
        json_object_clear(run->reported);
    if (!json_object_get(run->reported, err->text))
        output_error(err->text);
    json_object_set_new_nocheck(run->reported, err->text, json_true());
    run_set_failed(run);
}

void run_set_failed(struct run *run)
{
    if (run->exit_status == EXIT_SUCCESS)
        run->exit_status = EXIT_FAILURE;
}

static void on_interrupt(int number)
{
    (void)number;
    interrupt_seen = true;
}

void interrupt_catch(void)
{
    struct sigaction action = {.sa_handler = on_interrupt, .sa_flags = SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

bool interrupted(void)
{
    return interrupt_seen;
}

bool interrupt_sleep(int64_t duration_ms)
{
    /* A signal ends poll early, unless it lands just before the call: the slices bound that case. */
    enum {
        SLICE_MS = 250
    };
    int64_t deadline_ms = clock_monotonic_ms() + duration_ms;
    for (int64_t left_ms = duration_ms; left_ms > 0 && !interrupted(); left_ms = deadline_ms - clock_monotonic_ms())
        poll(NULL, 0, (int)MIN(left_ms, SLICE_MS));
    return !interrupted();
}
