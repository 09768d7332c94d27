/* Decides where a send goes that is not for its own queue yet: see broker/send/send.h.
 * Threads: any. */
#pragma once

#include "broker/send/send.h"

MUST_CHECK enum store_status delivery_divert(struct broker *broker, struct diversion *diversion, enum store_wait wait,
                                             struct error *err);
