/* Reading the members of a catalog entry. An absent member is added with its default, so every entry is complete. */
#pragma once

#include <jansson.h>

#include "common/base/error.h"

MUST_CHECK bool entry_take_int(json_t *entry, const char *key, int32_t fallback, int32_t min, int32_t max, int32_t *out,
                               struct error *err);
MUST_CHECK bool entry_take_bool(json_t *entry, const char *key, bool fallback, bool *out, struct error *err);

/* Takes over `fallback`. */
void entry_complete(json_t *entry, const char *key, json_t *fallback);
