/* What a broker said of a send. One that a callback borrows points into the producer; a copy owns its texts. */
#pragma once

#include "client/rmq.h"

struct rmq_receipt {
    const char *id, *offset_id, *recall_handle;
    const char *address; /* Of the broker. */
    rmq_queue queue;
    int64_t queue_offset;
};

/* NULL: no memory. */
rmq_receipt *receipt_copy(const rmq_receipt *receipt);
