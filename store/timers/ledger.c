#include "store/timers/ledger.h"

#include <inttypes.h>

#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/message/names.h"
#include "common/system/file.h"
#include "common/system/log.h"

/* The file: magic, version, CRC of all that follows, Java stamp, the three numbers of the progress, the set. */
#define MAGIC SLICE("rmqtimer")

enum {
    VERSION = 1,
    VERSION_AT = 8,
    CRC_AT = 12,
    STAMP_AT = 16,
    PROGRESS_AT = 20,
    HEADER_BYTES = 44,
    FILE_BYTES_MAX = 1024 * MIB,
    SCAN_BYTES = 256 * KIB
};

static bool path_of(const char *root_dir, char path[static PATH_MAX], struct error *err)
{
    return file_path(path, err, "%s/timers/pending", root_dir);
}

static bool decode(struct slice content, struct ledger *ledger, struct error *err)
{
    if (content.len < HEADER_BYTES || !slice_starts_with(content, MAGIC) ||
        load_be32(content.data + CRC_AT) != crc32_extend(0, slice_skip(content, STAMP_AT)))
        return error_set(err, ERR_DAMAGED, "it fails its checksum");
    if (load_be32(content.data + VERSION_AT) != VERSION)
        return error_set(err, ERR_UNSUPPORTED, "it has version %" PRIu32 ", which needs a newer broker",
                         load_be32(content.data + VERSION_AT));
    if (!offset_set_decode(slice_skip(content, HEADER_BYTES), &ledger->pending))
        return error_set(err, ERR_DAMAGED, "its length is wrong");
    const uint8_t *at = content.data + PROGRESS_AT;
    ledger->progress =
        (struct timer_progress){(int64_t)load_be64(at), (int64_t)load_be64(at + 8), (int64_t)load_be64(at + 16)};
    ledger->java_stamp = load_be32(content.data + STAMP_AT);
    return true;
}

static bool load(struct ledger *ledger, const char *root_dir, struct error *err)
{
    char path[PATH_MAX];
    if (!path_of(root_dir, path, err))
        return false;
    struct buffer content = {0};
    bool ok = file_read(path, FILE_BYTES_MAX, &content, err) && decode(buffer_slice(&content), ledger, err);
    buffer_free(&content);
    if (!ok && err->kind == ERR_DAMAGED)
        log_warn("ignoring %s: %s; no timer is lost, but fired ones may fire again", path, err->text);
    return ok || err->kind == ERR_NOT_FOUND || err->kind == ERR_DAMAGED || error_wrap(err, "read %s", path);
}

static bool save_now(struct ledger *ledger, struct error *err)
{
    struct buffer content = {0};
    ledger_encode(ledger, &content);
    bool ok = ledger_save(ledger->options.root_dir, buffer_slice(&content), err);
    buffer_free(&content);
    return ok;
}

bool ledger_open(struct ledger *ledger, struct store *store, const struct timer_options *options, struct error *err)
{
    *ledger = (struct ledger){.options = *options, .store = store, .cache = due_cache_of(options->root_dir)};
    ledger->queue = store_queue(store_topic(store, TOPIC_TIMER), 0);
    ledger->opened_end = queue_next_offset(ledger->queue);
    if (!load(ledger, options->root_dir, err))
        return false;
    if (MAX(ledger->pending.end, ledger->progress.end_offset) <= ledger->opened_end)
        return true;
    /* Or the new records that get these offsets would count as done. */
    offset_set_cut(&ledger->pending, ledger->opened_end);
    ledger->progress.end_offset = MIN(ledger->progress.end_offset, ledger->opened_end);
    return save_now(ledger, err);
}

void ledger_close(struct ledger *ledger)
{
    offset_set_reset(&ledger->pending, 0);
    due_cache_close(&ledger->cache);
}

/* Records below `end` that the log no longer yields. */
static void write_off(struct ledger *ledger, int64_t end)
{
    struct offset_set *pending = &ledger->pending;
    int64_t lost = 0;
    for (int64_t offset = ledger->scanned; (offset = offset_set_next(pending, offset)) < MIN(end, pending->end);)
        lost += offset_set_remove(pending, offset);
    if (lost > 0)
        log_error("%" PRId64 " pending timers are lost: their records are damaged or were deleted", lost);
    if (pending->count == 0 && end > pending->end)
        offset_set_reset(pending, end);
    offset_set_extend(pending, end, false);
    ledger->scanned = MAX(ledger->scanned, end);
}

static bool read_from_log(struct ledger *ledger, struct buffer *scratch, struct timer *timers, size_t *count,
                          int64_t *end, struct error *err)
{
    struct queue_read read = {.offset = ledger->scanned,
                              .count_max = DUE_CACHE_RUN_MAX,
                              .scan_max = DUE_CACHE_RUN_MAX,
                              .bytes_max = SCAN_BYTES};
    scratch->len = 0;
    if (queue_read(ledger->queue, &read, STORE_WAIT, scratch, err) != STORE_DONE)
        return false;
    int64_t lowest = read.offset;
    for (struct slice rest = buffer_slice(scratch); rest.len > 0;) {
        struct record record;
        if (!record_decode(&rest, &record, err))
            return false;
        if (record.queue_offset < lowest || record.queue_offset >= read.next_offset)
            continue;
        lowest = record.queue_offset + 1;
        timers[(*count)++] = timer_of(record.queue_offset, record.properties, ledger->options.slot_ms);
    }
    due_cache_write(&ledger->cache, timers, *count);
    *end = read.next_offset;
    return true;
}

static bool is_pending(struct ledger *ledger, const struct timer *timer)
{
    if (timer->offset < ledger->pending.end)
        return offset_set_has(&ledger->pending, timer->offset);
    bool is_done = timer->offset < ledger->progress.end_offset &&
                   timer_end_ms(timer, ledger->options.slot_ms) <= ledger->progress.done_ms;
    offset_set_extend(&ledger->pending, timer->offset + 1, !is_done);
    return !is_done;
}

bool ledger_scan(struct ledger *ledger, struct buffer *scratch, struct timer *timers, size_t *count, struct error *err)
{
    *count = 0;
    if (ledger->scanned < queue_min_offset(ledger->queue))
        write_off(ledger, queue_min_offset(ledger->queue));
    ledger->scanned = offset_set_next(&ledger->pending, ledger->scanned);
    if (ledger_is_scanned(ledger))
        return true;

    /* Past the set's end the cache may describe records that a crash took from the log. */
    size_t known = (size_t)(MIN(ledger->pending.end, queue_max_offset(ledger->queue)) - ledger->scanned);
    size_t found = known > 0 ? due_cache_read(&ledger->cache, ledger->scanned, timers, known) : 0;
    int64_t end = ledger->scanned + (int64_t)found;
    if (found == 0 && !read_from_log(ledger, scratch, timers, &found, &end, err))
        return false;
    for (size_t i = 0; i < found; i++) {
        if (timers[i].offset > ledger->scanned)
            write_off(ledger, timers[i].offset);
        ledger->scanned = timers[i].offset + 1;
        if (is_pending(ledger, &timers[i]))
            timers[(*count)++] = timers[i];
    }
    write_off(ledger, end);
    return true;
}

bool ledger_is_scanned(const struct ledger *ledger)
{
    return ledger->scanned >= queue_max_offset(ledger->queue);
}

void ledger_encode(struct ledger *ledger, struct buffer *out)
{
    struct timer_progress *progress = &ledger->progress;
    progress->first_offset = offset_set_trim(&ledger->pending);
    due_cache_drop_below(&ledger->cache, progress->first_offset);

    size_t start = out->len;
    uint8_t *end = put_be32(put_slice(must(buffer_reserve(out, HEADER_BYTES)), MAGIC), VERSION);
    end = put_be32(put_be32(end, 0), ledger->java_stamp);
    end = put_be64(put_be64(end, (uint64_t)progress->first_offset), (uint64_t)progress->end_offset);
    buffer_commit(out, put_be64(end, (uint64_t)progress->done_ms));
    offset_set_encode(&ledger->pending, out);
    put_be32(out->data + start + CRC_AT, crc32_extend(0, slice_skip(buffer_slice(out), start + STAMP_AT)));
}

bool ledger_save(const char *root_dir, struct slice content, struct error *err)
{
    char path[PATH_MAX];
    return path_of(root_dir, path, err) && file_make_parent(path, err) &&
           file_replace(path, content, FILE_NO_BACKUP, err);
}

bool ledger_read_progress(const char *root_dir, struct timer_progress *out, struct error *err)
{
    struct ledger ledger = {.cache = due_cache_of(root_dir)};
    bool ok = load(&ledger, root_dir, err);
    *out = ledger.progress;
    ledger_close(&ledger);
    return ok;
}

bool ledger_take_progress(const char *root_dir, const struct timer_progress *progress, uint32_t java_stamp,
                          struct error *err)
{
    struct ledger ledger = {
        .options.root_dir = root_dir, .progress = *progress, .java_stamp = java_stamp, .cache = due_cache_of(root_dir)};
    due_cache_drop_below(&ledger.cache, INT64_MAX);
    offset_set_reset(&ledger.pending, progress->first_offset);
    bool ok = save_now(&ledger, err);
    ledger_close(&ledger);
    return ok;
}
