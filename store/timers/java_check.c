/* config/timercheck: the next slot to fire, the flushed length of the timer log, the next offset to file, the
 * master's value of that, and a data version. We add a CRC of these in the padding, which Java leaves alone. */
#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/system/file.h"
#include "store/timers/java_format.h"

enum {
    NEXT_OFFSET_AT = 16,
    MASTER_OFFSET_AT = 24,
    SEAL_AT = 64
};

void java_check_encode(const struct timer_progress *progress, int32_t slot_ms, struct buffer *out)
{
    uint8_t bytes[JAVA_CHECK_BYTES] = {0};
    put_be64(bytes, (uint64_t)(progress->done_ms / slot_ms * slot_ms));
    put_be64(bytes + NEXT_OFFSET_AT, (uint64_t)progress->end_offset);
    put_be64(bytes + MASTER_OFFSET_AT, (uint64_t)progress->end_offset);
    buffer_add(out, (struct slice){bytes, sizeof bytes});
}

bool java_check_decode(struct slice bytes, struct timer_progress *out)
{
    if (bytes.len < MASTER_OFFSET_AT)
        return false;
    uint64_t done_ms = load_be64(bytes.data), end_offset = load_be64(bytes.data + NEXT_OFFSET_AT);
    if (done_ms >= TIMER_TIME_LIMIT_MS || end_offset > INT64_MAX / 2)
        return false;
    *out = (struct timer_progress){.end_offset = (int64_t)end_offset, .done_ms = (int64_t)done_ms};
    return true;
}

static uint32_t stamp_of(const uint8_t *bytes)
{
    return crc32_extend(0, (struct slice){bytes, JAVA_CHECK_BYTES}) | 1;
}

static bool path_of(const char *root_dir, char path[static PATH_MAX], struct error *err)
{
    return file_path(path, err, "%s/config/timercheck", root_dir);
}

bool java_check_read(const char *root_dir, struct java_check *out, struct error *err)
{
    char path[PATH_MAX];
    struct buffer content = {0};
    *out = (struct java_check){0};
    bool ok = path_of(root_dir, path, err) && (file_read(path, MIB, &content, err) || err->kind == ERR_NOT_FOUND);
    if (ok && content.len >= SEAL_AT + sizeof out->stamp && java_check_decode(buffer_slice(&content), &out->progress)) {
        out->stamp = stamp_of(content.data);
        out->is_ours = load_be32(content.data + SEAL_AT) == out->stamp;
    }
    buffer_free(&content);
    return ok;
}

bool java_check_write(const struct timer_options *options, const struct timer_progress *progress, struct error *err)
{
    struct buffer content = {0};
    uint8_t *bytes = memset(must(buffer_reserve(&content, JAVA_CHECK_FILE_BYTES)), 0, JAVA_CHECK_FILE_BYTES);
    java_check_encode(progress, options->slot_ms, &content);
    put_be32(bytes + SEAL_AT, stamp_of(bytes));
    char path[PATH_MAX];
    bool ok = path_of(options->root_dir, path, err) && file_make_parent(path, err) &&
              file_replace(path, (struct slice){bytes, JAVA_CHECK_FILE_BYTES}, FILE_NO_BACKUP, err);
    buffer_free(&content);
    return ok;
}
