/* Clients' sends. A selector collects the sends of one read, appends them under one lock and answers them in one
 * write. A send that would wait (a new topic, a log file that is not ready) goes to the send pool, and the later
 * sends of its connection follow it there, so their order holds.
 * Threads: the connection's selector. */
#pragma once

#include "broker/broker.h"
#include "common/message/names.h"
#include "remoting/protocol/messaging.h"

request_handler handle_send;

/* Serves what handle_send collected. Call it before any other request of the same read, and at the read's end. */
void send_flush(struct broker *broker, struct connection *connection);

/* What hooks.divert gets for a single message that is sent to a retry topic, or has a DELAY, TIMER_ or TRAN_MSG
 * property. The hook may change the record's topic, queue id, flags and properties, so that it is stored elsewhere.
 * With STORE_NO_WAIT it may return STORE_WOULD_BLOCK, and is then called again with STORE_WAIT. It can be called more
 * than once for one send, whose append may also fail: it must leave no trace but in `diversion`. */
struct diversion {
    const struct request *request;    /* Without its fields. */
    const struct send_header *header; /* reconsume_times_max is INT32_MIN when it was absent. */
    struct record *record;            /* The client's REAL_TOPIC and REAL_QID are gone from its properties. */
    struct buffer *properties;        /* Empty. If the hook writes here, that replaces the record's properties. */
    struct buffer *recall_handle;     /* Empty. What the hook writes here goes into the answer. */
    struct name_buffer *topic_room;   /* For a topic name that is no constant. */
};
