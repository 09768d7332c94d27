/* Names as the application spells them and as the servers do: "Orders" is "shop%Orders" in the namespace "shop", and
 * "%RETRY%billing" is "%RETRY%shop%billing". A NULL namespace is none. Threads: any. */
#pragma once

#include "common/message/names.h"

struct name {
    char text[NAME_BYTES_MAX + 1];
};

/* Both check the result, and fail with ERR_INVALID. */
MUST_CHECK bool namespace_topic(const char *name_space, const char *topic, struct name *out, struct error *err);
MUST_CHECK bool namespace_group(const char *name_space, const char *group, struct name *out, struct error *err);

/* Returns out->text. A name that is too long is cut. */
const char *namespace_strip(const char *name_space, struct slice name, struct name *out);
