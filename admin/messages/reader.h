/* Reads a topic without joining a group or moving its offsets.
 * Threads: the main thread. */
#pragma once

#include "admin/messages/message.h"

/* Texts are borrowed, and NULL is "any". */
struct reading {
    const char *topic, *broker, *group, *tags;
    bool has_queue;
    int32_t queue_id;
    int64_t begin_ms, end_ms; /* 0: no bound. Both are included. */
};

/* What is to be read of one queue. The caller may narrow it before reader_drain. */
struct queue_range {
    rmq_queue queue;
    int64_t begin, end;
};

struct reader {
    struct run *run;
    const char *tags;
    rmq_consumer *consumer;
    rmq_queue_list *queues;
    struct queue_range *ranges;
    size_t range_count;
    bool started;
    bool satisfied; /* A visitor sets it to end the reading. */
};

/* Borrows the row. */
typedef bool message_visitor(struct reader *reader, json_t *row, void *context, struct error *err);

/* The ranges end where the queues end now. Call reader_close also after a failure. */
MUST_CHECK bool reader_open(struct reader *reader, struct run *run, const struct reading *reading, struct error *err);
void reader_close(struct reader *reader);

int64_t reader_total(const struct reader *reader);

/* Reads the ranges, one queue after another. Ends early, as a success, on an interrupt. */
MUST_CHECK bool reader_drain(struct reader *reader, message_visitor *visit, void *context, struct error *err);

/* Reads on from the ends of the ranges until an interrupt. Failures of brokers are reported, and it goes on. */
MUST_CHECK bool reader_follow(struct reader *reader, message_visitor *visit, void *context, struct error *err);
