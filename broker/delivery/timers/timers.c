#include "broker/delivery/timers/timers.h"

#include "broker/delivery/held.h"
#include "broker/delivery/state.h"
#include "common/message/properties.h"
#include "common/system/log.h"
#include "store/timers/java_format.h"

enum {
    SCAN_PAUSE_MS = 5,     /* While timers keep coming, so that their sends need not wake us one by one. */
    ADDED_BYTES_MAX = 128, /* Of properties. */
    SPAN_SLACK = 16 * MIB, /* Old timers are copied forward once the ledger spans this many records ... */
    SPAN_PER_PENDING = 128 /* ... and this many for each pending one. */
};

struct timer_options timers_options(const struct broker *broker)
{
    const struct delivery_config *config = &broker->delivery->config;
    return (struct timer_options){broker->store_config.root_dir, config->timer_slot_ms, config->timer_file_bytes};
}

static bool open_timers(struct broker *broker, struct error *err)
{
    struct timers *timers = &broker->delivery->timers;
    struct timer_options options = timers_options(broker);
    timers->has_imported = false;
    timers->copies_end = 0;
    bool ok = ledger_open(&timers->ledger, broker->store, &options, err);
    timers->pending = timers->ledger.pending.count;
    return ok;
}

static void close_timers(struct broker *broker)
{
    struct timers *timers = &broker->delivery->timers;
    ledger_close(&timers->ledger);
    schedule_free(&timers->schedule);
    recalled_clear(&timers->recalled);
    timers->pending = timers->next_due_ms = 0;
}

static void finish(struct timers *timers, int64_t offset)
{
    timers->service.has_progressed |= offset_set_remove(&timers->ledger.pending, offset);
}

/* An outbox's source is twice the offset, plus 1 for a delivery. */
static void on_sent(struct broker *broker, int64_t source)
{
    struct timers *timers = &broker->delivery->timers;
    finish(timers, source / 2);
    if (source % 2)
        timers->delivered++;
    else
        timers->copies_end = queue_next_offset(timers->ledger.queue);
}

static bool scan(struct timers *timers, struct error *err)
{
    struct ledger *ledger = &timers->ledger;
    struct timer found[DUE_CACHE_RUN_MAX];
    size_t count;
    int64_t known_end = ledger->pending.end;
    if (!ledger_scan(ledger, &timers->service.input, found, &count, err))
        return false;
    for (size_t i = 0; i < count; i++)
        schedule_add(&timers->schedule, &found[i]);
    timers->service.has_progressed |= ledger->pending.end > known_end;
    return true;
}

/* Until the scan has passed what was there at the start, and our copies, a timer and its recall may miss each other. */
static bool is_loaded(const struct timers *timers)
{
    return timers->has_imported && timers->ledger.scanned >= MAX(timers->ledger.opened_end, timers->copies_end);
}

static bool is_recalled(struct timers *timers, const struct record *record)
{
    struct recalled *recalled = &timers->recalled;
    pthread_mutex_lock(&recalled->lock);
    bool found = recalled->keys.count > 0 &&
                 recalled_has(recalled, record->topic, properties_get(record->properties, PROPERTY_UNIQUE_KEY));
    pthread_mutex_unlock(&recalled->lock);
    return found;
}

static void deliver(struct timers *timers, struct record *record, int64_t offset, int64_t now_ms)
{
    struct buffer *properties = &timers->service.properties;
    const struct slice dropped[] = {PROPERTY_TIMER_DUE_MS, PROPERTY_TIMER_ENQUEUE_MS, PROPERTY_TIMER_DEQUEUE_MS};
    properties->len = 0;
    properties_copy_except(properties, record->properties, dropped, ARRAY_LEN(dropped));
    if (properties->len + ADDED_BYTES_MAX <= PROPERTIES_BYTES_MAX) {
        properties_add_int(properties, PROPERTY_TIMER_ENQUEUE_MS, record->store_ms);
        properties_add_int(properties, PROPERTY_TIMER_DEQUEUE_MS, now_ms);
    }
    record->properties = buffer_slice(properties);
    outbox_add(&timers->service.outbox, record, offset * 2 + 1);
}

/* Finishes a timer whose record is gone; `*is_found` is then false. */
static bool read_timer(struct timers *timers, int64_t offset, struct record *record, bool *is_found, struct error *err)
{
    *is_found = reader_get(&timers->service.reader, timers->ledger.queue, offset, record, err);
    if (*is_found || err->kind != ERR_NOT_FOUND)
        return *is_found;
    log_error("a pending timer is lost: %s", err->text);
    finish(timers, offset);
    return true;
}

static bool fire(struct timers *timers, const struct timer *timer, int64_t now_ms, struct error *err)
{
    struct record record;
    bool is_found;
    if (!offset_set_has(&timers->ledger.pending, timer->offset))
        return true;
    if (!read_timer(timers, timer->offset, &record, &is_found, err))
        return false;
    if (!is_found)
        return true;
    int32_t slot_ms = timers->ledger.options.slot_ms;
    struct timer actual = timer_of(timer->offset, record.properties, slot_ms); /* The cache is not to be trusted. */
    if (actual.due_ms >= now_ms) {
        schedule_add(&timers->schedule, &actual);
    } else if (!held_release(&record) || (!actual.is_recall && is_recalled(timers, &record))) {
        finish(timers, timer->offset);
    } else if (actual.is_recall) {
        pthread_mutex_lock(&timers->recalled.lock);
        recalled_hold(&timers->recalled, &timers->recalled.in_slot, record.topic,
                      properties_get(record.properties, PROPERTY_TIMER_CANCEL_KEY), timer->offset,
                      timer_end_ms(&actual, slot_ms));
        pthread_mutex_unlock(&timers->recalled.lock);
    } else {
        deliver(timers, &record, timer->offset, now_ms);
    }
    return true;
}

static bool fire_due(struct timers *timers, int64_t now_ms, struct error *err)
{
    for (size_t i = 0; i < OUTBOX_RECORDS && !outbox_is_full(&timers->service.outbox); i++) {
        if (schedule_next_due_ms(&timers->schedule) >= now_ms) /* Both are rounded down: an equal one may be early. */
            break;
        struct timer timer = schedule_take(&timers->schedule);
        if (!fire(timers, &timer, now_ms, err)) {
            schedule_add(&timers->schedule, &timer);
            return false;
        }
    }
    return true;
}

/* Every scanned timer that is due by then has been taken from the schedule. */
static int64_t fired_until_ms(const struct timers *timers, int64_t now_ms)
{
    return MAX(1, MIN(now_ms, schedule_next_due_ms(&timers->schedule))) - 1;
}

/* Returns when the next hold ends. */
static int64_t release_recalls(struct timers *timers, int64_t now_ms)
{
    struct recalled *recalled = &timers->recalled;
    int64_t offset;
    pthread_mutex_lock(&recalled->lock);
    while (recalled_release(recalled, &recalled->unscanned, timers->ledger.scanned, &offset))
        continue;
    while (recalled_release(recalled, &recalled->in_slot, fired_until_ms(timers, now_ms), &offset))
        finish(timers, offset);
    const struct recall_hold *oldest = STAILQ_FIRST(&recalled->in_slot);
    int64_t next_ms = oldest ? oldest->until : INT64_MAX;
    pthread_mutex_unlock(&recalled->lock);
    return next_ms;
}

static void add_copy(struct timers *timers, struct record *record, int64_t offset)
{
    struct buffer *properties = &timers->service.properties;
    if (record->properties.len + ADDED_BYTES_MAX <= PROPERTIES_BYTES_MAX) {
        int64_t rolls = 0;
        if (!properties_get_int(record->properties, PROPERTY_TIMER_ROLL_TIMES, &rolls) || rolls >= INT32_MAX)
            rolls = 0;
        properties->len = 0;
        properties_copy_except(properties, record->properties, &PROPERTY_TIMER_ROLL_TIMES, 1);
        properties_add_int(properties, PROPERTY_TIMER_ROLL_TIMES, rolls + 1);
        record->properties = buffer_slice(properties);
    }
    outbox_add(&timers->service.outbox, record, offset * 2);
}

/* Copies forward some of the oldest timers, from below both offsets. `*is_done` says that there were none left. */
static bool copy_oldest(struct timers *timers, int64_t below_offset, int64_t below_log_offset, bool *is_done,
                        struct error *err)
{
    const struct offset_set *pending = &timers->ledger.pending;
    below_offset = MIN(below_offset, timers->ledger.scanned);
    for (int64_t offset = 0; !outbox_is_full(&timers->service.outbox); offset++) {
        struct record record;
        bool is_found = false;
        offset = offset_set_next(pending, offset);
        if (offset < below_offset && !read_timer(timers, offset, &record, &is_found, err))
            return false;
        if (offset >= below_offset || (is_found && record.log_offset >= below_log_offset)) {
            *is_done = timers->service.outbox.count == 0;
            break;
        }
        if (is_found)
            add_copy(timers, &record, offset);
    }
    if (*is_done && timers->schedule.count > (size_t)pending->count + (size_t)pending->count / 4)
        schedule_drop_below(&timers->schedule, offset_set_next(pending, 0));
    return true;
}

static bool vacate(struct broker *broker, int64_t log_offset, bool *is_done, struct error *err)
{
    struct timers *timers = &broker->delivery->timers;
    if (!is_loaded(timers))
        return true;
    if (!copy_oldest(timers, INT64_MAX, log_offset, is_done, err))
        return false;
    struct queue_entry unscanned;
    size_t count = ledger_is_scanned(&timers->ledger) ? 0 : 1;
    if (count > 0 && !queue_entries(timers->ledger.queue, timers->ledger.scanned, &unscanned, &count, err))
        return false;
    *is_done &= count == 0 || unscanned.log_offset >= log_offset;
    return true;
}

/* One distant timer must not make the ledger remember all that fire before it. */
static bool shorten_ledger(struct timers *timers, struct error *err)
{
    const struct offset_set *pending = &timers->ledger.pending;
    int64_t span_max = SPAN_SLACK + pending->count * SPAN_PER_PENDING;
    bool is_done = false;
    return pending->end - pending->base <= span_max || timers->service.outbox.count > 0 ||
           copy_oldest(timers, pending->end - span_max / 2, INT64_MAX, &is_done, err);
}

static bool step(struct broker *broker, struct moment now, int64_t *wait_ms, struct error *err)
{
    struct timers *timers = &broker->delivery->timers;
    struct ledger *ledger = &timers->ledger;
    if (!timers->has_imported) {
        uint32_t stamp = ledger->java_stamp;
        if (!java_timers_import(ledger, err))
            return false;
        timers->has_imported = true;
        timers->service.has_progressed |= ledger->java_stamp != stamp;
    }
    int64_t scanned = ledger->scanned, next_ms = INT64_MAX;
    if (!scan(timers, err))
        return false;
    if (is_loaded(timers)) {
        if (!fire_due(timers, now.wall_ms, err))
            return false;
        next_ms = release_recalls(timers, now.wall_ms);
        if (!shorten_ledger(timers, err))
            return false;
        next_ms = MIN(next_ms, schedule_next_due_ms(&timers->schedule));
    }
    timers->pending = ledger->pending.count;
    timers->next_due_ms = timers->schedule.count ? schedule_next_due_ms(&timers->schedule) : 0;

    if (ledger->scanned == scanned)
        queue_watch(ledger->queue, WATCHER_TIMERS);
    else
        *wait_ms = SCAN_PAUSE_MS;
    if (timers->service.outbox.count > 0 || !ledger_is_scanned(ledger))
        *wait_ms = 0;
    else if (next_ms != INT64_MAX)
        *wait_ms = MIN(*wait_ms, MAX(0, next_ms + 1 - now.wall_ms));
    return true;
}

static bool note(struct broker *broker, struct moment now, struct buffer *out)
{
    struct timers *timers = &broker->delivery->timers;
    if (!timers->has_imported)
        return false;
    if (is_loaded(timers) && timers->service.outbox.count == 0) {
        timers->ledger.progress.end_offset = timers->ledger.scanned;
        timers->ledger.progress.done_ms = fired_until_ms(timers, now.wall_ms);
    }
    ledger_encode(&timers->ledger, out);
    return true;
}

static bool save(struct broker *broker, struct slice content, struct error *err)
{
    return ledger_save(broker->store_config.root_dir, content, err);
}

const struct service_type timers_type = {.name = "timers",
                                         .open = open_timers,
                                         .close = close_timers,
                                         .step = step,
                                         .vacate = vacate,
                                         .on_sent = on_sent,
                                         .note = note,
                                         .save = save};
