/* Reading frames: the prefix, and the binary header codec. */
#include "remoting/wire/frame.h"
#include "remoting/wire/json_header.h"

enum codec {
    CODEC_JSON,
    CODEC_BINARY
};

static const char *const language_names[] = {"JAVA",  "CPP",  "DOTNET", "PYTHON", "DELPHI", "ERLANG", "RUBY",
                                             "OTHER", "HTTP", "GO",     "PHP",    "OMS",    "RUST",   "NODE_JS"};

enum language language_of_number(int64_t number)
{
    return number >= 0 && number < (int64_t)ARRAY_LEN(language_names) ? (enum language)number : LANGUAGE_OTHER;
}

enum language language_of_name(struct slice name)
{
    for (size_t i = 0; name.len && i < ARRAY_LEN(language_names); i++)
        if (name.data[0] == (uint8_t)language_names[i][0] && slice_equal(name, slice_of(language_names[i])))
            return (enum language)i;
    int64_t number;
    return text_to_int(name, &number) ? language_of_number(number) : LANGUAGE_OTHER;
}

const char *language_name(enum language language)
{
    return language_names[language_of_number(language)];
}

static const char *other_protocol(struct slice prefix)
{
    static const struct {
        struct slice greeting;
        const char *name;
    } known[] = {
        {SLICE_INIT("PRI * HT"), "HTTP/2 (gRPC clients need RocketMQ's proxy)"},
        {SLICE_INIT("GET "), "HTTP"},
        {SLICE_INIT("POST "), "HTTP"},
        {SLICE_INIT("PUT "), "HTTP"},
        {SLICE_INIT("HEAD "), "HTTP"},
        {SLICE_INIT("OPTIONS "), "HTTP"},
        {SLICE_INIT("HTTP/"), "HTTP"},
        {SLICE_INIT("\x16\x03"), "TLS"},
        {SLICE_INIT("\x15\x03"), "TLS"},
        {SLICE_INIT("PROXY "), "the PROXY protocol"},
        {SLICE_INIT("\r\n\r\n\0\r\nQ"), "the PROXY protocol"},
        {SLICE_INIT("SSH-"), "SSH"},
        {SLICE_INIT("AMQP"), "AMQP"},
    };
    for (size_t i = 0; i < ARRAY_LEN(known); i++)
        if (slice_starts_with(prefix, known[i].greeting))
            return known[i].name;
    return NULL;
}

static void explain_prefix(const uint8_t prefix[static FRAME_PREFIX_BYTES], struct error *err)
{
    struct slice bytes = {prefix, FRAME_PREFIX_BYTES};
    uint64_t size = (uint64_t)load_be32(prefix) + 4;
    const char *protocol = other_protocol(bytes);
    if (protocol)
        error_format(err, ERR_INVALID, 0, "the peer speaks %s, not RocketMQ's remoting protocol", protocol);
    else if (prefix[4] > CODEC_BINARY)
        error_format(err, ERR_INVALID, 0, "not a RocketMQ frame: unknown header codec %u in \"%s\"", prefix[4],
                     PRINTABLE(bytes));
    else if (size > FRAME_BYTES_MAX)
        error_format(err, ERR_TOO_LARGE, 0, "a frame of %llu bytes is over the limit of %d", (unsigned long long)size,
                     FRAME_BYTES_MAX);
    else
        error_format(err, ERR_INVALID, 0, "a header of %zu bytes does not fit in its frame of %llu",
                     frame_header_bytes(prefix), (unsigned long long)size);
}

bool frame_measure(const uint8_t prefix[static FRAME_PREFIX_BYTES], size_t *frame_bytes, struct error *err)
{
    uint64_t size = (uint64_t)load_be32(prefix) + 4;
    if (UNLIKELY(size > FRAME_BYTES_MAX || prefix[4] > CODEC_BINARY ||
                 frame_header_bytes(prefix) + FRAME_PREFIX_BYTES > size)) {
        explain_prefix(prefix, err);
        return false;
    }
    *frame_bytes = (size_t)size;
    return true;
}

static bool take_text32(struct slice *in, struct slice *text)
{
    uint32_t len;
    return take_be32(in, &len) && take_bytes(in, len, text);
}

static bool binary_header_decode(struct slice in, struct frame_field *room, struct frame *out, struct error *err)
{
    struct slice fixed, remark, pairs;
    if (!take_bytes(&in, 13, &fixed) || !take_text32(&in, &remark) || !take_text32(&in, &pairs))
        return error_set(err, ERR_INVALID, "the binary header is cut short");
    size_t count = 0;
    for (; pairs.len; count++) {
        uint16_t key_bytes;
        if (count == FRAME_FIELDS_MAX)
            return error_set(err, ERR_INVALID, "the binary header has more than %d fields", FRAME_FIELDS_MAX);
        if (!take_be16(&pairs, &key_bytes) || !take_bytes(&pairs, key_bytes, &room[count].key) ||
            !take_text32(&pairs, &room[count].value))
            return error_set(err, ERR_INVALID, "field %zu of the binary header is cut short", count + 1);
    }
    *out = (struct frame){
        .code = (int16_t)load_be16(fixed.data),
        .language = language_of_number(fixed.data[2]),
        .version = (int16_t)load_be16(fixed.data + 3),
        .opaque = (int32_t)load_be32(fixed.data + 5),
        .flag = (int32_t)load_be32(fixed.data + 9),
        .remark = remark,
        .fields = room,
        .field_count = count,
    };
    return true;
}

bool frame_decode(uint8_t *bytes, size_t frame_bytes, struct frame_field room[static FRAME_FIELDS_MAX],
                  struct frame *out, struct error *err)
{
    if (frame_bytes < FRAME_PREFIX_BYTES || frame_header_bytes(bytes) > frame_bytes - FRAME_PREFIX_BYTES)
        return error_set(err, ERR_INVALID, "a frame of %zu bytes is shorter than its header", frame_bytes);
    uint8_t *header = bytes + FRAME_PREFIX_BYTES;
    size_t header_bytes = frame_header_bytes(bytes);
    if (!(bytes[4] == CODEC_JSON ? json_header_decode(header, header_bytes, room, out, err)
                                 : binary_header_decode((struct slice){header, header_bytes}, room, out, err)))
        return false;
    out->body = (struct slice){header + header_bytes, frame_bytes - FRAME_PREFIX_BYTES - header_bytes};
    return true;
}

struct slice frame_field(const struct frame *frame, struct slice key)
{
    for (size_t i = 0; i < frame->field_count; i++)
        if (slice_equal(frame->fields[i].key, key))
            return frame->fields[i].value;
    return (struct slice){0};
}
