/* An operator's requests to create or change topics: one (17), or a list (18). Each is answered once it is durable and
 * the name servers have it. */
#pragma once

#include "broker/broker.h"

request_handler handle_set_topic, handle_set_topics;
