/* Which of a topic's queues a member takes. Every member computes this alone, so each strategy must give exactly what
 * the official clients' strategy of that name gives. Threads: any. */
#pragma once

#include "client/core/config.h"

/* `queues` are sorted, `self` is a place among the sorted members, and `mine` starts false. */
void allocate_queues(const rmq_config *config, const rmq_queue *queues, size_t queue_count, size_t member_count,
                     size_t self, bool *mine);
