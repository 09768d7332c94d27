#include "store/log/writer.h"

#include <sys/mman.h>

#include "common/base/memory.h"
#include "common/system/clock.h"
#include "store/log/seal.h"

enum {
    RESERVE_CALM_BYTES = 16 * MIB,
    RESERVE_FAST_BYTES = 128 * MIB,
    RESERVE_LEAST_BYTES = 64 * KIB,
    FAST_BYTES_PER_MS = 16 * KIB,

    HUGE_PAGE_BYTES = 2 * MIB,
    WINDOW_BYTES = 8 * MIB,
    PREFAULT_STALL_MS = 100,

    /* A sync of blocks that were written before commits no journal, and takes under half the time. Writing them twice
     * pays only while syncs are small. Small writes make small folios, which are cheaper to sync. */
    ZEROED_AHEAD_BYTES = MIB,
    ZEROING_WRITE_BYTES = 16 * KIB,
    SMALL_FLUSH_BYTES = 64 * KIB,
};

void writer_init(struct log_writer *writer, struct commit_log *log, bool flushes_often)
{
    *writer = (struct log_writer){.log = log,
                                  .flushes_often = flushes_often,
                                  .lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP,
                                  .zeroing_from = INT64_MAX,
                                  .prepare_lock = PTHREAD_MUTEX_INITIALIZER};
}

void writer_reset(struct log_writer *writer)
{
    segment_release(writer->log, writer->head);
    segment_release(writer->log, writer->next);
    writer->head = writer->next = NULL;
    writer->next_is_lost = false;
    writer->reserved_to = writer->window_from = writer->window_to = writer->zeroed_to = writer->prepare_at = 0;
    buffer_free(&writer->staging);
}

/* While the kernel holds back the thread that prefaults, it would hold back a pwrite as well. */
static int64_t ready_to(const struct log_writer *writer)
{
    int64_t started_ms = writer->prefault_started_ms;
    bool stalled = started_ms && clock_monotonic_ms() - started_ms > PREFAULT_STALL_MS;
    return MIN(stalled ? writer->window_to : writer->reserved_to, writer->zeroing_from);
}

int64_t writer_room(const struct log_writer *writer)
{
    int64_t written = writer->log->written, file_end = segment_end(writer->log, written), ready = ready_to(writer);
    return MAX(0, MIN(ready, file_end) - BLANK_BYTES - written);
}

bool writer_must_roll(const struct log_writer *writer, size_t bytes)
{
    int64_t written = writer->log->written;
    return written + (int64_t)bytes + BLANK_BYTES > segment_end(writer->log, written);
}

enum store_status writer_roll(struct log_writer *writer, size_t bytes, struct error *err)
{
    int64_t written = writer->log->written, file_end = segment_end(writer->log, written);
    if (ready_to(writer) < file_end + (int64_t)bytes + BLANK_BYTES)
        return STORE_WOULD_BLOCK;
    /* A Java broker started on this store by mistake deletes the empty file before it notices the lock. */
    writer->next_is_lost = !disk_is_linked(&writer->next->file);
    if (writer->next_is_lost)
        return STORE_WOULD_BLOCK;
    uint8_t blank[BLANK_BYTES];
    put_be32(put_be32(blank, (uint32_t)(file_end - written)), BLANK_MAGIC);
    if (!writer_copy(writer, (struct slice){blank, sizeof blank}, err))
        return STORE_FAILED;
    segment_release(writer->log, writer->head);
    writer->head = writer->next;
    writer->next = NULL;
    writer->prepare_at = 0;
    return STORE_DONE;
}

static uint8_t *place_in_window(const struct log_writer *writer, size_t bytes)
{
    int64_t written = writer->log->written;
    bool inside = written >= writer->window_from && written + (int64_t)bytes <= writer->window_to;
    return inside ? writer->head->map + (written - writer->head->base) : NULL;
}

uint8_t *writer_begin(struct log_writer *writer, size_t bytes)
{
    uint8_t *place = place_in_window(writer, bytes);
    return place ? place : must(buffer_reserve(&writer->staging, bytes));
}

bool writer_commit(struct log_writer *writer, struct slice bytes, struct error *err)
{
    return bytes.data != writer->staging.data || writer_copy(writer, bytes, err);
}

bool writer_copy(struct log_writer *writer, struct slice bytes, struct error *err)
{
    uint8_t *place = place_in_window(writer, bytes.len);
    if (place) {
        put_slice(place, bytes);
        return true;
    }
    const struct disk_file *file = &writer->head->file;
    int64_t position = writer->log->written - writer->head->base;
    if (disk_write(file, position, bytes, err))
        return true;
    /* Whole records may have arrived before the failure, and recovery would take them for stored. */
    struct error erasing;
    if (!disk_erase(file, position, position + (int64_t)bytes.len, &erasing) || !disk_sync(file, &erasing))
        err->kind = ERR_INTERRUPTED;
    return false;
}

bool writer_wants_preparing(struct log_writer *writer)
{
    if (writer->log->written < writer->prepare_at)
        return false;
    writer->prepare_at = writer->log->written + (writer->flushes_often ? ZEROED_AHEAD_BYTES / 2 : HUGE_PAGE_BYTES);
    return true;
}

static bool replace_lost_file(struct log_writer *writer, struct error *err)
{
    pthread_mutex_lock(&writer->lock);
    struct segment *lost = writer->next_is_lost ? writer->next : NULL;
    int64_t base = lost ? lost->base : 0;
    if (lost) {
        writer->next = NULL;
        writer->next_is_lost = false;
        writer->reserved_to = base;
        writer->window_to = writer->zeroed_to = 0;
    }
    pthread_mutex_unlock(&writer->lock);
    segment_release(writer->log, lost);
    return !lost || segment_remove(writer->log, base, err);
}

/* Only the holder of prepare_lock changes reserved_to, and appends never pass it. */
static bool reserve_to(struct log_writer *writer, int64_t to, struct error *err)
{
    struct commit_log *log = writer->log;
    for (int64_t from = MAX(writer->reserved_to, log->written); from < to; from = writer->reserved_to) {
        struct segment *segment;
        if (!segment_create(log, segment_base(log, from), &segment, err))
            return false;
        int64_t end = MIN(to, segment->base + log->file_bytes);
        bool reserved = disk_reserve(&segment->file, from - segment->base, end - segment->base, err);
        if (reserved) {
            pthread_mutex_lock(&writer->lock);
            struct segment **place = segment->base > log->written ? &writer->next : &writer->head, *same = *place;
            *place = segment;
            segment = same;
            writer->reserved_to = end;
            pthread_mutex_unlock(&writer->lock);
        }
        segment_release(log, segment);
        if (!reserved)
            return false;
    }
    return true;
}

static bool reserve(struct log_writer *writer, size_t bytes, int64_t ahead_bytes, struct error *err)
{
    struct commit_log *log = writer->log;
    int64_t written = log->written, file_end = segment_end(log, written), limit = file_end + log->file_bytes;
    int64_t needed = written + (int64_t)bytes + BLANK_BYTES;
    if (needed > file_end)
        needed += file_end - written;
    if (writer->reserved_to >= MIN(limit, MAX(needed, written + ahead_bytes / 2)))
        return true;
    if (reserve_to(writer, MIN(limit, round_up(needed + ahead_bytes, RESERVE_LEAST_BYTES)), err))
        return true;
    return !disk_error_is_lost_write(err) && reserve_to(writer, MIN(limit, round_up(needed, RESERVE_LEAST_BYTES)), err);
}

static struct segment *held_segment(const struct log_writer *writer, int64_t offset)
{
    return offset < writer->head->base + writer->log->file_bytes ? writer->head : writer->next;
}

/* Faults in one more huge page of the window. False when there is nothing more to do. */
static bool extend_window(struct log_writer *writer)
{
    struct commit_log *log = writer->log;
    pthread_mutex_lock(&writer->lock);
    int64_t written = log->written, base = segment_base(log, written);
    if (writer->window_to < written) {
        int64_t start = base + MIN(log->file_bytes, round_up(written - base, HUGE_PAGE_BYTES));
        writer->window_from = writer->window_to = start;
    }
    int64_t from = writer->window_to, to = MIN(from + HUGE_PAGE_BYTES, segment_end(log, from));
    struct segment *segment =
        from < written + WINDOW_BYTES && to <= writer->reserved_to ? held_segment(writer, from) : NULL;
    uint8_t *start = segment ? segment->map + (from - segment->base) : NULL;
    pthread_mutex_unlock(&writer->lock);

    /* Acquired anew, since the writer may roll past the file meanwhile. */
    struct error err;
    if (!segment || segment_acquire(log, from, STORE_NO_WAIT, &segment, &err) != STORE_DONE)
        return false;
    writer->prefault_started_ms = clock_monotonic_ms();
    bool ready =
        start == segment->map + (from - segment->base) && madvise(start, (size_t)(to - from), MADV_POPULATE_WRITE) == 0;
    writer->prefault_started_ms = 0;
    segment_release(log, segment);

    pthread_mutex_lock(&writer->lock);
    ready = ready && writer->window_to == from;
    if (ready)
        writer->window_to = to;
    pthread_mutex_unlock(&writer->lock);
    return ready;
}

static void write_zeros_ahead(struct log_writer *writer)
{
    static const uint8_t zeros[ZEROING_WRITE_BYTES];
    struct commit_log *log = writer->log;
    pthread_mutex_lock(&writer->lock);
    int64_t written = log->written;
    int64_t from = MAX(writer->zeroed_to, round_up(written + ZEROING_WRITE_BYTES, ZEROING_WRITE_BYTES));
    int64_t to = MIN(round_down(written + ZEROED_AHEAD_BYTES, ZEROING_WRITE_BYTES), writer->reserved_to);
    to = MIN(to, segment_end(log, from));
    const struct segment *segment = from < to ? held_segment(writer, from) : NULL;
    writer->zeroing_from = segment ? from : INT64_MAX; /* This also keeps the writer from rolling past the file. */
    pthread_mutex_unlock(&writer->lock);
    if (!segment)
        return;
    struct error err;
    for (bool written_so_far = true; written_so_far && from < to; from += ZEROING_WRITE_BYTES) {
        struct slice part = {zeros, (size_t)MIN(to - from, ZEROING_WRITE_BYTES)};
        written_so_far = disk_write(&segment->file, from - segment->base, part, &err);
    }
    pthread_mutex_lock(&writer->lock);
    writer->zeroed_to = to;
    writer->zeroing_from = INT64_MAX;
    pthread_mutex_unlock(&writer->lock);
}

static bool stream_is_fast(struct log_writer *writer)
{
    int64_t now_ms = clock_monotonic_ms(), written = writer->log->written;
    int64_t bytes = written - writer->prepared_offset, elapsed_ms = now_ms - writer->prepared_ms;
    writer->prepared_offset = written;
    writer->prepared_ms = now_ms;
    return bytes > 0 && bytes >= elapsed_ms * FAST_BYTES_PER_MS;
}

bool writer_prepare(struct log_writer *writer, size_t bytes, bool ahead, struct error *err)
{
    pthread_mutex_lock(&writer->prepare_lock);
    bool fast = ahead && stream_is_fast(writer);
    bool reserved =
        replace_lost_file(writer, err) && reserve(writer, bytes, fast ? RESERVE_FAST_BYTES : RESERVE_CALM_BYTES, err);
    if (reserved && ahead && writer->flushes_often && writer->last_flush_bytes < SMALL_FLUSH_BYTES)
        write_zeros_ahead(writer);
    if (reserved && fast && !writer->flushes_often && writer->may_map) {
        for (int pages = 0; pages < 2 * WINDOW_BYTES / HUGE_PAGE_BYTES && extend_window(writer);)
            pages++;
    }
    pthread_mutex_unlock(&writer->prepare_lock);
    return reserved;
}

bool writer_sync(struct log_writer *writer, int64_t to, struct error *err)
{
    int64_t from = writer->log->flushed, previous_bytes = atomic_exchange(&writer->last_flush_bytes, to - from);
    if (!writer->flushes_often && to - from + previous_bytes < HUGE_PAGE_BYTES) {
        /* One byte stored through the mapping costs a whole huge page at each flush. */
        pthread_mutex_lock(&writer->lock);
        writer->window_to = 0;
        pthread_mutex_unlock(&writer->lock);
    }
    return segments_sync(writer->log, from, to, !writer->flushes_often, err);
}

void writer_write_back(struct log_writer *writer)
{
    struct commit_log *log = writer->log;
    int64_t flushed = log->flushed, written = log->written, base = segment_base(log, written);
    int64_t to = base + round_down(written - base, HUGE_PAGE_BYTES);
    int64_t from = writer->written_back_to > to ? flushed : MAX(writer->written_back_to, flushed); /* After a cut. */
    struct error err;
    for (struct segment *segment; from < to && segment_acquire(log, from, STORE_NO_WAIT, &segment, &err) == STORE_DONE;
         from = segment_end(log, from)) {
        disk_start_writing(&segment->file, from - segment->base, MIN(to - segment->base, log->file_bytes));
        segment_release(log, segment);
    }
    writer->written_back_to = to;
}

void writer_rest(struct log_writer *writer)
{
    pthread_mutex_lock(&writer->lock);
    buffer_free(&writer->staging);
    pthread_mutex_unlock(&writer->lock);
}
