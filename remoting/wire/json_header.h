/* The JSON header codec's reading side. Private to remoting/wire. */
#pragma once

#include "remoting/wire/frame.h"

/* Fills all of `out` but the body. Unescapes in place. */
MUST_CHECK bool json_header_decode(uint8_t *header, size_t header_bytes,
                                   struct frame_field room[static FRAME_FIELDS_MAX], struct frame *out,
                                   struct error *err);

enum language language_of_name(struct slice name);
enum language language_of_number(int64_t number);
