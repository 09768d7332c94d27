/* Reading. jansson holds the tree, but its parser is not used: it knows no bare or object keys, and when an allocation
 * fails it drops a byte of a string without a word, or aborts. */
#include <locale.h>
#include <math.h>
#include <stdio.h>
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

struct limits {
    size_t values, object_weight, depth;
};

static const struct limits any_limits = {JSON_VALUES_MAX, 1, JSON_DEPTH_MAX},
                           body_limits = {JSON_BODY_VALUES_MAX, 3, JSON_BODY_DEPTH_MAX};

struct parser {
    const struct limits *limits;
    struct slice in;
    const uint8_t *start;
    struct buffer texts; /* A stack: the keys on the way to the present value, and then its own text. */
    size_t values;
    struct error *err;
};

static bool malformed(const struct parser *parser, const char *expected)
{
    int line = 1;
    for (const uint8_t *at = parser->start; at < parser->in.data; at++)
        line += *at == '\n';
    struct slice near = {parser->in.data, MIN(parser->in.len, 20)};
    char place[32] = "";
    if (line > 1 || (parser->in.len && memchr(parser->in.data, '\n', parser->in.len)))
        snprintf(place, sizeof place, " in line %d", line);
    return error_set(parser->err, ERR_INVALID, "bad JSON%s: expected %s %s%s", place, expected,
                     near.len ? "near " : "at the end", PRINTABLE(near));
}

static bool take_escape(struct slice *in, struct buffer *out)
{
    static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    const char *letter = in->len >= 2 && in->data[0] == '\\' ? memchr(letters, in->data[1], sizeof letters - 1) : NULL;
    if (letter) {
        buffer_add_byte(out, (uint8_t)meanings[letter - letters]);
        *in = slice_skip(*in, 2);
        return true;
    }
    uint32_t code_point;
    if (!take_unicode_escape(in, &code_point))
        return false;
    buffer_add_utf8(out, code_point);
    return true;
}

/* After the opening quote. Pushes the text. */
static bool take_string(struct parser *parser)
{
    struct slice *in = &parser->in;
    for (;;) {
        size_t len = 0;
        while (len < in->len && in->data[len] >= ' ' && in->data[len] != '"' && in->data[len] != '\\')
            len++;
        add_valid_utf8((struct slice){in->data, len}, &parser->texts);
        *in = slice_skip(*in, len);
        if (in->len > 0 && in->data[0] == '"')
            return take_mark(in, '"');
        if (!take_escape(in, &parser->texts))
            return malformed(parser, "a character, an escape or a closing quote");
    }
}

/* Pushes the text. */
static bool take_key(struct parser *parser)
{
    if (take_mark(&parser->in, '"'))
        return take_string(parser);
    struct slice bare;
    uint8_t first = parser->in.len ? parser->in.data[0] : 0;
    if ((first != '{' && first != '-' && (first < '0' || first > '9')) || !take_value(&parser->in, &bare) ||
        (first != '{' && !text_to_int(bare, &(int64_t){0})))
        return malformed(parser, "a key");
    add_valid_utf8(bare, &parser->texts);
    return true;
}

static const char *text_from(const struct parser *parser, size_t start)
{
    return parser->texts.len > start ? (const char *)parser->texts.data + start : "";
}

/* Whatever the program's locale. */
static bool read_real(struct slice word, double *out)
{
    char text[400], *end = text;
    locale_t plain = word.len < sizeof text ? newlocale(LC_ALL_MASK, "C", (locale_t)0) : (locale_t)0;
    if (!plain)
        return false;
    *put_slice((uint8_t *)text, word) = '\0';
    *out = strtod_l(text, &end, plain);
    freelocale(plain);
    return *end == '\0' && isfinite(*out) && strspn(text, "0123456789+-.eE") == word.len && strpbrk(text, ".eE");
}

static bool take_word(struct parser *parser, json_t **out)
{
    struct slice rest = parser->in, word = {0};
    int64_t integer;
    double real;
    bool is_number = take_value(&rest, &word) && word.data[0] != '+' && word.data[0] != '.';
    if (slice_equal(word, SLICE("true")) || slice_equal(word, SLICE("false")))
        *out = json_boolean(word.data[0] == 't');
    else if (slice_equal(word, SLICE("null")))
        *out = json_null();
    else if (is_number && text_to_int(word, &integer))
        *out = json_integer(integer);
    else if (is_number && read_real(word, &real))
        *out = json_real(real);
    else
        return malformed(parser, "a value");
    parser->in = rest;
    return true;
}

static bool take_tree(struct parser *parser, size_t depth, json_t **out);

// NOLINTNEXTLINE(misc-no-recursion): within JSON_DEPTH_MAX.
static bool take_members(struct parser *parser, size_t depth, json_t *parent)
{
    bool is_object = json_is_object(parent);
    uint8_t closing = is_object ? '}' : ']';
    if (depth > parser->limits->depth)
        return error_set(parser->err, ERR_TOO_LARGE, "JSON nests deeper than %zu levels", parser->limits->depth);
    if (take_mark(&parser->in, closing))
        return true;
    size_t start = parser->texts.len;
    do {
        json_t *value;
        if (is_object && !(take_key(parser) && (take_mark(&parser->in, ':') || malformed(parser, "a colon"))))
            return false;
        size_t key_len = parser->texts.len - start;
        if (memchr(text_from(parser, start), '\0', key_len))
            return malformed(parser, "a key without a NUL");
        if (!take_tree(parser, depth, &value))
            return false;
        if ((is_object ? json_object_setn_new_nocheck(parent, text_from(parser, start), key_len, value)
                       : json_array_append_new(parent, value)) != 0)
            return error_no_memory(parser->err);
        parser->texts.len = start;
    } while (take_mark(&parser->in, ','));
    return take_mark(&parser->in, closing) || malformed(parser, "a comma or a closing bracket");
}

// NOLINTNEXTLINE(misc-no-recursion): within JSON_DEPTH_MAX.
static bool take_tree(struct parser *parser, size_t depth, json_t **out)
{
    if (parser->values++ > parser->limits->values)
        return error_set(parser->err, ERR_TOO_LARGE, "JSON has more than %zu values", parser->limits->values);
    json_t *value = NULL;
    size_t start = parser->texts.len;
    bool is_object = take_mark(&parser->in, '{'), taken;
    if (is_object || take_mark(&parser->in, '[')) {
        parser->values += is_object ? parser->limits->object_weight - 1 : 0;
        value = is_object ? json_object() : json_array();
        taken = !value || take_members(parser, depth + 1, value);
    } else if (depth == 0) {
        taken = malformed(parser, "an object or an array");
    } else if (take_mark(&parser->in, '"')) {
        if ((taken = take_string(parser)))
            value = json_stringn_nocheck(text_from(parser, start), parser->texts.len - start);
    } else {
        taken = take_word(parser, &value);
    }
    parser->texts.len = start;
    if (taken && value && !parser->texts.failed) {
        *out = value;
        return true;
    }
    json_decref(value);
    return taken && error_no_memory(parser->err);
}

static bool parse(struct slice text, const struct limits *limits, json_t **out, struct error *err)
{
    if (text.len > JSON_BYTES_MAX)
        return error_set(err, ERR_TOO_LARGE, "JSON has %zu bytes, the limit is %d", text.len, JSON_BYTES_MAX);
    if (slice_starts_with(text, SLICE("\xEF\xBB\xBF")))
        text = slice_skip(text, 3);
    if (text.len == 0)
        return error_set(err, ERR_INVALID, "bad JSON: the text is empty");
    struct parser parser = {.limits = limits, .in = text, .start = text.data, .err = err};
    json_t *root;
    bool parsed = take_tree(&parser, 0, &root);
    buffer_free(&parser.texts);
    if (!parsed)
        return false;
    skip_blanks(&parser.in);
    if (parser.in.len > 0) {
        json_decref(root);
        return malformed(&parser, "the end");
    }
    *out = root;
    return true;
}

static bool parse_object(struct slice text, const struct limits *limits, json_t **out, struct error *err)
{
    json_t *root;
    if (!parse(text, limits, &root, err))
        return false;
    if (!json_is_object(root)) {
        json_decref(root);
        return error_set(err, ERR_INVALID, "bad JSON: an array stands where an object should");
    }
    *out = root;
    return true;
}

bool json_parse(struct slice text, json_t **out, struct error *err)
{
    return parse(text, &any_limits, out, err);
}

bool json_parse_object(struct slice text, json_t **out, struct error *err)
{
    return parse_object(text, &any_limits, out, err);
}

bool json_parse_body(struct slice text, json_t **out, struct error *err)
{
    return parse_object(text, &body_limits, out, err);
}
