/* What becomes of the messages of one call of the listener. One that it did not consume stays held, and so holds the
 * stored offset back, until a broker has taken it for retry or it is given up. */
#pragma once

#include "client/consumer/feed.h"

struct outcome {
    struct feed *feed;
    uint64_t epoch; /* The feed's, when the messages were taken. */
    rmq_message **messages;
    size_t count, consumed;
};

/* Frees or requeues every message. Lets go of the lock while it calls a broker. */
void outcome_settle(struct outcome *outcome);
