/* Topics reach a slave a moment after their first messages. If the master dies in between, those messages are in the
 * new master's store, acknowledged, but in no topic that a consumer could find.
 * Threads: any but a selector. */
#pragma once

#include "broker/broker.h"

/* Creates a topic for them, with as many queues as have messages. A failure is logged. */
void strays_adopt(struct broker *broker);
