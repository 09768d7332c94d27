#include "tests/unit/broker/replication/fake_log.h"

#include "tests/unit/unit.h"

enum {
    RECORD_MARK = 0x11111111,
    BLANK_MARK = 0x22222222,
    HEAD_BYTES = 8, /* Size and mark. A record goes on with its own offset and its number. */
};

static int64_t file_end(int64_t offset)
{
    return (offset / FAKE_FILE_BYTES + 1) * FAKE_FILE_BYTES;
}

int64_t fake_record_end(int64_t offset, uint32_t number)
{
    return offset + 16 + number % 3 * 12;
}

int64_t fake_log_append(struct fake_log *log, uint32_t number)
{
    int64_t offset = log->marks.written;
    if (offset + 2 * (int64_t)FAKE_FILE_BYTES > FAKE_LOG_BYTES)
        return -1;
    if (fake_record_end(offset, number) + HEAD_BYTES > file_end(offset)) {
        put_be32(put_be32(log->bytes + offset, (uint32_t)(file_end(offset) - offset)), BLANK_MARK);
        offset = file_end(offset);
    }
    log->marks.written = fake_record_end(offset, number);
    uint8_t *at = put_be32(log->bytes + offset, (uint32_t)(log->marks.written - offset));
    put_be32(put_be32(put_be32(at, RECORD_MARK), (uint32_t)offset), number);
    return offset;
}

bool fake_log_holds(const struct fake_log *log, int64_t offset, uint32_t number)
{
    return offset >= log->marks.min && offset < log->marks.written &&
           load_be32(log->bytes + offset + 4) == RECORD_MARK && load_be32(log->bytes + offset + 12) == number;
}

static int64_t boundary_from(const struct fake_log *log, int64_t offset)
{
    int64_t at = MAX(offset - offset % FAKE_FILE_BYTES, log->marks.min);
    while (at < MIN(offset, log->marks.written))
        at += load_be32(log->bytes + at);
    return at;
}

void fake_log_lose_from(struct fake_log *log, int64_t offset)
{
    if (offset >= log->marks.written)
        return;
    int64_t end = boundary_from(log, offset);
    memset(log->bytes + end, 0, (size_t)(log->marks.written - end));
    log->marks.written = end;
    log->marks.flushed = MIN(log->marks.flushed, end);
    log->marks.settled = MIN(log->marks.settled, end);
}

bool fake_log_equal(const struct fake_log *a, const struct fake_log *b)
{
    int64_t min = MAX(a->marks.min, b->marks.min);
    return a->marks.written == b->marks.written &&
           memcmp(a->bytes + min, b->bytes + min, (size_t)(a->marks.written - min)) == 0;
}

static struct log_marks marks(void *log)
{
    return ((struct fake_log *)log)->marks;
}

static enum store_status read_log(void *context, int64_t offset, size_t bytes_max, enum store_wait wait,
                                  struct buffer *out, struct error *err)
{
    (void)wait;
    const struct fake_log *log = context;
    if (offset < log->marks.min || offset > log->marks.written) {
        error_format(err, ERR_NOT_FOUND, 0, "outside the log");
        return STORE_FAILED;
    }
    int64_t end = MIN(file_end(offset), log->marks.written);
    buffer_add(out, (struct slice){log->bytes + offset, MIN((size_t)(end - offset), bytes_max)});
    return STORE_DONE;
}

static bool append_copy(void *context, struct slice bytes, bool tolerates_damage, size_t *taken, struct error *err)
{
    (void)tolerates_damage;
    struct fake_log *log = context;
    int64_t offset = log->marks.written;
    *taken = 0;
    if (bytes.len < HEAD_BYTES)
        return true;
    uint32_t size = load_be32(bytes.data), mark = load_be32(bytes.data + 4);
    if (mark != BLANK_MARK && (mark != RECORD_MARK || size < 16 || offset + size > file_end(offset)))
        return error_set(err, ERR_DAMAGED, "no record");
    if (mark == RECORD_MARK && bytes.len < size)
        return true;
    if (mark == BLANK_MARK ? offset + size != file_end(offset) : load_be32(bytes.data + 8) != offset)
        return error_set(err, ERR_DAMAGED, "out of place");
    memcpy(log->bytes + offset, bytes.data, mark == BLANK_MARK ? HEAD_BYTES : size);
    log->marks.written += size;
    *taken = size;
    return true;
}

static bool last_record(void *context, int64_t before, int64_t *record_offset, struct error *err)
{
    (void)err;
    const struct fake_log *log = context;
    *record_offset = -1;
    int64_t last_file = MAX(before - 1, 0) / FAKE_FILE_BYTES * FAKE_FILE_BYTES;
    for (int64_t at = MAX(last_file, log->marks.min); at < before; at += load_be32(log->bytes + at))
        if (load_be32(log->bytes + at + 4) == RECORD_MARK)
            *record_offset = at;
    return true;
}

static bool cut(void *context, int64_t offset, struct error *err)
{
    (void)err;
    struct fake_log *log = context;
    CHECK(offset >= log->marks.min && boundary_from(log, offset) == offset);
    fake_log_lose_from(log, offset);
    return true;
}

static bool restart_at(void *context, int64_t offset, struct error *err)
{
    (void)err;
    CHECK(offset % FAKE_FILE_BYTES == 0);
    *(struct fake_log *)context = (struct fake_log){.marks = {offset, offset, offset, offset}};
    return true;
}

static bool flush_to(void *context, int64_t offset, struct error *err)
{
    (void)offset;
    (void)err;
    struct fake_log *log = context;
    log->marks.flushed = log->marks.written;
    return true;
}

struct log_io fake_log_io(struct fake_log *log)
{
    return (struct log_io){log, FAKE_FILE_BYTES, marks, read_log, append_copy, last_record, cut, restart_at, flush_to};
}
