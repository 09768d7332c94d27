#include "remoting/protocol/data_version.h"

#include <inttypes.h>

enum {
    TEXT_BYTES_MAX = 4 * KIB
};

void data_version_render(const struct data_version *version, struct buffer *out)
{
    buffer_printf(out, "{\"counter\":%" PRId64 ",\"stateVersion\":%" PRId64 ",\"timestamp\":%" PRId64 "}",
                  version->counter, version->state_version, version->timestamp_ms);
}

struct data_version data_version_of(const json_t *object)
{
    return (struct data_version){.counter = json_get_int(object, "counter", 0),
                                 .state_version = json_get_int(object, "stateVersion", 0),
                                 .timestamp_ms = json_get_int(object, "timestamp", 0)};
}

bool data_version_parse(struct slice text, struct data_version *out, struct error *err)
{
    json_t *object = NULL;
    if (text.len > TEXT_BYTES_MAX)
        return error_set(err, ERR_TOO_LARGE, "dataVersion has %zu bytes, the limit is %d", text.len, TEXT_BYTES_MAX);
    if (text.len > 0 && !json_parse_object(text, &object, err))
        return error_wrap(err, "dataVersion");
    *out = data_version_of(object);
    json_decref(object);
    return true;
}
