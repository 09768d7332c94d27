/* The encodings in which editors save a file. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

enum text_encoding {
    ENCODING_UTF8,
    ENCODING_UTF16LE,
    ENCODING_UTF16BE,
    ENCODING_GBK,
    ENCODING_LATIN1
};

/* Takes the byte-order mark. UTF-16 without one shows by the zero half of its first character. */
enum text_encoding encoding_take_mark(struct slice *raw);

/* Appends `raw` as UTF-8. GBK and ISO 8859-1 are guesses. An error starts with a line's number and a colon. */
MUST_CHECK bool encoding_decode(struct slice raw, enum text_encoding *encoding, struct buffer *out, struct error *err);
