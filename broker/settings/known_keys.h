/* Every key that RocketMQ's broker reads, for settings_create: so that a real broker.conf loads, a typo is noticed,
 * and no promise is dropped in silence. */
#pragma once

#include "common/settings/settings.h"

extern const struct known_keys broker_known_keys;
