/* The body of a broker's registration: as JSON, as a zlib stream, and as the content of one. */
#include <zlib.h>

#include "remoting/protocol/register.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check(struct slice bytes, bool compressed)
{
    struct register_body body, again;
    struct buffer encoded = {0};
    struct error err;
    if (!register_body_decode(bytes, compressed, &body, &err))
        return;
    register_body_encode(&body, compressed, &encoded);
    /* Mending malformed UTF-8 may make a name too long. */
    if (register_body_decode(buffer_slice(&encoded), compressed, &again, &err)) {
        ASSERT(again.count == body.count && data_version_equal(&again.version, &body.version));
        for (size_t i = 0; i < body.count; i++)
            ASSERT(route_topic_same_queues(&again.topics[i], &body.topics[i]));
        register_body_free(&again);
    } else {
        ASSERT(!compressed && strstr(err.text, "a topic's name"));
    }
    register_body_free(&body);
    buffer_free(&encoded);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct buffer stream = {0};
    uLongf len = compressBound(size);
    ASSERT(compress2(buffer_reserve(&stream, len), &len, data, size, Z_NO_COMPRESSION) == Z_OK);
    check((struct slice){stream.data, len}, true);
    check((struct slice){data, size}, true);
    check((struct slice){data, size}, false);
    buffer_free(&stream);
    return 0;
}
