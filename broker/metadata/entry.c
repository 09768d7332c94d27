#include "broker/metadata/entry.h"

#include <inttypes.h>

#include "common/base/memory.h"
#include "common/json/json.h"

void entry_complete(json_t *entry, const char *key, json_t *fallback)
{
    const json_t *present = json_object_get(entry, key);
    if (present && !json_is_null(present))
        json_decref(fallback);
    else
        must_succeed(json_put(entry, slice_of(key), fallback));
}

bool entry_take_int(json_t *entry, const char *key, int32_t fallback, int32_t min, int32_t max, int32_t *out,
                    struct error *err)
{
    entry_complete(entry, key, json_integer(fallback));
    int64_t value;
    if (!json_as_int(json_object_get(entry, key), &value))
        return error_set(err, ERR_INVALID, "%s is not a whole number", key);
    if (value < min || value > max)
        return error_set(err, ERR_INVALID, "%s is %" PRId64 ", and must be from %d to %d", key, value, min, max);
    *out = (int32_t)value;
    return true;
}

bool entry_take_bool(json_t *entry, const char *key, bool fallback, bool *out, struct error *err)
{
    entry_complete(entry, key, json_boolean(fallback));
    return json_as_bool(json_object_get(entry, key), out) ||
           error_set(err, ERR_INVALID, "%s is neither true nor false", key);
}
