/* Retries and dead letters: a message that a consumer failed on comes back later through its group's retry topic, or
 * ends in the group's dead-letter topic.
 * Threads: any; request 36 not on a selector. */
#pragma once

#include "broker/send/send.h"

/* Request 36. */
request_handler handle_send_back;

/* For a plain send to a retry topic: turns it into a dead letter if it has had its chances, and says so. */
MUST_CHECK enum store_status retry_divert(struct broker *broker, struct diversion *diversion, enum store_wait wait,
                                          bool *is_dead, struct error *err);
