/* Typed headers: one table maps a frame's fields to a struct and back, without allocating. */
#pragma once

#include "common/base/field.h"
#include "remoting/wire/frame.h"

/* Members are bool, int32_t, int64_t or struct slice. A boolean is true for "true" in any case, and for "1". */
struct header_field {
    struct slice key;
    size_t offset;
    enum field_type type;
    bool required;
};

struct header_type {
    const struct header_field *fields;
    size_t count;
};

// clang-format off
#define HEADER_TYPE(fields) {fields, ARRAY_LEN(fields)}
#define REQUIRED(name, structure, member) {.key = SLICE_INIT(name), FIELD(structure, member), .required = true}
#define OPTIONAL(name, structure, member) {.key = SLICE_INIT(name), FIELD(structure, member)}
// clang-format on

/* Members whose field is absent or empty keep their value, so set defaults first. Slices borrow from the frame.
 * A required text may be empty: its handler checks it as a name.
 * Fails with ERR_INVALID, naming the missing or malformed field and its value. As an answer that is code 1, as in Java.
 */
MUST_CHECK bool header_decode(const struct header_type *type, const struct frame *frame, void *header,
                              struct error *err);

/* Adds every member but the empty optional slices. */
void header_encode(const struct header_type *type, const void *header, struct fields *out);
