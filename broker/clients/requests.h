/* The requests by which clients keep their membership and their offsets. */
#pragma once

#include "broker/broker.h"

request_handler handle_heartbeat, handle_unregister_client, handle_consumer_list, handle_check_subscription;
request_handler handle_get_consumer_offset, handle_set_consumer_offset, handle_min_offset, handle_max_offset;
