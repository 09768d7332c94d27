/* Reads single records of a queue by their offsets. While those come in runs, it reads ahead, since a run costs the
 * store little more than one record does. All zeros is an empty reader.
 * Threads: the caller's, which is no selector. */
#pragma once

#include "store/store.h"

enum {
    READER_RECORDS = 64
};

struct reader {
    const struct queue *queue;
    int64_t first, end; /* The offsets that were last read. */
    size_t uses;        /* Of those. */
    struct slice records[READER_RECORDS];
    struct buffer bytes;
};

/* Also needed before the log is cut. */
void reader_free(struct reader *reader);

/* `record` borrows until the next call. Fails with ERR_NOT_FOUND if it is damaged, deleted or not settled. */
MUST_CHECK bool reader_get(struct reader *reader, struct queue *queue, int64_t offset, struct record *record,
                           struct error *err);
