#include "store/stats.h"

#include "common/system/clock.h"
#include "store/log/scan.h"
#include "store/parts.h"

int64_t store_bytes(struct store *store)
{
    struct log_marks marks = store_marks(store);
    int64_t bytes = marks.written - marks.min;
    for (const struct queue *queue = NULL; (queue = queue_set_next(&store->queues, queue));)
        bytes += (queue->next - round_down(queue->min, store->queues.file_entries)) * ENTRY_BYTES;
    pthread_mutex_lock(&store->index.lock);
    for (size_t i = 0; i < store->index.count; i++) {
        int64_t count = store->index.files[i].header.count;
        bytes += count * INDEX_ENTRY_BYTES + MIN(count * DISK_PAGE_BYTES, store->index.shape.slots * INT64_C(4));
    }
    pthread_mutex_unlock(&store->index.lock);
    return bytes;
}

static int64_t earliest_store_ms(struct store *store, const struct log_marks *marks)
{
    struct log_scan scan = {.log = &store->log, .offset = marks->min, .limit = marks->written};
    struct record record;
    struct error err;
    bool sealed;
    enum scan_result result = scan_next(&scan, &record, &sealed, &err);
    if (result == SCAN_BROKEN && scan_skip_damage(&scan, MIN(scan.limit, scan.offset + 8 * MIB), &err))
        result = scan_next(&scan, &record, &sealed, &err);
    scan_close(&scan);
    return result == SCAN_RECORD ? record.store_ms : 0;
}

static struct disk_space space_or_zeros(const char *path)
{
    struct disk_space space;
    struct error err;
    return disk_measure(path, &space, &err) ? space : (struct disk_space){0};
}

struct store_stats store_stats(struct store *store)
{
    const struct store_counters *counters = &store->counters;
    struct disk_space log_disk = space_or_zeros(store->log.dir), root_disk = space_or_zeros(store->config->root_dir);
    int64_t flush_started_ms = counters->flush_started_ms;
    struct store_stats stats = {
        .marks = store_marks(store),
        .checkpoint_offset = store->saved_offset,
        .store_bytes = store_bytes(store),
        .queue_count = (int64_t)store->queues.queue_count,
        .log_disk_used_bytes = log_disk.used_bytes,
        .log_disk_free_bytes = log_disk.free_bytes,
        .root_disk_used_bytes = root_disk.used_bytes,
        .root_disk_free_bytes = root_disk.free_bytes,
        .log_dir = store->log.dir,
        .last_flush_us = counters->last_flush_us,
        .flushing_for_ms = flush_started_ms ? clock_monotonic_ms() - flush_started_ms : 0,
        .appended_records = counters->appended_records,
        .appended_bytes = counters->appended_bytes,
        .flushes = counters->flushes,
        .damaged_records = counters->damaged_records,
        .repaired_entries = counters->repaired_entries,
        .rebuilt_queues = counters->rebuilt_queues,
        .torn_ends = counters->torn_ends,
        .expired_files = counters->expired_files,
        .forced_files = counters->forced_files,
        .forced_bytes = counters->forced_bytes,
    };
    stats.earliest_store_ms = earliest_store_ms(store, &stats.marks);
    pthread_mutex_lock(&store->writer.lock);
    stats.latest_store_ms = store->tip.store_ms;
    pthread_mutex_unlock(&store->writer.lock);
    return stats;
}
