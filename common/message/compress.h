/* Compressed message bodies: a zlib stream, an LZ4 frame or a Zstandard frame, as the sysFlag says.
 * Threads: any. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

/* Appends the compressed `body`. `codec` is one of the SYS_CODEC values. */
MUST_CHECK bool body_compress(int32_t codec, struct slice body, struct buffer *out, struct error *err);

/* Appends the inflated body, by the codec bits of `sys_flag`; 0 there is zlib. Memory follows the bytes produced, not
 * a size that the stream announces. Fails with ERR_TOO_LARGE past `bytes_max`, ERR_DAMAGED or ERR_NO_MEMORY, and then
 * leaves out->len as it was. */
MUST_CHECK bool body_inflate(int32_t sys_flag, struct slice compressed, size_t bytes_max, struct buffer *out,
                             struct error *err);
