#include "broker/metadata/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/message/hash.h"
#include "common/system/file.h"
#include "common/system/log.h"

#define HEADER_START "rmq journal "
#define HEADER SLICE(HEADER_START "1\n")

enum {
    JOURNAL_BYTES_MAX = 256 * MIB,
    CRC_DIGITS = 8
};

static bool line_is_intact(struct slice line, struct slice *text)
{
    struct slice digits, blank;
    uint8_t crc[CRC_DIGITS / 2];
    *text = line;
    return take_bytes(text, CRC_DIGITS, &digits) && take_bytes(text, 1, &blank) && text_from_hex(digits, crc) &&
           load_be32(crc) == crc32_extend(0, *text);
}

static bool replay(struct journal *journal, struct slice content, journal_reader *read, void *context,
                   struct error *err)
{
    if (content.len < HEADER.len)
        return true;
    if (!slice_starts_with(content, HEADER))
        return error_set(err, ERR_DAMAGED, "%s; delete it to start without its last changes",
                         slice_starts_with(content, SLICE(HEADER_START)) ? "it was written by a later version"
                                                                         : "its first line is damaged");
    journal->size_bytes = (int64_t)HEADER.len;
    struct slice rest = slice_skip(content, HEADER.len), line, text;
    while (rest.len && memchr(rest.data, '\n', rest.len) && take_until(&rest, '\n', &line)) {
        if (line_is_intact(line, &text)) {
            if (!read(context, text, err))
                return false;
            journal->size_bytes = (int64_t)(content.len - rest.len);
        } else if (rest.len) {
            log_error("%s: passing over a damaged line; one change is lost", journal->path);
        }
    }
    if ((size_t)journal->size_bytes < content.len)
        log_warn("%s: dropping its last line; unless a crash tore it before it was acknowledged, a change is lost",
                 journal->path);
    return true;
}

bool journal_open(struct journal *journal, const char *path, journal_reader *read, void *context, struct error *err)
{
    *journal = (struct journal){.path = must_copy(slice_of(path))};
    struct buffer content = {0};
    bool ok = file_read(path, JOURNAL_BYTES_MAX, &content, err)
                  ? replay(journal, buffer_slice(&content), read, context, err) || error_wrap(err, "read %s", path)
                  : err->kind == ERR_NOT_FOUND;
    buffer_free(&content);
    return ok;
}

void journal_close(struct journal *journal)
{
    free(journal->path);
    *journal = (struct journal){0};
}

/* Makes `bytes` all that follows the whole lines. */
static bool write_tail(const struct journal *journal, struct slice bytes, struct error *err)
{
    int fd = open(journal->path, O_WRONLY | O_CLOEXEC);
    if (fd < 0)
        return error_system(err, errno, "open %s", journal->path);
    errno = ENOSPC; /* What a short write means. */
    bool ok = ftruncate(fd, journal->size_bytes) == 0 &&
              pwrite(fd, bytes.data, bytes.len, journal->size_bytes) == (ssize_t)bytes.len && fdatasync(fd) == 0;
    if (!ok) {
        error_format(err, ERR_SYSTEM, errno, "write %s", journal->path);
        if (ftruncate(fd, journal->size_bytes) != 0)
            log_warn("%s may keep a change that was refused", journal->path);
    }
    close(fd);
    return ok;
}

bool journal_append(struct journal *journal, struct slice line, struct error *err)
{
    if (journal->size_bytes == 0) {
        if (!file_make_parent(journal->path, err) || !file_replace(journal->path, HEADER, FILE_NO_BACKUP, err))
            return false;
        journal->size_bytes = (int64_t)HEADER.len;
    }
    if ((size_t)journal->size_bytes + line.len + CRC_DIGITS + 2 > JOURNAL_BYTES_MAX)
        return error_set(err, ERR_UNAVAILABLE, "%s is full, as its changes could not be saved", journal->path);
    struct buffer framed = {0};
    buffer_printf(&framed, "%08X %.*s\n", crc32_extend(0, line), SLICE_ARGS(line));
    must_succeed(!framed.failed);
    bool ok = write_tail(journal, buffer_slice(&framed), err);
    if (ok)
        journal->size_bytes += (int64_t)framed.len;
    buffer_free(&framed);
    return ok;
}

bool journal_clear(struct journal *journal, struct error *err)
{
    if (journal->size_bytes <= (int64_t)HEADER.len)
        return true;
    journal->size_bytes = (int64_t)HEADER.len;
    return write_tail(journal, SLICE(""), err);
}
