/* Timers' progress between a master and its slaves. The answer to request 60 is Java's, and then what Java ignores:
 * a mark with a version, the first pending offset, and the exact time up to which timers have fired. */
#include "broker/delivery/state.h"
#include "store/timers/java_format.h"

#define EXTENSION_MARK SLICE("rmqtim1:")

bool handle_timer_checkpoint(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct timer_progress progress;
    if (!ledger_read_progress(broker->store_config.root_dir, &progress, err))
        return false;
    if (progress.end_offset == 0) /* Says nothing of any timer, but spares a Java slave the slots since 1970. */
        progress.done_ms = broker->started_ms;
    struct buffer body = {0};
    uint8_t numbers[2 * sizeof(uint64_t)];
    put_be64(put_be64(numbers, (uint64_t)progress.first_offset), (uint64_t)progress.done_ms);
    java_check_encode(&progress, broker->delivery->config.timer_slot_ms, &body);
    buffer_add(&body, EXTENSION_MARK);
    buffer_add(&body, (struct slice){numbers, sizeof numbers});
    bool ok = !body.failed || error_no_memory(err);
    if (ok)
        request_answer(request, NULL, buffer_slice(&body));
    buffer_free(&body);
    return ok;
}

/* Java counts pending timers by topic for its metrics alone. We keep no such counts, and a Java slave wants a table. */
bool handle_timer_metrics(void *context, struct request *request, struct error *err)
{
    (void)context;
    (void)err;
    request_answer(request, NULL,
                   SLICE("{\"dataVersion\":{\"counter\":0,\"stateVersion\":0,\"timestamp\":0},\"timingCount\":{}}"));
    return true;
}

static bool decode(struct slice body, struct timer_progress *progress)
{
    if (!java_check_decode(body, progress))
        return false;
    struct slice rest = slice_skip(body, MIN(body.len, JAVA_CHECK_BYTES));
    if (!slice_starts_with(rest, EXTENSION_MARK))
        return true;
    rest = slice_skip(rest, EXTENSION_MARK.len);
    uint64_t first_offset, done_ms;
    if (!take_be64(&rest, &first_offset) || !take_be64(&rest, &done_ms) || first_offset > INT64_MAX / 2 ||
        done_ms >= TIMER_TIME_LIMIT_MS)
        return false;
    progress->first_offset = (int64_t)first_offset;
    progress->done_ms = (int64_t)done_ms;
    return true;
}

bool timers_take_progress(struct broker *broker, struct slice body, struct error *err)
{
    const char *root_dir = broker->store_config.root_dir;
    struct timer_progress progress;
    struct java_check check;
    if (!decode(body, &progress))
        return error_set(err, ERR_INVALID, "the master's timer checkpoint of %zu bytes is malformed", body.len);
    return java_check_read(root_dir, &check, err) && ledger_take_progress(root_dir, &progress, check.stamp, err);
}
