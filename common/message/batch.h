/* The body of a batch send: messages end to end, each with its own flag, body and properties. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

struct batch_entry {
    int32_t flag;
    struct slice body, properties;
};

/* Takes one entry from `in`. Fails with ERR_INVALID. */
MUST_CHECK bool batch_take(struct slice *in, struct batch_entry *out, struct error *err);

/* The properties have at most PROPERTIES_BYTES_MAX. */
void batch_add(struct buffer *out, const struct batch_entry *entry);
