/* Ordered sends take turns, one in flight for each queue: a Java broker may reorder the requests of one connection, and
 * a retry would fall behind the sends after it.
 * Threads: the selector. */
#pragma once

#include "client/producer/send.h"

/* Puts the send in the lane of its peer's broker and its queue id. `*is_first` says that it may go now. */
MUST_CHECK bool lane_join(struct table *lanes, struct send *send, bool *is_first);

/* For the first of a lane. Returns the send whose turn it is now, or NULL. */
struct send *lane_leave(struct table *lanes, struct send *send);
