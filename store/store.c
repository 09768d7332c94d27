/* Opening and closing, and the topics. */
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/log.h"
#include "store/parts.h"
#include "store/recovery/recovery.h"
#include "store/recovery/state.h"
#include "store/replication.h"

const char *store_path(const struct store *store, const char *name, struct disk_file *file)
{
    return disk_name(file, "%s/%s", store->config->root_dir, name);
}

static char *copy_path(const struct store *store, const char *name)
{
    struct disk_file file;
    return must_copy(slice_of(store_path(store, name, &file)));
}

bool store_create(const struct store_config *config, const struct store_listener *listener, struct store **out,
                  struct error *err)
{
    struct slice root = slice_of(config->root_dir), log_dir = slice_of(config->log_dir);
    if (root.len == 0 || MAX(root.len, log_dir.len) > DISK_ROOT_BYTES_MAX)
        return error_set(err, ERR_INVALID, "the store's paths must have 1 to %d characters", DISK_ROOT_BYTES_MAX);
    struct store *store = must_alloc(sizeof *store);
    if (!delay_levels_parse(slice_of(config->delay_levels), &store->delay_levels, err)) {
        free(store);
        return error_wrap(err, "messageDelayLevel");
    }
    store->config = config;
    store->listener = listener;
    store->lock_file.fd = store->flushed_file.fd = -1;
    store->tip.record_offset = -1;
    store->replicated = INT64_MAX;
    pthread_mutex_t *locks[] = {&store->flush_lock, &store->maintenance_lock, &store->heal_lock, &store->retention_lock,
                                &store->status_lock};
    for (size_t i = 0; i < ARRAY_LEN(locks); i++)
        pthread_mutex_init(locks[i], NULL);
    segments_init(&store->log, log_dir.len ? must_copy(log_dir) : copy_path(store, "commitlog"),
                  config->log_file_bytes);
    writer_init(&store->writer, &store->log, config->flush_mode == FLUSH_SYNC);
    queue_set_init(&store->queues, copy_path(store, "consumequeue"), config->queue_file_bytes);
    index_init(&store->index, copy_path(store, "index"), (uint32_t)config->index_slots,
               (uint32_t)config->index_entries);
    *out = store;
    return true;
}

static void stop_jobs(struct store *store)
{
    chore_stop(&store->preparer);
    chore_stop(&store->back_writer);
    chore_stop(&store->cleaner);
    chore_stop(&store->checkpointer);
    chore_stop(&store->flusher);
}

void store_free(struct store *store)
{
    stop_jobs(store);
    index_free(&store->index);
    queue_set_free(&store->queues);
    writer_reset(&store->writer);
    segments_free(&store->log);
    for (size_t i = 0; i < REFUSAL_KINDS; i++)
        free(store->refusal_texts[i]);
    disk_close(&store->flushed_file);
    disk_close(&store->lock_file);
    free(store);
}

bool store_lock(struct store *store, struct error *err)
{
    struct disk_file *file = &store->lock_file;
    store_path(store, "lock", file);
    bool read_only = store->log.read_only;
    if (!recovery_refuse_other_kinds(store, err))
        return false;
    if (!disk_open(file, read_only ? O_RDONLY : O_RDWR | O_CREAT, err))
        return read_only && err->kind == ERR_NOT_FOUND;
    /* Java's lock is on this one byte, and does not see flock. */
    struct flock range = {.l_type = read_only ? F_RDLCK : F_WRLCK, .l_whence = SEEK_SET, .l_len = 1};
    if (fcntl(file->fd, F_OFD_SETLK, &range) != 0) {
        return errno == EAGAIN || errno == EACCES
                   ? error_set(err, ERR_BUSY, "another broker is using it: %s is locked", file->path)
                   : error_system(err, errno, "lock %s", file->path);
    }
    struct disk_facts facts;
    if (!disk_inspect(file->path, &facts, err) ||
        (facts.size_bytes == 0 && !read_only && !disk_write(file, 0, SLICE("lock"), err)) ||
        (!read_only && !disk_sync(file, err)) || !disk_inspect(file->path, &facts, err))
        return false;
    store->lock_stamp = facts.modified_ms / 1000; /* Whole seconds survive more kinds of backup. */
    return true;
}

bool store_open_unattended(const struct store_config *config, const struct store_listener *listener, struct store **out,
                           struct error *err)
{
    struct store *store;
    if (!store_create(config, listener, &store, err))
        return false;
    if (!file_make_folders(config->root_dir, err) || !store_lock(store, err) || !recovery_run(store, err)) {
        store_free(store);
        return error_wrap(err, "open the store %s", config->root_dir);
    }
    store->writer.may_map = disk_overwrites_in_place(store->log.dir);
    struct error preparing;
    if (!writer_prepare(&store->writer, 0, false, &preparing))
        append_explain_failure(store, &preparing);
    store_watch_disk(store);
    *out = store;
    return true;
}

bool store_open(const struct store_config *config, const struct store_listener *listener, struct store **out,
                struct error *err)
{
    struct store *store;
    if (!store_open_unattended(config, listener, &store, err))
        return false;
    /* The jobs wake each other, so the locks hold back the two that might do so until all four exist. */
    pthread_mutex_lock(&store->retention_lock);
    pthread_mutex_lock(&store->maintenance_lock);
    store->next_expiry_ms = clock_monotonic_ms() + config->clean_interval_ms;
    bool started = chore_start(&store->flusher, "store-flush", store_run_flush, store, err) &&
                   chore_start(&store->back_writer, "store-write", store_run_write_back, store, err) &&
                   chore_start(&store->preparer, "store-prepare", store_run_prepare, store, err) &&
                   chore_start(&store->checkpointer, "store-checkpoint", store_run_checkpoint, store, err) &&
                   chore_start(&store->cleaner, "store-retention", store_run_retention, store, err);
    pthread_mutex_unlock(&store->maintenance_lock);
    pthread_mutex_unlock(&store->retention_lock);
    if (!started) {
        store_free(store);
        return false;
    }
    *out = store;
    return true;
}

static bool stop_cleanly(struct store *store, struct error *err)
{
    /* The second state records that the index's slots are complete. */
    return store_checkpoint(store, err) && index_save_slots(&store->index, true, err) &&
           state_save(store, &store->tip, true, err) && marker_remove(store, ABORT_FILE, err);
}

bool store_close(struct store *store, struct error *err)
{
    stop_jobs(store);
    bool closed = store_has_failed(store) ? store_check_writable(store, err) : stop_cleanly(store, err);
    if (!closed && disk_error_is_no_space(err) && store->log.flushed == store->log.written) {
        log_warn("%s; every message is on the disk, and the next start will rebuild the rest", err->text);
        closed = true;
    }
    store_free(store);
    return closed || error_wrap(err, "close the store");
}

struct store_topic *store_topic(struct store *store, struct slice name)
{
    return queue_set_topic(&store->queues, name, true);
}

struct store_topic *store_topic_find(struct store *store, struct slice name)
{
    return queue_set_topic(&store->queues, name, false);
}

static bool topic_was_written(struct store_topic *topic)
{
    for (const struct queue *queue = NULL; (queue = topic_next_queue(topic, queue));) {
        if (queue->next > 0)
            return true;
    }
    return false;
}

void store_each_topic(struct store *store, void (*visit)(void *context, struct slice name), void *context)
{
    for (struct store_topic *topic = store->queues.newest_topic; topic; topic = topic->older) {
        if (topic_was_written(topic))
            visit(context, topic->name);
    }
}

/* False if there is nothing to delete, or a record at or after `log_offset`. */
static bool forget_topic(struct store *store, struct store_topic *topic, int64_t log_offset)
{
    pthread_mutex_lock(&store->writer.lock);
    pthread_mutex_lock(&store->queues.lock);
    bool goes = topic_was_written(topic);
    for (const struct queue *queue = NULL; goes && (queue = topic_next_queue(topic, queue));)
        goes = queue->last_log_offset < log_offset;
    for (struct queue *queue = NULL; goes && (queue = topic_next_queue(topic, queue));)
        queue_reset(queue, 0, 0, -1);
    if (goes)
        topic->deleted_below = store->tip.offset;
    pthread_mutex_unlock(&store->queues.lock);
    pthread_mutex_unlock(&store->writer.lock);
    return goes;
}

bool store_delete_topic_before(struct store *store, struct slice name, int64_t log_offset, struct error *err)
{
    struct store_topic *topic = store_topic_find(store, name);
    if (!topic)
        return true;
    if (store_has_failed(store))
        return store_check_writable(store, err);
    pthread_mutex_lock(&store->maintenance_lock);
    bool goes = forget_topic(store, topic, log_offset), deleted = true;
    store->state_is_stale |= goes;
    for (struct queue *queue = NULL; goes && deleted && (queue = topic_next_queue(topic, queue));)
        deleted = queue_cut_files(queue, 0, err);
    deleted = deleted && (!store->state_is_stale || store_checkpoint_locked(store, err));
    pthread_mutex_unlock(&store->maintenance_lock);
    if (!deleted)
        chore_wake_by(&store->checkpointer, 0);
    return deleted || error_wrap(err, "delete the queues of topic %s", topic->text);
}

bool store_delete_topic(struct store *store, struct slice name, struct error *err)
{
    return store_delete_topic_before(store, name, INT64_MAX, err);
}
