/* The append path. All that a record alone decides is worked out before the lock; under it a batch is encoded, written
 * and given its entries, with no allocation or wake-up for each message. */
#include <inttypes.h>

#include "common/message/hash.h"
#include "common/message/properties.h"
#include "common/system/clock.h"
#include "store/log/seal.h"
#include "store/parts.h"

enum {
    BATCH_BYTES_MAX = MIB, /* Bounds the time under the lock, and the staging buffer. */
    WEIGHT_MAX = 64 * MIB,
    UNSETTLED_BYTES_MAX = 1024 * MIB,
    LOST_ENTRIES_MAX = 4 * 1000 * 1000,
};

static size_t stored_properties_bytes(const struct store *store, const struct record *record, bool has_old_seal)
{
    return seal_properties_bytes(record->properties, has_old_seal, store->config->record_crc);
}

static size_t stored_bytes(const struct store *store, const struct record *record, bool has_old_seal)
{
    return record_size(record) - record->properties.len + stored_properties_bytes(store, record, has_old_seal);
}

static bool check_properties(const struct store *store, const struct record *record, struct error *err)
{
    if (LIKELY(record->properties.len + 1 + SEAL_BYTES <= PROPERTIES_BYTES_MAX))
        return true;
    size_t bytes = stored_properties_bytes(store, record, record_keys_find(record->properties).has_seal);
    return bytes <= PROPERTIES_BYTES_MAX ||
           error_set(err, ERR_TOO_LARGE,
                     "the properties take %zu bytes with those that the broker adds, the limit is %d", bytes,
                     PROPERTIES_BYTES_MAX);
}

static bool check_fits_file(const struct store *store, size_t bytes, struct error *err)
{
    return bytes + BLANK_BYTES <= (size_t)store->log.file_bytes ||
           error_set(err, ERR_TOO_LARGE, "the message takes %zu bytes, mappedFileSizeCommitLog allows %" PRId64, bytes,
                     store->log.file_bytes - BLANK_BYTES);
}

bool store_check_size(const struct store *store, const struct append *appends, size_t count, struct error *err)
{
    size_t total = 0, limit = (size_t)store->config->body_bytes_max;
    for (size_t i = 0; i < count; i++) {
        const struct record *record = &appends[i].record;
        if (record->body.len > limit)
            return error_set(err, ERR_TOO_LARGE, "the body has %zu bytes, maxMessageSize allows %zu", record->body.len,
                             limit);
        if (!check_properties(store, record, err))
            return false;
        total += stored_bytes(store, record, false);
    }
    return check_fits_file(store, total, err);
}

static struct record_keys take_notes(const struct store *store, struct append *append)
{
    struct record_keys keys = record_keys_find(append->record.properties), rest = keys;
    size_t count = 0;
    for (uint32_t hash; store->config->index_enabled && count <= ARRAY_LEN(append->key_hashes) &&
                        record_keys_next(&rest, append->queue->topic->key_hash, &hash);
         count++) {
        if (count < ARRAY_LEN(append->key_hashes))
            append->key_hashes[count] = hash;
    }
    append->key_count = (uint8_t)count;
    append->has_old_seal = keys.has_seal;
    return keys;
}

static int64_t due_ms(const struct queue *queue, const struct record *record)
{
    int64_t delay_ms = delay_levels_ms(&store_of_queue(queue)->delay_levels, queue->id + INT64_C(1));
    return (int64_t)((uint64_t)record->store_ms + (uint64_t)delay_ms);
}

int64_t store_tag_code(const struct queue *queue, const struct record *record)
{
    return queue->topic->is_schedule ? due_ms(queue, record) : java_hash(0, record_keys_find(record->properties).tags);
}

void append_describe(const struct store *store, struct append *append)
{
    append->tag_code = java_hash(0, take_notes(store, append).tags);
}

static void prepare(const struct store *store, struct append *append)
{
    struct record *record = &append->record;
    take_notes(store, append);
    if (record->sys_flag & SYS_TRANSACTION_PREPARED) /* Recovery, here and in Java, would give it no entry. */
        record->sys_flag &= ~SYS_TRANSACTION_MASK;
    record->size_bytes = (uint32_t)MIN(stored_bytes(store, record, append->has_old_seal), UINT32_MAX);
    record->body_crc = crc32_masked(record->body);
}

void append_publish_keys(struct store *store, const struct append *appends, size_t count)
{
    struct key_list *list = &store->index.pending;
    size_t added = 0;
    pthread_mutex_lock(&list->lock);
    for (const struct append *append = appends; append < appends + count; append++) {
        const struct record *record = &append->record;
        if (LIKELY(append->key_count <= ARRAY_LEN(append->key_hashes))) {
            for (size_t i = 0; i < append->key_count; i++, added++)
                key_list_add(list, append->key_hashes[i], record->log_offset, record->store_ms);
            continue;
        }
        struct record_keys keys = record_keys_find(record->properties);
        for (uint32_t hash; record_keys_next(&keys, append->queue->topic->key_hash, &hash); added++)
            key_list_add(list, hash, record->log_offset, record->store_ms);
    }
    pthread_mutex_unlock(&list->lock);
    store->weight += (int64_t)(added * sizeof(struct pending_key));
}

static bool settles_at_once(const struct store *store, int64_t end)
{
    return store->recovering ||
           (store->config->flush_mode == FLUSH_ASYNC && store->replicated >= end && store->queues.unsettled_end == 0);
}

void append_publish(struct store *store, struct append *appends, size_t count, int64_t end, int64_t keys_from)
{
    if (count && appends[0].record.log_offset >= keys_from)
        append_publish_keys(store, appends, count);
    pthread_mutex_lock(&store->queues.lock);
    bool at_once = settles_at_once(store, end);
    /* Readers may follow an entry as soon as it settles, and a flush may settle it as soon as the lock is free. */
    if (end > store->log.written)
        store->log.written = end;
    if (at_once)
        store->settled = end;
    for (size_t i = 0; i < count; i++) {
        struct append *append = &appends[i];
        const struct record *record = &append->record;
        struct queue *queue = append->queue;
        if (UNLIKELY(queue->topic->is_schedule))
            append->tag_code = due_ms(queue, record);
        queue->staged = 0;
        queue_push(queue, &(struct queue_entry){record->log_offset, append->tag_code, record->size_bytes});
        if (at_once)
            queue->settled = record->queue_offset + 1;
        else
            queue_await_settling(queue, record->log_offset + record->size_bytes);
    }
    pthread_mutex_unlock(&store->queues.lock);
    store->counters.appended_records += (int64_t)count;
    store->counters.appended_bytes += end - store->tip.offset;
    store->weight += (int64_t)count * ENTRY_BYTES;
    store->tip.offset = end;
    if (count) {
        store->tip.record_offset = appends[count - 1].record.log_offset;
        store->tip.store_ms = appends[count - 1].record.store_ms;
    }
}

static void schedule_once(_Atomic bool *scheduled, struct chore *chore, int64_t delay_ms)
{
    if (!*scheduled && !atomic_exchange(scheduled, true))
        chore_wake_by(chore, delay_ms ? clock_monotonic_ms() + delay_ms : 0);
}

void append_finish(struct store *store, const struct append *appends, size_t count)
{
    const struct store_config *config = store->config;
    bool prepare_now = writer_wants_preparing(&store->writer), settled = store->settled >= store->tip.offset;
    bool checkpoint_now = store->tip.offset >= store->checkpoint_at || store->weight >= store->checkpoint_at_weight;
    if (checkpoint_now)
        store->checkpoint_at = store->checkpoint_at_weight = INT64_MAX;
    pthread_mutex_unlock(&store->writer.lock);

    schedule_once(&store->flush_scheduled, &store->flusher,
                  config->flush_mode == FLUSH_SYNC ? 0 : config->flush_interval_ms);
    void (*on_growth)(void *) = store->on_growth;
    if (on_growth)
        on_growth(store->growth_context);
    for (size_t i = 0; settled && i < count; i++) {
        if (appends[i].queue->watchers)
            store_notify_watchers(store, appends[i].queue);
    }
    schedule_once(&store->checkpoint_scheduled, &store->checkpointer, config->checkpoint_interval_ms);
    if (checkpoint_now)
        chore_wake_by(&store->checkpointer, 0);
    if (prepare_now)
        chore_wake_by(&store->preparer, 0);
}

bool append_must_wait_for_checkpoint(const struct store *store)
{
    return store->weight - store->filed_weight > WEIGHT_MAX;
}

void append_explain_failure(struct store *store, struct error *err)
{
    if (disk_error_is_lost_write(err)) {
        store_fail(store, err);
    } else {
        store_refuse(store, REFUSAL_NO_ROOM,
                     disk_error_is_no_space(err) ? "the disk of %s is full (%s)"
                                                 : "cannot write to the disk of %s (%s)",
                     store->log.dir, err->text);
        chore_wake_by(&store->cleaner, 0);
    }
    if (store_check_writable(store, err))
        err->kind = ERR_UNAVAILABLE;
}

/* The run of joined appends that starts at `first`: returns where it ends, and adds its size to `*bytes`. */
static size_t measure_run(const struct append *appends, size_t first, size_t count, size_t *bytes)
{
    do
        *bytes += appends[first++].record.size_bytes;
    while (first < count && appends[first].joins_previous);
    return first;
}

static bool write_batch(struct store *store, struct append *appends, size_t count, size_t bytes, struct error *err)
{
    bool seal = store->config->record_crc;
    int64_t now_ms = clock_wall_ms(), offset = store->log.written;
    if (UNLIKELY(seal && store->log.sealed.from == INT64_MAX))
        store->log.sealed.from = offset;
    uint8_t *start = writer_begin(&store->writer, bytes), *next = start;
    for (struct append *append = appends; append < appends + count; append++) {
        append->record.queue_offset = append->queue->next + append->queue->staged++;
        append->record.log_offset = offset + (next - start);
        append->record.store_ms = now_ms;
        next = seal_encode(&append->record, append->has_old_seal, seal, next);
    }
    if (!writer_commit(&store->writer, (struct slice){start, bytes}, err)) {
        for (size_t i = 0; i < count; i++)
            appends[i].queue->staged = 0;
        return false;
    }
    append_publish(store, appends, count, offset + (int64_t)bytes, 0);
    return true;
}

/* Stores the first run, of `bytes` and `*done` appends, and as many more as fit beside it. */
static enum store_status append_locked(struct store *store, struct append *appends, size_t count, size_t bytes,
                                       size_t *done, struct error *err)
{
    struct log_writer *writer = &store->writer;
    if (UNLIKELY(append_must_wait_for_checkpoint(store)))
        return STORE_WOULD_BLOCK;
    if (UNLIKELY(writer_must_roll(writer, bytes))) {
        enum store_status status = writer_roll(writer, bytes, err);
        if (status != STORE_DONE)
            return status;
        append_publish(store, NULL, 0, segment_end(&store->log, store->log.written), 0);
    }
    size_t room = (size_t)writer_room(writer);
    if (bytes > room)
        return STORE_WOULD_BLOCK;
    for (size_t more = bytes; *done < count; bytes = more) {
        size_t end = measure_run(appends, *done, count, &more);
        if (more > MIN(room, BATCH_BYTES_MAX))
            break;
        *done = end;
    }
    return write_batch(store, appends, *done, bytes, err) ? STORE_DONE : STORE_FAILED;
}

static bool check_backlog(const struct store *store, struct error *err)
{
    int64_t written = store->log.written, bytes = written - store->settled;
    return bytes < UNSETTLED_BYTES_MAX ||
           error_set(err, ERR_UNAVAILABLE, "%" PRId64 " bytes are waiting for the disk or a slave", bytes);
}

static enum store_status append_some(struct store *store, struct append *appends, size_t count, enum store_wait wait,
                                     size_t *stored, struct error *err)
{
    size_t bytes = 0, done = measure_run(appends, 0, count, &bytes);
    if (!check_fits_file(store, bytes, err) || !store_check_writable(store, err) || !check_backlog(store, err))
        return STORE_FAILED;
    pthread_mutex_lock(&store->writer.lock);
    enum store_status status = append_locked(store, appends, count, bytes, &done, err);
    done = status == STORE_DONE ? done : 0;
    append_finish(store, appends, done);
    *stored += done;
    if (status == STORE_FAILED)
        append_explain_failure(store, err);
    if (status == STORE_WOULD_BLOCK && wait == STORE_WAIT)
        return store_wait_for_room(store, bytes, err) ? STORE_DONE : STORE_FAILED;
    return status;
}

enum store_status store_append(struct store *store, struct append *appends, size_t count, enum store_wait wait,
                               size_t *stored, struct error *err)
{
    size_t legal = 0;
    for (; legal < count && check_properties(store, &appends[legal].record, err); legal++)
        prepare(store, &appends[legal]);
    while (legal > 0 && legal < count && appends[legal].joins_previous)
        legal--;
    struct error later;
    for (*stored = 0; *stored < legal;) {
        enum store_status status = append_some(store, appends + *stored, legal - *stored, wait, stored, &later);
        if (status == STORE_FAILED)
            *err = later;
        if (status != STORE_DONE)
            return status;
    }
    return legal == count ? STORE_DONE : STORE_FAILED;
}

bool store_wait_for_room(struct store *store, size_t bytes, struct error *err)
{
    if (!store_check_writable(store, err))
        return false;
    /* The caller may not have counted the seals. */
    bytes = MIN(bytes + bytes / 4 + SEAL_BYTES, (size_t)store->log.file_bytes - BLANK_BYTES);
    bool filed = true;
    if (append_must_wait_for_checkpoint(store)) {
        pthread_mutex_lock(&store->maintenance_lock);
        filed = !append_must_wait_for_checkpoint(store) || store_checkpoint_locked(store, err);
        pthread_mutex_unlock(&store->maintenance_lock);
    }
    if (filed && writer_prepare(&store->writer, bytes, false, err))
        return true;
    append_explain_failure(store, err);
    return false;
}

bool append_make_way(struct store *store, const struct append *append, bool sealed, struct error *err)
{
    const struct record *record = &append->record;
    struct queue *queue = append->queue;
    int64_t lost = record->queue_offset - queue->next;
    bool is_empty = queue->min == queue->next;
    if (!is_empty && lost > 0 &&
        lost <= MIN((record->log_offset - queue->last_log_offset) / RECORD_BYTES_MIN, LOST_ENTRIES_MAX)) {
        pthread_mutex_lock(&store->writer.lock);
        pthread_mutex_lock(&store->queues.lock);
        while (queue->next < record->queue_offset)
            queue_push(queue, &(struct queue_entry){.log_offset = record->log_offset, .size_bytes = ENTRY_SIZE_BLANK});
        pthread_mutex_unlock(&store->queues.lock);
        pthread_mutex_unlock(&store->writer.lock);
        return true;
    }
    /* Offset 0 is a topic that was deleted and made again. Any other jump needs a checksum that covers it. */
    if (!is_empty && !sealed && record->queue_offset != 0)
        return error_set(err, ERR_DAMAGED, "it claims offset %" PRId64 " of queue %s/%" PRId32 ", which is at %" PRId64,
                         record->queue_offset, queue->topic->text, queue->id, queue->next);
    pthread_mutex_lock(&store->maintenance_lock);
    store->state_is_stale |= queue->next > 0;
    bool restarted = queue_restart(queue, record->queue_offset, err);
    pthread_mutex_unlock(&store->maintenance_lock);
    return restarted;
}
