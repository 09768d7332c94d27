#include "store/retention.h"

#include <inttypes.h>

#include "common/system/clock.h"
#include "common/system/log.h"
#include "store/parts.h"
#include "store/stats.h"

enum {
    REFUSING_POLL_MS = 500,
    RESUME_BYTES = MIB,
};

struct pressure {
    const char *path;                     /* On the fuller of the two disks. */
    int percent;                          /* 0 while diskFreeBytesFloor is free. */
    int64_t forced_bytes, over_cap_bytes; /* How much must go, whatever its age. */
};

static void measure_disk(const struct store_config *config, const char *path, struct pressure *pressure)
{
    struct disk_space space;
    struct error err;
    if (!disk_measure(path, &space, &err)) {
        log_warn("%s", err.text);
        return;
    }
    int64_t total = space.used_bytes + space.free_bytes, floor = config->free_bytes_floor;
    if (total <= 0 || (floor && space.free_bytes >= floor))
        return;
    int percent = (int)((space.used_bytes * 100 + total - 1) / total);
    if (percent <= pressure->percent)
        return;
    pressure->path = path;
    pressure->percent = percent;
    int64_t excess = space.used_bytes - total * config->force_percent / 100;
    pressure->forced_bytes = floor ? MIN(excess, floor - space.free_bytes) : excess;
}

static struct pressure measure(struct store *store)
{
    struct pressure pressure = {0};
    measure_disk(store->config, store->log.dir, &pressure);
    if (store->config->log_dir)
        measure_disk(store->config, store->config->root_dir, &pressure);
    int64_t cap = store->config->store_bytes_max;
    pressure.over_cap_bytes = cap ? store_bytes(store) - cap : 0;
    return pressure;
}

static void apply_limits(struct store *store, const struct pressure *pressure)
{
    const struct store_config *config = store->config;
    int limit = config->refuse_percent;
    if (pressure->percent > limit)
        store_refuse(store, REFUSAL_LIMIT,
                     "the disk of %s is %d%% full, over diskSpaceWarningLevelRatio=%d; free space or lower "
                     "fileReservedTime",
                     pressure->path, pressure->percent, limit);
    else if (pressure->over_cap_bytes > 0 && !config->force_enabled)
        store_refuse(store, REFUSAL_LIMIT,
                     "the store %s is full, at maxStoreBytes=%" PRId64
                     "; raise that, lower fileReservedTime or set cleanFileForciblyEnable",
                     config->root_dir, config->store_bytes_max);
    else
        store_accept(store, REFUSAL_LIMIT);
}

void store_watch_disk(struct store *store)
{
    struct pressure pressure = measure(store);
    apply_limits(store, &pressure);
    struct error err;
    size_t bytes = (size_t)MIN(RESUME_BYTES, store->log.file_bytes / 2);
    if (!(store->refusals & 1U << REFUSAL_NO_ROOM) || store_has_failed(store))
        return;
    if (writer_prepare(&store->writer, bytes, false, &err) && !append_must_wait_for_checkpoint(store))
        store_accept(store, REFUSAL_NO_ROOM);
}

static bool is_delete_hour(const struct store_config *config)
{
    time_t now = clock_wall_ms() / 1000;
    struct tm parts;
    return localtime_r(&now, &parts) && (delete_hours_parse(config->delete_hours) >> parts.tm_hour & 1);
}

struct deletion {
    int64_t expired_to, forced_to; /* Log offsets. */
    bool has_more;
};

/* The file that was written last always stays, and so does what consumers cannot see yet. */
static int64_t deletable_to(const struct store *store)
{
    int64_t settled = store->settled;
    return segment_base(&store->log, MAX(settled - 1, 0));
}

static bool plan(struct store *store, const struct pressure *pressure, bool on_request, struct deletion *out,
                 struct error *err)
{
    const struct store_config *config = store->config;
    const struct commit_log *log = &store->log;
    int64_t min = log->min, limit = deletable_to(store), batch_end = min + config->delete_batch_max * log->file_bytes;
    limit = on_request ? limit : MIN(limit, batch_end);
    int64_t excess = MAX(pressure->forced_bytes, pressure->over_cap_bytes);
    bool expires = on_request || excess > 0 || pressure->percent > config->expire_percent || is_delete_hour(config);
    int64_t expiry_ms = clock_wall_ms() - config->reserved_hours * INT64_C(3600000);
    for (out->expired_to = min; expires && out->expired_to < limit; out->expired_to += log->file_bytes) {
        struct disk_file file;
        struct disk_facts facts;
        if (!disk_inspect(segment_name(log, out->expired_to, &file), &facts, err))
            return false;
        if (facts.modified_ms > expiry_ms)
            break;
    }
    int64_t forced_to = config->force_enabled && excess > 0 ? min + round_up(excess, log->file_bytes) : min;
    out->forced_to = MAX(out->expired_to, MIN(forced_to, limit));
    out->has_more = forced_to > out->forced_to && out->forced_to == batch_end;
    return true;
}

/* Queues are trimmed first, so that a reader never takes an expired record for a damaged one. */
static bool delete_log_files(struct store *store, const struct deletion *deletion, const struct pressure *pressure,
                             struct error *err)
{
    struct commit_log *log = &store->log;
    int64_t from = log->min,
            to = MIN(deletion->forced_to, MIN(segment_base(log, store->saved_offset), deletable_to(store)));
    for (struct queue *queue = NULL; to > from && (queue = queue_set_next(&store->queues, queue));) {
        if (!queue_trim(queue, to, err))
            log_warn("cannot trim queue %s/%" PRId32 ": %s", queue->topic->text, queue->id, err->text);
    }
    for (int64_t base = from; base < to; base += log->file_bytes) {
        struct disk_file file;
        log->min = base + log->file_bytes;
        store->state_is_stale = true;
        if (!segment_remove(log, base, err)) {
            log->min = base;
            return false;
        }
        segment_name(log, base, &file);
        if (base < deletion->expired_to) {
            store->counters.expired_files++;
            log_info("deleted the expired %s", file.path);
            continue;
        }
        store->counters.forced_files++;
        store->counters.forced_bytes += log->file_bytes;
        log_warn("deleted %s before it expired, read or not: %s", file.path,
                 pressure->over_cap_bytes > 0 ? "the store is over maxStoreBytes"
                                              : "the disk is over diskSpaceCleanForciblyRatio");
    }
    return true;
}

/* The saved state stops listing a file before the file goes. */
static bool delete_derived_files(struct store *store, bool every_queue, struct error *err)
{
    struct key_index *index = &store->index;
    size_t expired = 0;
    while (expired + 1 < index->count && index->files[expired].header.last_offset < store->log.min)
        expired++;
    index_forget_files(index, 0, expired);
    if (!store_checkpoint_locked(store, err) || !index_delete_unlisted(index, err))
        return false;
    for (struct queue *queue = NULL; (queue = queue_set_next(&store->queues, queue));) {
        if ((queue->has_expired_files || (every_queue && queue->min > 0)) && !queue_delete_expired_files(queue, err))
            return false;
        queue->has_expired_files = false;
    }
    return true;
}

static bool may_delete(struct store *store, const struct deletion *deletion, const struct pressure *pressure,
                       struct error *err)
{
    const struct store_listener *listener = store->listener;
    if (!listener->before_expiry || listener->before_expiry(listener->context, deletion->forced_to, err))
        return true;
    /* Writes are also refused for reasons that no deletion cures. */
    if (!store->refusals || !store->config->force_enabled || pressure->percent <= store->config->expire_percent)
        return error_wrap(err, "keep pending messages");
    log_error("deleting log files with pending messages in them, as there is no room to copy those: %s", err->text);
    return true;
}

static bool delete_files(struct store *store, bool on_request, bool *has_more, struct error *err)
{
    struct pressure pressure = measure(store);
    struct deletion deletion;
    *has_more = false;
    if (store->retention_stopped || !plan(store, &pressure, on_request, &deletion, err))
        return store->retention_stopped;
    if (deletion.forced_to <= store->log.min)
        return true;
    /* The flush covers whatever the listener copied. */
    if (!may_delete(store, &deletion, &pressure, err) || !store_flush_to(store, store->log.written, err))
        return false;
    pthread_mutex_lock(&store->maintenance_lock);
    /* A full disk may refuse this checkpoint; the files before the last one can still go. */
    bool saved = store->saved_offset >= deletion.forced_to || store_checkpoint_locked(store, err);
    bool deleted = (saved || !store_has_failed(store)) && delete_log_files(store, &deletion, &pressure, err) &&
                   delete_derived_files(store, false, err);
    pthread_mutex_unlock(&store->maintenance_lock);
    *has_more = deletion.has_more;
    return deleted;
}

int64_t store_run_retention(void *context)
{
    struct store *store = context;
    int64_t now_ms = clock_monotonic_ms(), interval_ms = store->config->clean_interval_ms;
    struct pressure pressure = measure(store);
    bool has_more = false, is_urgent = pressure.forced_bytes > 0 || pressure.over_cap_bytes > 0;
    struct error err;
    apply_limits(store, &pressure);
    pthread_mutex_lock(&store->retention_lock);
    if ((is_urgent || now_ms >= store->next_expiry_ms) && !store_has_failed(store)) {
        store->next_expiry_ms = now_ms + interval_ms;
        if (!delete_files(store, false, &has_more, &err))
            log_warn("cannot delete old log files yet: %s", err.text);
    }
    int64_t next_ms = deletable_to(store) > store->log.min ? store->next_expiry_ms : DEADLINE_NEVER;
    pthread_mutex_unlock(&store->retention_lock);
    if (store->refusals)
        store_watch_disk(store);
    if (store_has_failed(store))
        return DEADLINE_NEVER;
    return has_more ? now_ms : store->refusals ? MIN(next_ms, now_ms + REFUSING_POLL_MS) : next_ms;
}

bool store_delete_expired(struct store *store, struct error *err)
{
    bool has_more;
    pthread_mutex_lock(&store->retention_lock);
    bool deleted = delete_files(store, true, &has_more, err);
    pthread_mutex_unlock(&store->retention_lock);
    return deleted || error_wrap(err, "delete expired log files");
}

bool store_clean_queues(struct store *store, struct error *err)
{
    pthread_mutex_lock(&store->maintenance_lock);
    bool cleaned = delete_derived_files(store, true, err);
    pthread_mutex_unlock(&store->maintenance_lock);
    return cleaned || error_wrap(err, "delete expired queue files");
}

void store_retention_wake(struct store *store)
{
    store->next_expiry_ms = 0;
    chore_wake_by(&store->cleaner, 0);
}

void store_retention_stop(struct store *store)
{
    pthread_mutex_lock(&store->retention_lock);
    store->retention_stopped = true;
    pthread_mutex_unlock(&store->retention_lock);
}
