/* A compressed body, after one byte that names its codec. */
#include "common/message/compress.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    enum {
        LIMIT_BYTES = 20000
    };
    struct slice in = {data, size};
    struct buffer out = {0};
    struct error err;
    uint8_t codec;
    if (take_u8(&in, &codec))
        ASSERT(body_inflate(codec << 8, in, LIMIT_BYTES, &out, &err) ? out.len <= LIMIT_BYTES : out.len == 0);
    ASSERT(out.capacity <= 4 * LIMIT_BYTES);
    buffer_free(&out);
    return 0;
}
