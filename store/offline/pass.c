#include "store/offline/pass.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/base/memory.h"

static const struct store_listener no_listener;

/* Of the longest file in a folder of log or queue files; 0 if there is none. */
static int32_t longest_file_bytes(const char *folder)
{
    struct disk_numbers names;
    struct error err;
    int64_t longest = 0;
    bool listed = disk_list_numbers(folder, LOG_NAME_DIGITS, &names, &err);
    for (size_t i = 0; listed && i < names.count; i++) {
        struct disk_file file;
        struct disk_facts facts;
        if (disk_inspect(disk_name(&file, "%s/%020" PRId64, folder, names.values[i]), &facts, &err))
            longest = MAX(longest, facts.size_bytes);
    }
    free(names.values);
    return longest < INT32_MAX - ENTRY_BYTES ? (int32_t)longest : 0;
}

struct queue_sizing {
    const char *dir;
    int32_t longest;
};

static bool size_first_queue(void *context, const char *topic, struct error *err)
{
    (void)err;
    struct queue_sizing *sizing = context;
    struct disk_file folder;
    int32_t bytes = longest_file_bytes(disk_name(&folder, "%s/%s/0", sizing->dir, topic));
    sizing->longest = MAX(sizing->longest, bytes);
    return true;
}

void offline_infer_sizes(struct store_config *config)
{
    struct store *store;
    struct saved_state state;
    struct error err;
    if (!store_create(config, &no_listener, &store, &err))
        return;
    struct queue_sizing sizing = {.dir = store->queues.dir};
    if (state_load(store, &state, &err)) {
        config->log_file_bytes = (int32_t)state.log_file_bytes;
        config->queue_file_bytes = (int32_t)state.queue_file_entries * ENTRY_BYTES;
        config->index_slots = (int32_t)state.index_slots;
        config->index_entries = (int32_t)state.index_entries;
    } else if (disk_list(sizing.dir, size_first_queue, &sizing, &err)) {
        int32_t log_file_bytes = longest_file_bytes(store->log.dir);
        config->log_file_bytes = log_file_bytes >= KIB ? log_file_bytes : config->log_file_bytes;
        config->queue_file_bytes = sizing.longest ? sizing.longest : config->queue_file_bytes;
    }
    buffer_free(&state.file);
    store_free(store);
}

void pass_fault(struct pass *pass, const char *place, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    pass->summary.faults++;
    pass->observer->on_fault(pass->observer->context, place, text);
}

bool pass_open(struct pass *pass, const struct store_config *config, bool read_only, struct error *err)
{
    struct disk_facts facts;
    if (!store_create(config, &no_listener, &pass->store, err))
        return false;
    struct store *store = pass->recovery.store = pass->store;
    store->log.read_only = read_only;
    bool opened = recovery_refuse_other_kinds(store, err) && disk_inspect(store->log.dir, &facts, err) &&
                  (facts.is_folder || error_set(err, ERR_NOT_FOUND, "there is no folder %s", store->log.dir)) &&
                  store_lock(store, err) && recovery_survey(&pass->recovery, err);
    pass->summary =
        (struct offline_summary){.log_min = store->log.min, .stopped_cleanly = pass->recovery.stopped_cleanly};
    return opened || error_wrap(err, "open the store %s", config->root_dir);
}

static bool note_damage(void *context, const struct damage *damage, struct error *err)
{
    struct pass *pass = context;
    struct disk_file file;
    pass_fault(pass, segment_name(&pass->store->log, segment_base(&pass->store->log, damage->from), &file),
               "%" PRId64 " damaged bytes at log offset %" PRId64 ": %s", damage->to - damage->from, damage->from,
               damage->cause);
    return !pass->mend_damage || damage->ends_log || pass->mend_damage(pass, damage, err);
}

bool pass_run(struct pass *pass, int64_t log_offset, struct error *err)
{
    const struct offline_observer *observer = pass->observer;
    const struct recovery *recovery = &pass->recovery;
    int64_t min = pass->store->log.min, start = segment_base(&pass->store->log, MAX(log_offset, min));
    int64_t total = (recovery->is_adopted ? recovery->files_end : recovery->durable_to) - start;
    struct log_walk walk = log_walk_start(recovery, start, note_damage, pass);
    enum scan_result result;
    struct record record;
    for (bool sealed; (result = log_walk_next(&walk, &record, &sealed, err)) == SCAN_RECORD;) {
        if (record.log_offset < log_offset || !record_is_queued(&record))
            continue;
        if (++pass->summary.records % 1024 == 0)
            observer->on_progress(observer->context, MIN(record.log_offset - start, total), total);
        if (pass->check_record && !pass->check_record(pass, &record, sealed, err))
            result = SCAN_FAILED;
        if (result == SCAN_FAILED || (observer->on_record && !observer->on_record(observer->context, &record)))
            break;
    }
    pass->summary.log_end = walk.scan.offset;
    scan_close(&walk.scan);
    return result != SCAN_FAILED;
}

void pass_close(struct pass *pass)
{
    recovery_free(&pass->recovery);
    if (pass->store)
        store_free(pass->store);
}

bool offline_dump(const struct store_config *config, int64_t log_offset, const struct offline_observer *observer,
                  struct offline_summary *out, struct error *err)
{
    struct pass pass = {.observer = observer};
    bool dumped = pass_open(&pass, config, true, err) && pass_run(&pass, log_offset, err);
    *out = pass.summary;
    pass_close(&pass);
    return dumped;
}
