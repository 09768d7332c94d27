/* Copies bytes out of the log. Only pages known to be in memory are read through the mapping, so a selector never waits
 * and a bad sector is an error instead of SIGBUS. Cold reads share a fixed amount of page cache.
 * Threads: one for each reader. A reader is short-lived: it keeps a file from being deleted. */
#pragma once

#include "store/log/segments.h"

/* Starts as {.log = log}. */
struct log_reader {
    struct commit_log *log;
    struct segment *segment;
    int64_t resident_from, resident_to;
    /* A hint: the caller goes on to read about `planned_bytes` in all, ending at this log offset. */
    int64_t planned_end, planned_bytes;
};

/* The range lies in one file. A missing file is ERR_NOT_FOUND. */
MUST_CHECK enum store_status log_read(struct log_reader *reader, int64_t offset, size_t bytes, enum store_wait wait,
                                      uint8_t *out, struct error *err);

/* The range in place, valid until the next read, if an earlier read has shown it to be in memory. Otherwise NULL. */
const uint8_t *log_view(const struct log_reader *reader, int64_t offset, size_t bytes);

/* Starts moving a range that is read next towards the CPU. */
void log_prefetch(const struct log_reader *reader, int64_t offset, size_t bytes);

void log_reader_close(struct log_reader *reader);

/* Adds the sound record at `offset` to `out`, which `record` borrows from. If there is none, fails with ERR_DAMAGED and
 * leaves `out` as it was. Waits for the disk. */
MUST_CHECK bool log_read_record(struct commit_log *log, int64_t offset, struct buffer *out, struct record *record,
                                struct error *err);

/* Reads a few bytes, wherever they are. What is outside the files reads as zeros. Waits for the disk. */
MUST_CHECK bool log_peek(struct commit_log *log, int64_t offset, uint8_t *out, size_t bytes, struct error *err);
