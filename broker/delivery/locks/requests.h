/* Requests 41 and 42: locking and unlocking queues. */
#pragma once

#include "broker/broker.h"

request_handler handle_lock_queues, handle_unlock_queues;
