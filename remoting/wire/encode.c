/* Writing frames. Headers are always JSON, since the C++ client reads nothing else. They always have "extFields", as
 * that client crashes without, and every field is a string, as the Go client drops an answer with a bare number. */
#include "remoting/codes.h"
#include "remoting/wire/frame.h"
#include "remoting/wire/scan.h"

enum {
    PREAMBLE_BYTES_MAX = 160
};

_Static_assert(VERSION_5_5_0 == 513, "frame_begin_answer writes the version as a literal");

static void add_escaped(struct buffer *out, struct slice text)
{
    size_t plain = text.len ? plain_bytes(text.data, text.data + text.len) : 0;
    buffer_add(out, (struct slice){text.data, plain});
    if (plain < text.len)
        buffer_add_json_escaped(out, slice_skip(text, plain));
}

static void add_remark_and_open_fields(struct buffer *out, struct slice remark)
{
    if (remark.len) {
        buffer_add(out, SLICE(",\"remark\":\""));
        add_escaped(out, remark);
        buffer_add_byte(out, '"');
    }
    buffer_add(out, SLICE(",\"extFields\":{"));
}

size_t frame_begin_answer(struct buffer *out, int32_t code, int32_t opaque, struct slice remark)
{
    size_t start = out->len;
    uint8_t *at = buffer_reserve(out, PREAMBLE_BYTES_MAX);
    if (UNLIKELY(!at))
        return start;
    /* No client needs "language" in an answer. Java turns SQL filters off without "version". */
    at = put_decimal(put_slice(at + FRAME_PREFIX_BYTES, SLICE("{\"code\":")), code);
    at = put_decimal(put_slice(at, SLICE(",\"flag\":1,\"version\":513,\"opaque\":")), opaque);
    buffer_commit(out, at);
    add_remark_and_open_fields(out, remark);
    return start;
}

/* Every field ends in a comma; frame_end_header takes the last one back. */
void frame_add_text(struct buffer *out, struct slice key, struct slice value)
{
    uint8_t *at = buffer_reserve(out, key.len + value.len + sizeof "\"\":\"\",");
    if (UNLIKELY(!at))
        return;
    *at++ = '"';
    at = put_slice(put_slice(at, key), SLICE("\":\""));
    if (LIKELY(!value.len || plain_bytes(value.data, value.data + value.len) == value.len)) {
        buffer_commit(out, put_slice(put_slice(at, value), SLICE("\",")));
        return;
    }
    buffer_commit(out, at);
    add_escaped(out, value);
    buffer_add(out, SLICE("\","));
}

void frame_add_int(struct buffer *out, struct slice key, int64_t value)
{
    uint8_t *at = buffer_reserve(out, key.len + DECIMAL_BYTES_MAX + sizeof "\"\":\"\",");
    if (UNLIKELY(!at))
        return;
    *at++ = '"';
    at = put_decimal(put_slice(put_slice(at, key), SLICE("\":\"")), value);
    buffer_commit(out, put_slice(at, SLICE("\",")));
}

void frame_add_fields(struct buffer *out, const struct frame_field *fields, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct slice key = fields[i].key;
        if (LIKELY(key.len && plain_bytes(key.data, key.data + key.len) == key.len)) {
            frame_add_text(out, key, fields[i].value);
            continue;
        }
        buffer_add_byte(out, '"');
        add_escaped(out, key);
        buffer_add(out, SLICE("\":\""));
        add_escaped(out, fields[i].value);
        buffer_add(out, SLICE("\","));
    }
}

void frame_end_header(struct buffer *out, size_t start)
{
    if (UNLIKELY(out->failed))
        return;
    out->len -= out->data[out->len - 1] == ',';
    buffer_add(out, SLICE("}}"));
    put_be32(out->data + start + 4, (uint32_t)(out->len - start - FRAME_PREFIX_BYTES));
}

void frame_end(struct buffer *out, size_t start)
{
    if (LIKELY(!out->failed))
        put_be32(out->data + start, (uint32_t)(out->len - start - 4));
}

size_t frame_begin(struct buffer *out, const struct frame *frame)
{
    size_t start = out->len;
    uint8_t *at = buffer_reserve(out, PREAMBLE_BYTES_MAX);
    if (UNLIKELY(!at))
        return start;
    at = put_decimal(put_slice(at + FRAME_PREFIX_BYTES, SLICE("{\"code\":")), frame->code);
    at = put_decimal(put_slice(at, SLICE(",\"flag\":")), frame->flag);
    at = put_slice(put_slice(at, SLICE(",\"language\":\"")), slice_of(language_name(frame->language)));
    at = put_decimal(put_slice(at, SLICE("\",\"version\":")), frame->version ? frame->version : VERSION_5_5_0);
    at = put_decimal(put_slice(at, SLICE(",\"opaque\":")), frame->opaque);
    buffer_commit(out, at);
    add_remark_and_open_fields(out, frame->remark);
    frame_add_fields(out, frame->fields, frame->field_count);
    return start;
}

void frame_encode(const struct frame *frame, struct buffer *out)
{
    size_t start = frame_begin(out, frame);
    frame_end_header(out, start);
    buffer_add(out, frame->body);
    frame_end(out, start);
}

void fields_add(struct fields *fields, struct slice key, struct slice value)
{
    ASSERT(fields->count < FRAME_FIELDS_MAX);
    fields->items[fields->count++] = (struct frame_field){key, value};
}

void fields_add_int(struct fields *fields, struct slice key, int64_t value)
{
    ASSERT(fields->count < FRAME_FIELDS_MAX);
    uint8_t *digits = fields->digits[fields->count];
    fields_add(fields, key, (struct slice){digits, (size_t)(put_decimal(digits, value) - digits)});
}

void fields_add_bool(struct fields *fields, struct slice key, bool value)
{
    fields_add(fields, key, value ? SLICE("true") : SLICE("false"));
}
