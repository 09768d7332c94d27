#include "remoting/wire/header.h"

#include "remoting/codes.h"

#define bad_field(err, ...) (error_format(err, ERR_INVALID, RESP_SYSTEM_ERROR, __VA_ARGS__), error_false())

enum {
    ROWS_MAX = 64 /* The bits of a word. */
};

static inline bool same_key(struct slice row, struct slice key)
{
    return row.len == key.len && row.data[0] == key.data[0] && (row.len == 1 || slice_equal(row, key));
}

/* Starts where the last match ended, since most senders keep one order. Returns type.count for an unknown key. */
static inline size_t find_row(struct header_type type, size_t next, struct slice key)
{
    for (size_t i = next; i < type.count; i++)
        if (LIKELY(same_key(type.fields[i].key, key)))
            return i;
    for (size_t i = 0; i < next; i++)
        if (same_key(type.fields[i].key, key))
            return i;
    return type.count;
}

/* text_to_int, sparing the usual number its call and its checks for a sign and for overflow. */
static inline bool read_number(struct slice text, int64_t *number)
{
    enum {
        SAFE_DIGITS = 18
    };
    if (UNLIKELY(text.len - 1 >= SAFE_DIGITS))
        return text_to_int(text, number);
    int64_t value = 0;
    for (size_t i = 0; i < text.len; i++) {
        unsigned digit = text.data[i] - (unsigned)'0';
        if (UNLIKELY(digit > 9))
            return text_to_int(text, number);
        value = value * 10 + digit;
    }
    *number = value;
    return true;
}

static inline bool store_member(const struct header_field *row, struct slice value, void *member)
{
    int64_t number;
    if (row->type == FIELD_SLICE) {
        *(struct slice *)member = value;
    } else if (row->type == FIELD_BOOL) {
        *(bool *)member =
            slice_equal(value, SLICE("1")) || (value.len == 4 && text_equal_any_case(value, SLICE("true")));
    } else if (!read_number(value, &number)) {
        return false;
    } else if (row->type == FIELD_INT64) {
        *(int64_t *)member = number;
    } else {
        ASSERT(row->type == FIELD_INT32);
        if (number != (int32_t)number)
            return false;
        *(int32_t *)member = (int32_t)number;
    }
    return true;
}

bool header_decode(const struct header_type *type, const struct frame *frame, void *header, struct error *err)
{
    ASSERT(type->count < ROWS_MAX);
    uint64_t absent = ((uint64_t)1 << type->count) - 1;
    size_t next = 0;
    const struct header_type rows = *type; /* Copies, since a store to a member could change the originals. */
    for (const struct frame_field *field = frame->fields, *end = field + frame->field_count; field < end; field++) {
        struct slice value = field->value;
        size_t index = find_row(rows, next, field->key);
        /* The first of two fields with one key counts, as in frame_field: a permission check sees what we see. */
        if (UNLIKELY(!(absent >> index & 1)))
            continue;
        absent &= ~((uint64_t)1 << index);
        next = index + 1;
        const struct header_field *row = &rows.fields[index];
        if ((value.len || row->required) && UNLIKELY(!store_member(row, value, (char *)header + row->offset)))
            return bad_field(err, "field %.*s is \"%s\", which is not a %d-bit integer", SLICE_ARGS(row->key),
                             PRINTABLE(value), row->type == FIELD_INT32 ? 32 : 64);
    }
    for (; absent; absent &= absent - 1) {
        const struct header_field *row = &type->fields[__builtin_ctzll(absent)];
        if (row->required)
            return bad_field(err, "field %.*s is missing", SLICE_ARGS(row->key));
    }
    return true;
}

void header_encode(const struct header_type *type, const void *header, struct fields *out)
{
    for (size_t i = 0; i < type->count; i++) {
        const struct header_field *row = &type->fields[i];
        const void *member = (const char *)header + row->offset;
        switch (row->type) {
        case FIELD_SLICE:
            if (row->required || ((const struct slice *)member)->len)
                fields_add(out, row->key, *(const struct slice *)member);
            break;
        case FIELD_BOOL:
            fields_add_bool(out, row->key, *(const bool *)member);
            break;
        case FIELD_INT32:
            fields_add_int(out, row->key, *(const int32_t *)member);
            break;
        case FIELD_INT64:
            fields_add_int(out, row->key, *(const int64_t *)member);
            break;
        case FIELD_UINT32:
        case FIELD_STRING:
            UNREACHABLE();
        }
    }
}
