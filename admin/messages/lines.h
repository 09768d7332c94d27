/* Reads lines of bounded length. */
#pragma once

#include <stdio.h>

#include "common/base/buffer.h"
#include "common/base/error.h"

struct lines {
    FILE *file; /* Borrowed. */
    size_t bytes_max;
    struct buffer line; /* The current one, without its end. Free it when done. */
    int64_t number, bytes_read;
    bool failed;
};

/* Moves to the next line that is not empty. False at the end, and with `failed` and `err` set on a failure. */
MUST_CHECK bool lines_next(struct lines *lines, struct error *err);
