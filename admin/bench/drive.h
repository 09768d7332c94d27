/* Runs a plan from the first connection to the printed figures. */
#pragma once

#include "admin/bench/trial.h"

/* Fails if the server could not be loaded, or if any answer or message was wrong. */
MUST_CHECK bool drive_plan(const struct plan *plan, const char *address, const struct load_access *access,
                           struct error *err);
