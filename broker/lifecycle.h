/* Putting a broker together and taking it apart: create, load the settings, check, start, stop, destroy.
 * Threads: the main one. */
#pragma once

#include "broker/broker.h"

/* Binds every settings table to broker->settings. */
struct broker *broker_create(void);
MUST_CHECK bool broker_check(struct broker *broker, struct error *err);

/* Recovers, tries the first registration, and only then takes requests. Call broker_stop after a failure too. */
MUST_CHECK bool broker_start(struct broker *broker, struct error *err);

/* False, and logged, if something could not be saved. */
bool broker_stop(struct broker *broker);
void broker_destroy(struct broker *broker);
