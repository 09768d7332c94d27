/* Send requests as the Java client writes them, rendered once and patched for each message. */
#pragma once

#include "admin/bench/trial.h"

#define SEND_PRODUCER_GROUP SLICE("rmq_bench_producers")

enum {
    QUEUE_ID_DIGITS_MAX = 6
};

struct send_frame {
    struct buffer bytes;
    size_t queue_id, born_ms, key, unique_key, level, opaque, body; /* Places in `bytes`. */
    int64_t rendered_born_ms;
};

struct send_frames {
    const struct plan *plan;
    int64_t wall_ahead_ns;                               /* Of the monotonic clock. */
    struct send_frame by_id_digits[QUEUE_ID_DIGITS_MAX]; /* The queue id is the one part whose length varies. */
};

void send_frames_init(struct send_frames *frames, struct trial *trial);
void send_frames_free(struct send_frames *frames);

/* Messages go round the queues by their sequence number, and each has keys of its own. */
void send_frame_add(struct send_frames *frames, const struct stamp *stamp, int32_t opaque, struct buffer *out);
