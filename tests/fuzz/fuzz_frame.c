/* Both header codecs, the typed headers and the signature. Whatever decodes must survive being written and read again.
 * The input is a frame without its length field, which a mutation would rarely get right. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "remoting/access/signature.h"
#include "remoting/protocol/messaging.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_round_trip(const struct frame *frame)
{
    struct buffer out = {0};
    struct frame_field room[FRAME_FIELDS_MAX];
    struct frame again;
    struct error err;
    size_t size;
    frame_encode(frame, &out);
    ASSERT(frame_measure(out.data, &size, &err) && size == out.len);
    ASSERT(frame_decode(out.data, size, room, &again, &err));
    ASSERT(again.code == frame->code && again.opaque == frame->opaque && again.flag == frame->flag);
    ASSERT(again.language == frame->language && again.field_count == frame->field_count);
    ASSERT(slice_equal(again.remark, frame->remark) && slice_equal(again.body, frame->body));
    for (size_t i = 0; i < again.field_count; i++)
        ASSERT(slice_equal(room[i].key, frame->fields[i].key) && slice_equal(room[i].value, frame->fields[i].value));
    buffer_free(&out);
}

static void check_headers(const struct frame *frame)
{
    struct error err;
    struct send_header send = {0};
    struct pull_header pull = {0};
    if (header_decode(&send_short_header_type, frame, &send, &err))
        ASSERT(slice_equal(send.topic, frame_field(frame, SLICE("b"))));
    if (header_decode(&pull_header_type, frame, &pull, &err))
        ASSERT(slice_equal(pull.topic, frame_field(frame, SLICE("topic"))));
    struct signing_key key = signing_key_of(SLICE("no seed is signed with this"));
    ASSERT(!signature_matches(&key, frame));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct frame_field room[FRAME_FIELDS_MAX];
    struct frame frame;
    struct error err;
    size_t frame_bytes;
    if (size >= FRAME_PREFIX_BYTES && frame_measure(data, &frame_bytes, &err))
        ASSERT(frame_bytes >= FRAME_PREFIX_BYTES && frame_bytes <= FRAME_BYTES_MAX);
    if (size < 4 || size > MIB)
        return 0;
    uint8_t *bytes = must_alloc(size + 4);
    put_slice(put_be32(bytes, (uint32_t)size), (struct slice){data, size});
    if (frame_header_bytes(bytes) > size - 4) /* Then the header is all of it, and an overrun leaves the allocation. */
        put_be32(bytes + 4, (uint32_t)data[0] << 24 | (uint32_t)(size - 4));
    if (frame_measure(bytes, &frame_bytes, &err) && frame_decode(bytes, frame_bytes, room, &frame, &err)) {
        struct frame *copy = must(frame_copy(&frame));
        check_round_trip(copy);
        check_headers(copy);
        free(copy);
    }
    free(bytes);
    return 0;
}
