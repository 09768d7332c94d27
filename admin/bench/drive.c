#include "admin/bench/drive.h"

#include <inttypes.h>

#include "admin/bench/puller.h"
#include "admin/bench/sender.h"
#include "admin/command.h"
#include "common/base/memory.h"
#include "common/system/clock.h"

enum {
    TICK_MS = 100
};

static int64_t own_cpu_ns(void)
{
    return clock_read_us(CLOCK_PROCESS_CPUTIME_ID) * 1000;
}

static void check_progress(struct trial *trial)
{
    const struct plan *plan = &trial->plan;
    int64_t burst_gap_ns = plan->rate ? plan->burst * NS_PER_SECOND / plan->rate : 0;
    if (trial->load.now_ns - trial->progress_ns <=
        trial->load.access.timeout_ns + plan->delay_ms * NS_PER_MS + burst_gap_ns)
        return;
    if (trial->in_flight > 0)
        load_fail(&trial->load, "%" PRId64 " requests had no answer within --timeout", trial->in_flight);
    else if (trial->undelivered > 0)
        load_fail(&trial->load, "%" PRId64 " acknowledged messages did not arrive within --timeout",
                  trial->undelivered);
}

/* Either of `sender` and `puller` may be NULL. */
static void drive(struct trial *trial, struct sender *sender, struct puller *puller)
{
    const struct plan *plan = &trial->plan;
    struct load *load = &trial->load;
    int64_t cpu_before_ns = own_cpu_ns();
    trial->start_ns = trial->progress_ns = load_read_clock(load);
    int64_t end_ns = trial->start_ns + plan->duration_ns, period_start_ns = trial->start_ns, tick_ns = 0;
    while (!load->failed && !interrupted()) {
        if (plan->report_every_ns && load->now_ns - period_start_ns >= plan->report_every_ns) {
            trial_close_period(trial, load->now_ns - period_start_ns, true);
            period_start_ns += (load->now_ns - period_start_ns) / plan->report_every_ns * plan->report_every_ns;
        }
        if (load->now_ns >= tick_ns) {
            tick_ns = load->now_ns + TICK_MS * NS_PER_MS;
            check_progress(trial);
            if (puller)
                puller_tick(puller);
        }
        trial->ending |= load->now_ns >= end_ns;
        int64_t wake_ns = sender ? sender_fill(sender) : INT64_MAX;
        if ((trial->ending || !sender) && trial->in_flight == 0 && trial->undelivered <= 0)
            break;
        if (plan->report_every_ns)
            wake_ns = MIN(wake_ns, period_start_ns + plan->report_every_ns);
        load_turn(load, MIN(MIN(wake_ns, tick_ns), trial->ending ? INT64_MAX : end_ns));
    }
    trial_close_period(trial, 0, false);
    trial_print_total(trial, own_cpu_ns() - cpu_before_ns);
}

static bool judge(const struct trial *trial, struct error *err)
{
    if (trial->load.failed) {
        *err = trial->load.error;
        return false;
    }
    if (trial->total.errors > 0)
        return error_set(err, ERR_REFUSED, "%" PRId64 " errors; the first: %s", trial->total.errors,
                         trial->first_error.text);
    if (trial->plan.workload == WORKLOAD_PULL && trial->total.done == 0)
        return error_set(err, ERR_NOT_FOUND, "the topic has no message to pull; fill it with \"bench send\"");
    return true;
}

bool drive_plan(const struct plan *plan, const char *address, const struct load_access *access, struct error *err)
{
    struct trial *trial = must_alloc(sizeof *trial);
    trial->plan = *plan;
    arc4random_buf(&trial->id, sizeof trial->id);
    bool opened = load_open(&trial->load, address, access);
    struct sender *sender = opened && plan->window ? sender_create(trial) : NULL;
    struct puller *puller = opened && plan->groups ? puller_create(trial) : NULL;
    interrupt_catch();
    if (!trial->load.failed)
        drive(trial, sender, puller);
    bool passed = judge(trial, err);
    load_close(&trial->load);
    sender_free(sender);
    puller_free(puller);
    free(trial);
    return passed;
}
