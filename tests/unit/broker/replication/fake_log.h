/* A commit log in memory, with tiny files and records that carry only a number. */
#pragma once

#include "broker/replication/stream/log_io.h"

enum {
    FAKE_FILE_BYTES = 256,
    FAKE_LOG_BYTES = 32 * KIB
};

/* All zeros is an empty one. */
struct fake_log {
    struct log_marks marks;
    uint8_t bytes[FAKE_LOG_BYTES];
};

struct log_io fake_log_io(struct fake_log *log);

/* Returns the record's offset, or -1 if the log is full. */
int64_t fake_log_append(struct fake_log *log, uint32_t number);

int64_t fake_record_end(int64_t offset, uint32_t number);
bool fake_log_holds(const struct fake_log *log, int64_t offset, uint32_t number);

/* As a power cut would: ends the log at the first record boundary from `offset` on. */
void fake_log_lose_from(struct fake_log *log, int64_t offset);

bool fake_log_equal(const struct fake_log *a, const struct fake_log *b);
