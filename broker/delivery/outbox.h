/* Records on their way to the log: collected, then appended under one lock, and kept while the store refuses them.
 * All zeros is an empty outbox.
 * Threads: the caller's, which is no selector. */
#pragma once

#include "broker/broker.h"

enum {
    OUTBOX_RECORDS = 256,
    OUTBOX_BYTES = 512 * KIB
};

struct outbox {
    struct append *appends;
    int64_t *sources;
    size_t count, capacity, sent;
    struct buffer bytes;
};

void outbox_free(struct outbox *outbox);

/* Copies the record. `source` is the caller's name for it. */
void outbox_add(struct outbox *outbox, const struct record *record, int64_t source);

/* Advice: it takes more all the same. */
static inline bool outbox_is_full(const struct outbox *outbox)
{
    return outbox->count >= OUTBOX_RECORDS || outbox->bytes.len >= OUTBOX_BYTES;
}

/* Appends in order, and reports each record that is out of the way to `on_sent`, which may be NULL. One that can never
 * be stored is logged and counts as sent. Success leaves the outbox empty. */
MUST_CHECK bool outbox_send(struct outbox *outbox, struct broker *broker,
                            void (*on_sent)(struct broker *broker, int64_t source), struct error *err);
