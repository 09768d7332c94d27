/* Carries the events of the network and of the store to the parts of the broker that wait for them. */
#pragma once

#include "broker/broker.h"

struct endpoint_hooks events_of_endpoint(struct broker *broker);
struct dispatcher_hooks events_of_dispatcher(struct broker *broker);
struct store_listener events_of_store(struct broker *broker);
