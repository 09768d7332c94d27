/* Which filters the settings allow. Failures carry the response code that clients expect.
 * Threads: any. */
#pragma once

#include "broker/broker.h"
#include "broker/filter/filter.h"

MUST_CHECK bool filter_check_sql_allowed(const struct broker *broker, struct error *err);

MUST_CHECK bool filter_compile_allowed(struct broker *broker, struct slice type, struct slice expression,
                                       struct filter **out, struct error *err);
