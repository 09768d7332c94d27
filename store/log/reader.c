#include "store/log/reader.h"

#include <inttypes.h>
#include <sys/mman.h>
#include <unistd.h>

#include "store/log/seal.h"

enum {
    PROBE_PAGES_MAX = 4096,
    /* Asking about this many bytes costs as much as copying one. */
    PROBE_RATIO_MAX = 128,
    READ_AHEAD_RATIO_MAX = 32,
    COLD_CHUNK_BYTES = 2 * MIB,
    PREFETCH_BYTES_MAX = 2 * KIB,
};

static bool known_resident(const struct log_reader *reader, int64_t offset, size_t bytes)
{
    /* Dirty pages cannot be evicted. */
    return (offset >= reader->resident_from && offset + (int64_t)bytes <= reader->resident_to) ||
           offset >= atomic_load_explicit(&reader->log->flushed, memory_order_relaxed);
}

static void probe(struct log_reader *reader, int64_t from, int64_t to)
{
    const struct segment *segment = reader->segment;
    int64_t page_bytes = getpagesize(), start = round_down(from - segment->base, page_bytes);
    int64_t bytes = MIN(to - segment->base - start, PROBE_PAGES_MAX * page_bytes), pages = 0;
    unsigned char present[PROBE_PAGES_MAX];
    if (mincore(segment->map + start, (size_t)bytes, present) == 0) {
        while (pages * page_bytes < bytes && (present[pages] & 1))
            pages++;
    }
    reader->resident_from = segment->base + start;
    reader->resident_to = reader->resident_from + MIN(bytes, pages * page_bytes);
}

static void evict_chunk(struct commit_log *log, int64_t offset)
{
    struct segment *segment;
    struct error err;
    if (segment_acquire(log, offset, STORE_WAIT, &segment, &err) != STORE_DONE)
        return;
    int64_t position = offset - segment->base, bytes = MIN(COLD_CHUNK_BYTES, log->file_bytes - position);
    madvise(segment->map + position, (size_t)bytes, MADV_DONTNEED);
    posix_fadvise(segment->file.fd, position, bytes, POSIX_FADV_DONTNEED);
    segment_release(log, segment);
}

/* Each chunk that a cold read brings in pushes out the oldest such chunk, instead of the log's hot tail. */
static void account_cold_chunk(struct commit_log *log, int64_t chunk)
{
    int64_t oldest = -1;
    pthread_mutex_lock(&log->lock);
    bool known = false;
    for (size_t i = 0; i < MIN(log->cold_count, COLD_CHUNKS_MAX); i++)
        known |= log->cold_chunks[i] == chunk;
    if (!known) {
        int64_t *place = &log->cold_chunks[log->cold_count % COLD_CHUNKS_MAX];
        oldest = log->cold_count++ >= COLD_CHUNKS_MAX ? *place : -1;
        *place = chunk;
    }
    pthread_mutex_unlock(&log->lock);
    if (oldest >= 0 && oldest + COLD_CHUNK_BYTES <= log->flushed)
        evict_chunk(log, oldest);
}

static bool read_cold(struct log_reader *reader, int64_t offset, size_t bytes, bool read_ahead, uint8_t *out,
                      struct error *err)
{
    const struct segment *segment = reader->segment;
    int64_t position = offset - segment->base, end = position + (int64_t)bytes;
    if (read_ahead) {
        end = MIN(round_up(end + COLD_CHUNK_BYTES / 2, COLD_CHUNK_BYTES), reader->log->file_bytes);
        posix_fadvise(segment->file.fd, position, end - position, POSIX_FADV_WILLNEED);
    }
    for (int64_t chunk = round_down(position, COLD_CHUNK_BYTES); chunk < end; chunk += COLD_CHUNK_BYTES)
        account_cold_chunk(reader->log, segment->base + chunk);
    return disk_read(&segment->file, position, out, bytes, err);
}

enum store_status log_read(struct log_reader *reader, int64_t offset, size_t bytes, enum store_wait wait, uint8_t *out,
                           struct error *err)
{
    struct commit_log *log = reader->log;
    if (!reader->segment || (uint64_t)(offset - reader->segment->base) >= (uint64_t)log->file_bytes) {
        log_reader_close(reader);
        enum store_status status = segment_acquire(log, offset, wait, &reader->segment, err);
        if (status != STORE_DONE)
            return status;
    }
    const struct segment *segment = reader->segment;
    int64_t position = offset - segment->base, end = offset + (int64_t)bytes;
    ASSERT(position + (int64_t)bytes <= log->file_bytes);
    if (!known_resident(reader, offset, bytes)) {
        int64_t span = reader->planned_end - offset;
        bool dense = reader->planned_end > end && span <= reader->planned_bytes * PROBE_RATIO_MAX;
        if (!dense && wait == STORE_NO_WAIT && disk_read_cached(&segment->file, position, out, bytes))
            return STORE_DONE;
        probe(reader, offset, dense ? MIN(reader->planned_end, segment->base + log->file_bytes) : end);
        if (!known_resident(reader, offset, bytes)) {
            if (wait == STORE_NO_WAIT)
                return STORE_WOULD_BLOCK;
            bool read_ahead = dense && span <= reader->planned_bytes * READ_AHEAD_RATIO_MAX;
            return read_cold(reader, offset, bytes, read_ahead, out, err) ? STORE_DONE : STORE_FAILED;
        }
    }
    memcpy(out, segment->map + position, bytes);
    return STORE_DONE;
}

static bool is_in_segment(const struct log_reader *reader, int64_t offset, size_t bytes)
{
    const struct segment *segment = reader->segment;
    return segment && offset >= segment->base && offset - segment->base + (int64_t)bytes <= reader->log->file_bytes;
}

const uint8_t *log_view(const struct log_reader *reader, int64_t offset, size_t bytes)
{
    if (!is_in_segment(reader, offset, bytes) || !known_resident(reader, offset, bytes))
        return NULL;
    return reader->segment->map + (offset - reader->segment->base);
}

void log_prefetch(const struct log_reader *reader, int64_t offset, size_t bytes)
{
    const struct segment *segment = reader->segment;
    if (!is_in_segment(reader, offset, bytes))
        return;
    int64_t position = offset - segment->base, end = position + (int64_t)MIN(bytes, PREFETCH_BYTES_MAX);
    for (position = round_down(position, CACHE_LINE_BYTES); position < end; position += CACHE_LINE_BYTES)
        __builtin_prefetch(segment->map + position);
}

void log_reader_close(struct log_reader *reader)
{
    segment_release(reader->log, reader->segment);
    reader->segment = NULL;
    reader->resident_from = reader->resident_to = 0;
}

bool log_peek(struct commit_log *log, int64_t offset, uint8_t *out, size_t bytes, struct error *err)
{
    memset(out, 0, bytes);
    struct segment *segment;
    if (offset < 0)
        return true;
    if (segment_acquire(log, offset, STORE_WAIT, &segment, err) != STORE_DONE)
        return err->kind == ERR_NOT_FOUND;
    bool read = disk_read(&segment->file, offset - segment->base, out, bytes, err);
    segment_release(log, segment);
    return read;
}

bool log_read_record(struct commit_log *log, int64_t offset, struct buffer *out, struct record *record,
                     struct error *err)
{
    uint8_t head[RECORD_FRONT_BYTES];
    if (offset < log->min || offset >= log->written)
        return error_set(err, ERR_DAMAGED, "log offset %" PRId64 " is outside the log", offset);
    if (!log_peek(log, offset, head, sizeof head, err))
        return false;
    int64_t file_end = segment_end(log, offset);
    size_t bytes = load_be32(head);
    if (log_item_classify((struct slice){head, sizeof head}, offset, file_end - offset) != ITEM_RECORD ||
        offset + (int64_t)bytes > log->written)
        return error_set(err, ERR_DAMAGED, "no record starts at log offset %" PRId64, offset);
    uint8_t *room = buffer_reserve(out, bytes);
    if (!room)
        return error_no_memory(err);
    bool sealed, required = seal_is_required(&log->sealed, offset);
    if (!log_peek(log, offset, room, bytes, err) ||
        !seal_check((struct slice){room, bytes}, offset, required, record, &sealed, err))
        return false;
    buffer_commit(out, room + bytes);
    return true;
}
