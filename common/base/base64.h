/* Base64, as OpenSSL writes it and as anybody else does. */
#pragma once

#include "common/base/slice.h"

#define BASE64_TEXT_BYTES(bytes) ((bytes) / 3 * 4 + 5) /* With a NUL. */
#define BASE64_DECODED_BYTES(text_bytes) ((text_bytes) / 4 * 3 + 3)

/* The standard alphabet, padded. Returns the end, where it puts a NUL. */
uint8_t *put_base64(uint8_t *out, struct slice bytes);

/* Takes the URL-safe alphabet too, with or without padding, and passes over white space. `*bytes` lies in `room`. */
MUST_CHECK bool base64_decode(struct slice text, uint8_t *room, struct slice *bytes);
