#include "broker/delivery/reader.h"

#include <inttypes.h>

enum {
    READ_BYTES = 128 * KIB
};

void reader_free(struct reader *reader)
{
    buffer_free(&reader->bytes);
    *reader = (struct reader){0};
}

static bool read_run(struct reader *reader, struct queue *queue, int64_t offset, struct error *err)
{
    size_t count = MAX(1, MIN(reader->uses * (offset == reader->end ? 2 : 1), READER_RECORDS));
    struct queue_read read = {.offset = offset, .count_max = count, .scan_max = count, .bytes_max = READ_BYTES};
    reader->queue = queue;
    reader->first = reader->end = offset;
    reader->uses = reader->bytes.len = 0;
    if (offset < queue_min_offset(queue) || offset >= queue_max_offset(queue))
        return true;
    if (queue_read(queue, &read, STORE_WAIT, &reader->bytes, err) != STORE_DONE)
        return false;
    memset(reader->records, 0, count * sizeof *reader->records);
    int64_t end = MIN(read.next_offset, offset + (int64_t)count);
    for (struct slice rest = buffer_slice(&reader->bytes); rest.len > 0;) {
        const uint8_t *start = rest.data;
        struct record record;
        if (!record_decode(&rest, &record, err))
            return false;
        if (record.queue_offset >= offset && record.queue_offset < end)
            reader->records[record.queue_offset - offset] = (struct slice){start, record.size_bytes};
    }
    reader->end = end;
    return true;
}

static bool holds(const struct reader *reader, const struct queue *queue, int64_t offset)
{
    return queue == reader->queue && offset >= reader->first && offset < reader->end;
}

bool reader_get(struct reader *reader, struct queue *queue, int64_t offset, struct record *record, struct error *err)
{
    if (!holds(reader, queue, offset) && !read_run(reader, queue, offset, err))
        return false;
    struct slice bytes = holds(reader, queue, offset) ? reader->records[offset - reader->first] : (struct slice){0};
    if (bytes.len == 0)
        return error_set(err, ERR_NOT_FOUND, "its record, at queue offset %" PRId64 ", is damaged or deleted", offset);
    reader->uses++;
    return record_decode(&bytes, record, err);
}
