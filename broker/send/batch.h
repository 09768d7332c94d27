/* A run of sends from one connection, on its way into the store: prepare.c turns each into appends, and batch.c
 * stores them together and writes their answers.
 * Ownership: a send borrows its request's bytes.
 * Threads:   one at a time. */
#pragma once

#include "broker/metadata/topics.h"
#include "broker/send/send.h"

struct send {
    struct request request; /* Without its fields. */
    struct send_header header;

    /* Set by send_prepare. */
    size_t first_append, append_count;
    size_t unique_key_at, unique_key_len, recall_handle_len; /* In `texts`, one after the other. */
    bool waits;                                              /* For its records to settle. */
    bool is_refused; /* And answered; it is passed over if the run is tried again. */
    struct name_buffer topic_room;
};

struct send_batch {
    struct send *sends;
    size_t count, capacity;

    /* Work space, kept from one run to the next. */
    struct append *appends;
    size_t append_count, append_capacity;
    struct buffer properties; /* Those of all appends, end to end. It may move, so records point into it last. */
    struct buffer texts, diverted, recall_handle, waiting_answers;
    uint32_t next_queue;

    /* The last topic, since a run seldom has more than one. */
    struct slice topic_name;
    struct topic_config topic_config;
    struct store_topic *topic;
};

void send_batch_free(struct send_batch *batch);

/* Adds the appends of one send. On any status but STORE_DONE it has added none. */
MUST_CHECK enum store_status send_prepare(struct broker *broker, struct send_batch *batch, struct send *send,
                                          enum store_wait wait, struct error *err);

/* Stores or refuses sends in order, and answers them. Returns how many; with STORE_NO_WAIT the rest would have had to
 * wait. Answers that are due at once go to `out`. */
size_t send_batch_run(struct broker *broker, struct send_batch *batch, struct send *sends, size_t count,
                      enum store_wait wait, struct buffer *out);
