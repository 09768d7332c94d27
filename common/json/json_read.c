/* Reading: a pass over the text turns RocketMQ's keys into strings and checks the bounds; jansson does the rest. */
#include <stdlib.h>

#include "common/base/text.h"
#include "common/json/json.h"

static bool is_blank(uint8_t byte)
{
    return byte == ' ' || byte == '\n' || byte == '\t' || byte == '\r';
}

static void skip_blanks(struct slice *in)
{
    size_t blanks = 0;
    while (blanks < in->len && is_blank(in->data[blanks]))
        blanks++;
    *in = slice_skip(*in, blanks);
}

static bool take_mark(struct slice *in, uint8_t mark)
{
    skip_blanks(in);
    if (in->len == 0 || in->data[0] != mark)
        return false;
    *in = slice_skip(*in, 1);
    return true;
}

/* `text` starts with a quote. 0: the string does not end. */
static size_t measure_string(struct slice text)
{
    for (size_t i = 1; i < text.len; i++) {
        if (text.data[i] == '"')
            return i + 1;
        i += text.data[i] == '\\';
    }
    return 0;
}

/* The length of the string, the bracketed value or the bare word that starts `text`. 0: there is none. */
static size_t measure_value(struct slice text)
{
    size_t depth = 0;
    for (size_t i = 0; i < text.len; i++) {
        uint8_t byte = text.data[i];
        if (byte == '"') {
            size_t len = measure_string(slice_skip(text, i));
            if (len == 0 || depth == 0)
                return i == 0 ? len : 0;
            i += len - 1;
        } else if (byte == '{' || byte == '[') {
            depth++;
        } else if (byte == '}' || byte == ']') {
            if (depth <= 1)
                return i + depth;
            depth--;
        } else if (depth == 0 && (byte == ',' || byte == ':' || is_blank(byte))) {
            return i;
        }
    }
    return 0;
}

static bool take_value(struct slice *in, struct slice *out)
{
    skip_blanks(in);
    size_t len = measure_value(*in);
    return len > 0 && take_bytes(in, len, out);
}

bool json_walk_next(struct json_walk *walk, struct slice *key, struct slice *value)
{
    bool first = !walk->started;
    walk->started = true;
    walk->failed = first && !take_mark(&walk->rest, '{');
    if (walk->failed || take_mark(&walk->rest, '}'))
        return false;
    walk->failed = (!first && !take_mark(&walk->rest, ',')) || !take_value(&walk->rest, key) ||
                   !take_mark(&walk->rest, ':') || !take_value(&walk->rest, value);
    if (walk->failed)
        return false;
    if (key->data[0] == '"')
        *key = (struct slice){key->data + 1, key->len - 2};
    return true;
}

struct slice json_walk_find(struct slice object_text, struct slice key)
{
    struct slice name, value;
    for (struct json_walk walk = json_walk_start(object_text); json_walk_next(&walk, &name, &value);) {
        if (slice_equal(name, key))
            return value;
    }
    return (struct slice){0};
}

static void add_valid_utf8(struct slice text, struct buffer *out)
{
    struct slice run = {text.data, 0};
    while (text.len > 0) {
        uint32_t code_point;
        if (text.data[0] < 0x80) {
            text = slice_skip(text, 1);
        } else if (!take_utf8(&text, &code_point)) {
            buffer_add(out, run);
            buffer_add(out, SLICE("\xEF\xBF\xBD"));
            run.data = text.data;
        }
        run.len = (size_t)(text.data - run.data);
    }
    buffer_add(out, run);
}

json_t *json_from_slice(struct slice text)
{
    struct buffer valid = {0};
    add_valid_utf8(text, &valid);
    json_t *string = valid.failed ? NULL : json_stringn_nocheck(valid.len ? (const char *)valid.data : "", valid.len);
    buffer_free(&valid);
    return string;
}

/* What is malformed passes through, for jansson to describe. */
static bool standardise(struct slice in, struct buffer *out, struct error *err)
{
    bool in_object[JSON_DEPTH_MAX + 1] = {false}, at_key = false;
    size_t depth = 0, values = 0;
    const uint8_t *copied = in.data;
    while (in.len > 0) {
        uint8_t byte = in.data[0];
        size_t len = 1;
        if (byte == '"') {
            len = measure_string(in);
            len = len ? len : in.len;
        } else if (at_key && (byte == '{' || byte == '-' || (byte >= '0' && byte <= '9'))) {
            if ((len = measure_value(in)) == 0)
                break;
            add_valid_utf8((struct slice){copied, (size_t)(in.data - copied)}, out);
            json_write_string((struct slice){in.data, len}, out);
            copied = in.data + len;
        } else if (byte == '{' || byte == '[') {
            if (depth == JSON_DEPTH_MAX)
                return error_set(err, ERR_TOO_LARGE, "JSON nests deeper than %d levels", JSON_DEPTH_MAX);
            in_object[++depth] = byte == '{';
        } else if ((byte == '}' || byte == ']') && depth > 0) {
            depth--;
        }
        bool opens_value = len == 1 && (byte == '{' || byte == '[' || byte == ',');
        if (opens_value && ++values > JSON_VALUES_MAX)
            return error_set(err, ERR_TOO_LARGE, "JSON has more than %d values", JSON_VALUES_MAX);
        if (!is_blank(byte))
            at_key = opens_value && in_object[depth];
        in = slice_skip(in, len);
    }
    add_valid_utf8((struct slice){copied, (size_t)(in.data - copied) + in.len}, out);
    return !out->failed || error_no_memory(err);
}

static bool load(struct slice text, json_t **out, struct error *err)
{
    json_error_t fault = {0};
    json_t *root = json_loadb((const char *)text.data, text.len, JSON_ALLOW_NUL, &fault);
    if (!root && (fault.text[0] == '\0' || json_error_code(&fault) == json_error_out_of_memory))
        return error_no_memory(err);
    if (!root)
        return error_set(err, ERR_INVALID, "bad JSON in line %d: %s", fault.line, PRINTABLE(slice_of(fault.text)));
    *out = root;
    return true;
}

bool json_parse(struct slice text, json_t **out, struct error *err)
{
    if (text.len > JSON_BYTES_MAX)
        return error_set(err, ERR_TOO_LARGE, "JSON has %zu bytes, the limit is %d", text.len, JSON_BYTES_MAX);
    if (slice_starts_with(text, SLICE("\xEF\xBB\xBF")))
        text = slice_skip(text, 3);
    if (text.len == 0)
        return error_set(err, ERR_INVALID, "bad JSON: the text is empty");
    struct buffer standard = {0};
    bool parsed = standardise(text, &standard, err) && load(buffer_slice(&standard), out, err);
    buffer_free(&standard);
    return parsed;
}

bool json_parse_object(struct slice text, json_t **out, struct error *err)
{
    json_t *root;
    if (!json_parse(text, &root, err))
        return false;
    if (!json_is_object(root)) {
        json_decref(root);
        return error_set(err, ERR_INVALID, "bad JSON: an array stands where an object should");
    }
    *out = root;
    return true;
}
