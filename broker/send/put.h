/* Appending records that the broker derives by itself: retries, due timers, committed transactions.
 * Threads: any but a selector, since it may wait for the disk. */
#pragma once

#include "broker/broker.h"

/* The caller sets each `record` and `joins_previous`. This adds the queue, the tag code and the store host, and keeps
 * no old whole-record CRC. Topics need no entry in the catalog. `*stored` says how many were appended, also after a
 * failure; it may be NULL. They are not settled yet. Fails with ERR_UNAVAILABLE on a slave or a full disk, and with
 * ERR_TOO_LARGE or ERR_INVALID for a record that can never be stored: appends[*stored]. */
MUST_CHECK bool broker_put(struct broker *broker, struct append *appends, size_t count, size_t *stored,
                           struct error *err);

/* Whatever maxMessageSize says, a message must fit into the answer to a pull, or it would block its queue. */
MUST_CHECK bool check_message_fits_frame(struct slice body, struct slice properties, struct error *err);

static inline int64_t record_end(const struct record *record)
{
    return record->log_offset + record->size_bytes;
}

int64_t tag_code_of(struct slice tags);
