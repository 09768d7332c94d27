/* Writing. A key that may stand bare starts with a byte that no valid UTF-8 has, so no peer's name can pass for one. */
#include "common/base/text.h"
#include "common/json/json.h"

enum {
    BARE_MARK = 0xFF
};

void json_write_string(struct slice text, struct buffer *out)
{
    buffer_add_byte(out, '"');
    while (text.len > 0) {
        struct slice rest = text;
        size_t valid_len = 0;
        for (uint32_t code_point; rest.len > 0 && take_utf8(&rest, &code_point);)
            valid_len = text.len - rest.len;
        buffer_add_json_escaped(out, (struct slice){text.data, valid_len});
        if (valid_len < text.len)
            buffer_add(out, SLICE("\xEF\xBF\xBD"));
        text = rest;
    }
    buffer_add_byte(out, '"');
}

static void write_key(struct slice key, enum json_form form, struct buffer *out)
{
    bool marked = key.len > 0 && key.data[0] == BARE_MARK;
    if (marked && form == JSON_FORM_JAVA)
        buffer_add(out, slice_skip(key, 1));
    else
        json_write_string(slice_skip(key, marked), out);
    buffer_add_byte(out, ':');
}

static void write_scalar(const json_t *value, struct buffer *out)
{
    char text[48];
    size_t len = json_dumpb(value, text, sizeof text, JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));
    out->failed |= len == 0 || len > sizeof text;
    buffer_add(out, (struct slice){(const uint8_t *)text, MIN(len, sizeof text)});
}

// NOLINTNEXTLINE(misc-no-recursion): a tree is ours, or was parsed within JSON_DEPTH_MAX.
void json_write(const json_t *value, enum json_form form, struct buffer *out)
{
    if (!value) {
        out->failed = true;
    } else if (json_is_object(value)) {
        json_t *object = (json_t *)value; /* jansson's iterators lack const. */
        buffer_add_byte(out, '{');
        for (void *at = json_object_iter(object); at;) {
            write_key((struct slice){(const uint8_t *)json_object_iter_key(at), json_object_iter_key_len(at)}, form,
                      out);
            json_write(json_object_iter_value(at), form, out);
            if ((at = json_object_iter_next(object, at)))
                buffer_add_byte(out, ',');
        }
        buffer_add_byte(out, '}');
    } else if (json_is_array(value)) {
        buffer_add_byte(out, '[');
        for (size_t i = 0; i < json_array_size(value); i++) {
            if (i > 0)
                buffer_add_byte(out, ',');
            json_write(json_array_get(value, i), form, out);
        }
        buffer_add_byte(out, ']');
    } else if (json_is_string(value)) {
        json_write_string(json_as_slice(value), out);
    } else if (json_is_integer(value)) {
        buffer_add_decimal(out, json_integer_value(value));
    } else {
        write_scalar(value, out);
    }
}

static bool put_raw(json_t *object, struct slice key, bool key_is_whole, json_t *value)
{
    if (!key_is_whole) {
        json_decref(value);
        return false;
    }
    return json_object_setn_new_nocheck(object, key.len ? (const char *)key.data : "", key.len, value) == 0;
}

bool json_put(json_t *object, struct slice key, json_t *value)
{
    json_t *valid = json_from_slice(key);
    bool put = put_raw(object, json_as_slice(valid), valid != NULL, value);
    json_decref(valid);
    return put;
}

bool json_put_int_key(json_t *object, int64_t key, json_t *value)
{
    uint8_t text[1 + DECIMAL_BYTES_MAX] = {BARE_MARK};
    return put_raw(object, (struct slice){text, (size_t)(put_decimal(text + 1, key) - text)}, true, value);
}

bool json_put_object_key(json_t *object, json_t *key, json_t *value)
{
    struct buffer text = {0};
    buffer_add_byte(&text, BARE_MARK);
    json_write(key, JSON_FORM_STANDARD, &text);
    json_decref(key);
    bool put = put_raw(object, buffer_slice(&text), !text.failed, value);
    buffer_free(&text);
    return put;
}
