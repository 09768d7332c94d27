/* The admin module: what mqadmin, rmq-admin, dashboards and slaves ask of a broker. It keeps no state.
 * Threads: every handler runs in a pool, and may wait for the disk. */
#pragma once

#include "broker/module.h"

extern const struct broker_module admin_module;
