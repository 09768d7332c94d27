#include "admin/messages/lines.h"

#include <errno.h>
#include <inttypes.h>

#include "common/base/memory.h"

bool lines_next(struct lines *lines, struct error *err)
{
    struct buffer *line = &lines->line;
    int byte = 0;
    for (line->len = 0; line->len == 0 && byte != EOF;) {
        lines->number++;
        while ((byte = getc_unlocked(lines->file)) != EOF && byte != '\n' && line->len <= lines->bytes_max)
            buffer_add_byte(line, (uint8_t)byte);
        must_succeed(!line->failed);
        lines->bytes_read += (int64_t)line->len + 1;
        lines->failed = ferror(lines->file) || line->len > lines->bytes_max;
        if (ferror(lines->file))
            return error_system(err, errno, "read line %" PRId64, lines->number);
        if (lines->failed)
            return error_set(err, ERR_TOO_LARGE, "line %" PRId64 " has over %zu bytes", lines->number,
                             lines->bytes_max);
        if (line->len && line->data[line->len - 1] == '\r')
            line->len--;
    }
    return line->len > 0;
}
