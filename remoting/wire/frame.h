/* One remoting frame: a request or an answer, decoded in place or about to be encoded.
 * Ownership: a frame borrows all that it points to. Only frame_copy allocates, and a caller's buffer. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/base/text.h"

enum {
    FRAME_BYTES_MAX = 16 * MIB, /* With the length field. */
    FRAME_PREFIX_BYTES = 8,
    FRAME_FIELDS_MAX = 64,
};

enum frame_flag {
    FRAME_ANSWER = 1,
    FRAME_ONE_WAY = 2
};

/* As numbered by the binary codec. An unknown name reads as LANGUAGE_OTHER. */
enum language {
    LANGUAGE_JAVA = 0,
    LANGUAGE_CPP = 1,
    LANGUAGE_OTHER = 7,
    LANGUAGE_GO = 9
};

const char *language_name(enum language language);

struct frame_field {
    struct slice key, value; /* Unescaped. A bare number or boolean is its text. */
};

struct frame {
    int32_t code, version, opaque, flag;
    enum language language;
    struct slice remark, body;
    const struct frame_field *fields; /* As received: unknown ones too, for signatures. */
    size_t field_count;
};

/* Reads the prefix. Gives the whole frame's size, or says what is wrong, naming another protocol if it can. */
MUST_CHECK bool frame_measure(const uint8_t prefix[static FRAME_PREFIX_BYTES], size_t *frame_bytes, struct error *err);

static inline size_t frame_header_bytes(const uint8_t prefix[static FRAME_PREFIX_BYTES])
{
    return load_be32(prefix + 4) & 0xFFFFFF;
}

/* Decodes a whole frame of either codec. Rewrites the header's bytes as it unescapes them. */
MUST_CHECK bool frame_decode(uint8_t *bytes, size_t frame_bytes, struct frame_field room[static FRAME_FIELDS_MAX],
                             struct frame *out, struct error *err);

/* The value of a field, empty if there is none. */
struct slice frame_field(const struct frame *frame, struct slice key);

/* A deep copy in one allocation, for free(). NULL: no memory. */
struct frame *frame_copy(const struct frame *frame);

/* The same for a frame inside a larger allocation. `storage` is aligned for pointers. */
size_t frame_storage_bytes(const struct frame *frame);
struct frame frame_copy_to(const struct frame *frame, void *storage);

/* Appends the frame with a compact JSON header. A version of 0 stands for VERSION_5_5_0. */
void frame_encode(const struct frame *frame, struct buffer *out);

/* Writing an answer piece by piece, straight into an output buffer:
 *     size_t start = frame_begin_answer(out, RESP_SUCCESS, opaque, SLICE(""));
 *     frame_add_int(out, SLICE("offset"), 7);
 *     frame_end_header(out, start);
 *     buffer_add(out, body);
 *     frame_end(out, start);
 * Keys are written as they are. Values are escaped. */
size_t frame_begin_answer(struct buffer *out, int32_t code, int32_t opaque, struct slice remark);
void frame_add_text(struct buffer *out, struct slice key, struct slice value);
void frame_add_int(struct buffer *out, struct slice key, int64_t value);
void frame_add_fields(struct buffer *out, const struct frame_field *fields, size_t count); /* Escapes keys too. */
void frame_end_header(struct buffer *out, size_t start);
void frame_end(struct buffer *out, size_t start);

/* Like frame_begin_answer, for any frame: writes all of its header, and leaves room for more fields. */
size_t frame_begin(struct buffer *out, const struct frame *frame);

/* The fields of a frame that is being put together; a `count` of 0 is none, so a hot path need not zero
 * the rest. Texts are borrowed, numbers are held here. */
struct fields {
    struct frame_field items[FRAME_FIELDS_MAX];
    size_t count;
    uint8_t digits[FRAME_FIELDS_MAX][DECIMAL_BYTES_MAX];
    uint8_t text[32]; /* Room for one value that is worked out, such as a signature. */
};

void fields_add(struct fields *fields, struct slice key, struct slice value);
void fields_add_int(struct fields *fields, struct slice key, int64_t value);
void fields_add_bool(struct fields *fields, struct slice key, bool value);

/* `fields` may be NULL. */
static inline struct frame frame_of(int32_t code, const struct fields *fields, struct slice body)
{
    return (struct frame){
        .code = code, .fields = fields ? fields->items : NULL, .field_count = fields ? fields->count : 0, .body = body};
}
