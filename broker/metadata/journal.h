/* A journal: lines that are durable one append at a time. The file begins "rmq journal 1\n", and each line is the
 * eight hex digits of its text's CRC-32, a blank and the text.
 * Threads: one at a time. */
#pragma once

#include "common/base/error.h"
#include "common/base/slice.h"

struct journal {
    char *path;
    int64_t size_bytes; /* Up to the end of the last whole line; 0 without a header. */
};

typedef bool journal_reader(void *context, struct slice line, struct error *err);

/* Hands every intact line to `read`. A missing file is an empty journal. Call journal_close after a failure too. */
MUST_CHECK bool journal_open(struct journal *journal, const char *path, journal_reader *read, void *context,
                             struct error *err);
void journal_close(struct journal *journal);

/* `line` holds no newline. */
MUST_CHECK bool journal_append(struct journal *journal, struct slice line, struct error *err);
MUST_CHECK bool journal_clear(struct journal *journal, struct error *err);
