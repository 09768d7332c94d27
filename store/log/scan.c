#include "store/log/scan.h"

#include <inttypes.h>

#include "common/base/memory.h"
#include "common/message/names.h"
#include "store/log/seal.h"

enum {
    CHUNK_BYTES_MIN = 4 * KIB,
    CHUNK_BYTES_MAX = 256 * KIB, /* Stays in the CPU's cache between the copy and the checksum. */
    READ_AHEAD_BYTES = 4 * MIB,
};

static bool load_chunk(struct log_scan *scan, size_t bytes, struct error *err)
{
    struct commit_log *log = scan->log;
    struct segment *segment;
    if (segment_acquire(log, scan->offset, STORE_WAIT, &segment, err) != STORE_DONE)
        return false;
    int64_t position = scan->offset - segment->base;
    scan->chunk_bytes = MIN(MAX(scan->chunk_bytes * 2, CHUNK_BYTES_MIN), CHUNK_BYTES_MAX);
    bytes = MIN(MAX(bytes, scan->chunk_bytes), (size_t)(log->file_bytes - position));
    if (scan->chunk_bytes == CHUNK_BYTES_MAX && scan->offset / MIB != scan->chunk_offset / MIB)
        posix_fadvise(segment->file.fd, position, READ_AHEAD_BYTES, POSIX_FADV_WILLNEED);
    scan->chunk.len = 0;
    bool read = disk_read(&segment->file, position, must(buffer_reserve(&scan->chunk, bytes)), bytes, err);
    scan->chunk.len = read ? bytes : 0;
    scan->chunk_offset = scan->offset;
    segment_release(log, segment);
    return read;
}

/* At least `bytes` from the scan's offset on, or all that its file has left. */
static bool look(struct log_scan *scan, size_t bytes, struct slice *out, struct error *err)
{
    int64_t end = MIN(scan->offset + (int64_t)bytes, segment_end(scan->log, scan->offset));
    if ((scan->offset < scan->chunk_offset || end > scan->chunk_offset + (int64_t)scan->chunk.len) &&
        !load_chunk(scan, bytes, err))
        return false;
    *out = slice_skip(buffer_slice(&scan->chunk), (size_t)(scan->offset - scan->chunk_offset));
    return true;
}

bool record_check_address(const struct record *record, struct error *err)
{
    if (!topic_name_check(record->topic, err)) {
        err->kind = ERR_DAMAGED;
        return false;
    }
    if (record->queue_id < 0 || record->queue_id >= QUEUE_ID_LIMIT)
        return error_set(err, ERR_DAMAGED, "queue id %" PRId32 " is out of range", record->queue_id);
    if (record->queue_offset < 0 || record->queue_offset > INT64_MAX / 1024)
        return error_set(err, ERR_DAMAGED, "queue offset %" PRId64 " is out of range", record->queue_offset);
    return true;
}

enum scan_result scan_next(struct log_scan *scan, struct record *record, bool *sealed, struct error *err)
{
    for (; scan->offset < scan->limit; scan->offset = segment_end(scan->log, scan->offset)) {
        struct slice raw;
        if (!look(scan, RECORD_FRONT_BYTES, &raw, err))
            return err->kind == ERR_NOT_FOUND ? SCAN_BROKEN : SCAN_FAILED;
        enum log_item item = log_item_classify(raw, scan->offset, segment_end(scan->log, scan->offset) - scan->offset);
        if (item == ITEM_BLANK)
            continue;
        if (item == ITEM_UNKNOWN) {
            error_format(err, ERR_DAMAGED, 0, "no record starts there");
            return SCAN_BROKEN;
        }
        size_t bytes = load_be32(raw.data);
        if (!look(scan, bytes, &raw, err))
            return SCAN_FAILED;
        raw.len = bytes;
        if (!seal_check(raw, scan->offset, seal_is_required(&scan->log->sealed, scan->offset), record, sealed, err) ||
            !record_check_address(record, err))
            return SCAN_BROKEN;
        scan->offset += (int64_t)bytes;
        return SCAN_RECORD;
    }
    return SCAN_END;
}

/* A record whose lengths add up is passed whole, so that nothing in its body is taken for a record. */
static bool step_off_damage(struct log_scan *scan, struct error *err)
{
    struct slice raw;
    struct record record;
    int64_t room_bytes = segment_end(scan->log, scan->offset) - scan->offset;
    if (!look(scan, RECORD_FRONT_BYTES, &raw, err))
        return err->kind == ERR_NOT_FOUND;
    bool claims = log_item_classify(raw, scan->offset, room_bytes) == ITEM_RECORD;
    if (claims && !look(scan, load_be32(raw.data), &raw, err))
        return false;
    scan->offset += claims && record_decode(&raw, &record, err) ? record.size_bytes : 1;
    return true;
}

bool scan_skip_damage(struct log_scan *scan, int64_t limit, struct error *err)
{
    if (!step_off_damage(scan, err))
        return false;
    while (scan->offset < limit) {
        int64_t file_end = segment_end(scan->log, scan->offset);
        struct slice raw;
        if (!look(scan, CHUNK_BYTES_MIN, &raw, err)) {
            if (err->kind != ERR_NOT_FOUND)
                return false;
            scan->offset = file_end;
            continue;
        }
        size_t starts = scan->offset + (int64_t)raw.len == file_end ? raw.len : raw.len - RECORD_HEAD_BYTES;
        for (size_t i = bytes_are_zero(raw) ? starts : 0; i < starts; i++) {
            int64_t offset = scan->offset + (int64_t)i;
            if (log_item_classify(slice_skip(raw, i), offset, file_end - offset) != ITEM_UNKNOWN) {
                scan->offset = MIN(offset, limit);
                return true;
            }
        }
        scan->offset += (int64_t)starts;
    }
    scan->offset = limit;
    return true;
}

void scan_close(struct log_scan *scan)
{
    buffer_free(&scan->chunk);
}
