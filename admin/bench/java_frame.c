#include "admin/bench/java_frame.h"

#include "common/base/memory.h"
#include "remoting/codes.h"

void java_frame_encode(const struct frame *request, const struct fields *added, struct buffer *out)
{
    size_t start = out->len;
    buffer_add(out, SLICE("\0\0\0\0\0\0\0\0{\"code\":"));
    buffer_add_decimal(out, request->code);
    buffer_add(out, SLICE(",\"extFields\":{"));
    frame_add_fields(out, request->fields, request->field_count);
    if (added)
        frame_add_fields(out, added->items, added->count);
    must_succeed(!out->failed);
    out->len -= out->data[out->len - 1] == ','; /* The last field's comma. */
    buffer_add(out, SLICE("},\"flag\":"));
    buffer_add_decimal(out, request->flag);
    buffer_add(out, SLICE(",\"language\":\"JAVA\",\"opaque\":"));
    buffer_add_decimal(out, request->opaque);
    buffer_add(out, SLICE(",\"serializeTypeCurrentRPC\":\"JSON\",\"version\":"));
    buffer_add_decimal(out, VERSION_5_5_0);
    buffer_add_byte(out, '}');
    must_succeed(!out->failed);
    put_be32(out->data + start + 4, (uint32_t)(out->len - start - FRAME_PREFIX_BYTES));
    buffer_add(out, request->body);
    frame_end(out, start);
    must_succeed(!out->failed);
}
