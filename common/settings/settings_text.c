#include "common/settings/settings_text.h"

#include "common/base/memory.h"
#include "common/base/text.h"

/* Lines */

static uint16_t unit_at(struct slice raw, size_t offset, enum text_encoding encoding)
{
    if (encoding == ENCODING_UTF16BE)
        return load_be16(raw.data + offset);
    return encoding == ENCODING_UTF16LE ? __builtin_bswap16(load_be16(raw.data + offset)) : raw.data[offset];
}

/* Takes one line and its end, which is LF, CR or CR LF. */
static bool take_line(struct slice *in, enum text_encoding encoding, struct slice *line, struct slice *end)
{
    size_t unit = encoding == ENCODING_UTF16LE || encoding == ENCODING_UTF16BE ? 2 : 1, len = 0, end_len = 0;
    if (in->len < unit)
        return false;
    while (len + unit <= in->len && unit_at(*in, len, encoding) != '\n' && unit_at(*in, len, encoding) != '\r')
        len += unit;
    if (len + unit <= in->len && unit_at(*in, len, encoding) == '\r')
        end_len += unit;
    if (len + end_len + unit <= in->len && unit_at(*in, len + end_len, encoding) == '\n')
        end_len += unit;
    return take_bytes(in, len, line) && take_bytes(in, end_len, end);
}

/* Syntax */

/* Java's three, and the invisible ones that come along when text is copied from a web page or files are joined. */
static const struct slice blanks[] = {SLICE_INIT(" "),      SLICE_INIT("\t"),     SLICE_INIT("\f"),
                                      SLICE_INIT("\u00A0"), SLICE_INIT("\u3000"), SLICE_INIT("\u200B"),
                                      SLICE_INIT("\uFEFF")};

static size_t blank_len(struct slice text, bool at_end)
{
    for (size_t i = 0; i < ARRAY_LEN(blanks); i++) {
        if (text.len >= blanks[i].len &&
            slice_starts_with(slice_skip(text, at_end ? text.len - blanks[i].len : 0), blanks[i]))
            return blanks[i].len;
    }
    return 0;
}

static struct slice skip_blanks(struct slice text)
{
    for (size_t len; (len = blank_len(text, false));)
        text = slice_skip(text, len);
    return text;
}

static bool is_continued(struct slice line)
{
    size_t backslashes = 0;
    while (backslashes < line.len && line.data[line.len - 1 - backslashes] == '\\')
        backslashes++;
    return backslashes % 2;
}

static bool take_escape(struct slice *in, struct buffer *out)
{
    static const char letters[] = "tnrf", meanings[] = "\t\n\r\f";
    if (in->len >= 2 && in->data[1] != 'u') {
        const char *letter = memchr(letters, in->data[1], sizeof letters - 1);
        buffer_add_byte(out, letter ? (uint8_t)meanings[letter - letters] : in->data[1]);
        *in = slice_skip(*in, 2);
        return true;
    }
    uint32_t code_point;
    if (!take_unicode_escape(in, &code_point))
        return false;
    buffer_add_utf8(out, code_point);
    return true;
}

static bool take_part(struct slice *in, bool is_key, struct buffer *out)
{
    while (in->len > 0 && !(is_key && (in->data[0] == '=' || in->data[0] == ':' || blank_len(*in, false)))) {
        if (in->data[0] != '\\') {
            buffer_add_byte(out, in->data[0]);
            *in = slice_skip(*in, 1);
        } else if (!take_escape(in, out)) {
            return false;
        }
    }
    for (size_t len; (len = blank_len(buffer_slice(out), true));)
        out->len -= len;
    return true;
}

static struct slice keep(struct buffer *part)
{
    buffer_add_byte(part, 0);
    must_succeed(!part->failed);
    return (struct slice){part->data, part->len - 1};
}

static bool add_setting(struct settings_text *text, struct slice in, size_t first, size_t last, struct error *err)
{
    if (text->count == SETTINGS_LINES_MAX)
        return error_set(err, ERR_TOO_LARGE, "%zu: there are more than %d settings", first, SETTINGS_LINES_MAX);
    struct buffer key = {0}, value = {0};
    bool valid = take_part(&in, true, &key);
    in = skip_blanks(in);
    if (in.len > 0 && (in.data[0] == '=' || in.data[0] == ':'))
        in = skip_blanks(slice_skip(in, 1));
    valid = valid && take_part(&in, false, &value);
    text->lines = must_reserve(text->lines, &text->capacity, text->count + 1, sizeof *text->lines);
    text->lines[text->count++] = (struct settings_line){keep(&key), keep(&value), first, last};
    return valid || error_set(err, ERR_INVALID, "%zu: %s: \\u must start a character; write a backslash as \\\\", first,
                              PRINTABLE(text->lines[text->count - 1].key));
}

static bool parse_lines(struct slice in, struct settings_text *out, struct error *err)
{
    struct buffer joined = {0};
    struct slice line, end;
    bool valid = true;
    for (size_t number = 1, first = 1; valid && take_line(&in, ENCODING_UTF8, &line, &end); number++) {
        if (line.len > 0 && memchr(line.data, 0, line.len)) {
            valid = error_set(err, ERR_INVALID, "%zu: there are zero bytes: the file is damaged, or not text", number);
            break;
        }
        line = skip_blanks(line);
        if (joined.len == 0 && (line.len == 0 || line.data[0] == '#' || line.data[0] == '!'))
            continue;
        first = joined.len == 0 ? number : first;
        bool continued = is_continued(line);
        buffer_add(&joined, (struct slice){line.data, line.len - continued});
        must_succeed(!joined.failed);
        if (joined.len > 0 && (!continued || in.len == 0)) {
            valid = add_setting(out, buffer_slice(&joined), first, number, err);
            joined.len = 0;
        }
    }
    buffer_free(&joined);
    return valid;
}

bool settings_text_parse(struct slice raw, struct settings_text *out, struct error *err)
{
    if (raw.len > SETTINGS_TEXT_BYTES_MAX)
        return error_set(err, ERR_TOO_LARGE, "1: the text has %zu bytes, the limit is %d", raw.len,
                         SETTINGS_TEXT_BYTES_MAX);
    struct settings_text text = {0};
    struct buffer utf8 = {0};
    bool valid = encoding_decode(raw, &text.encoding, &utf8, err) && parse_lines(buffer_slice(&utf8), &text, err);
    must_succeed(!utf8.failed);
    buffer_free(&utf8);
    if (valid)
        *out = text;
    else
        settings_text_free(&text);
    return valid;
}

void settings_text_free(struct settings_text *text)
{
    for (size_t i = 0; i < text->count; i++) {
        free((void *)text->lines[i].key.data);
        free((void *)text->lines[i].value.data);
    }
    free(text->lines);
    *text = (struct settings_text){0};
}

const struct settings_line *settings_text_find(const struct settings_text *text, struct slice key)
{
    for (size_t i = text->count; i-- > 0;) {
        if (slice_equal(text->lines[i].key, key))
            return &text->lines[i];
    }
    return NULL;
}

/* Writing */

void settings_text_add_line(struct buffer *out, struct slice key, struct slice value)
{
    buffer_add(out, key);
    buffer_add_byte(out, '=');
    while (value.len > 0) {
        uint32_t code_point, byte = value.data[0];
        if (!take_utf8(&value, &code_point))
            code_point = byte;
        if (code_point >= 0x10000)
            buffer_printf(out, "\\u%04X\\u%04X", 0xD800 + ((code_point - 0x10000) >> 10), 0xDC00 + code_point % 0x400);
        else if (code_point < ' ' || code_point > '~')
            buffer_printf(out, "\\u%04X", code_point);
        else
            buffer_printf(out, "%s%c", code_point == '\\' ? "\\" : "", (char)code_point);
    }
}

static void add_encoded(struct buffer *out, struct slice ascii, enum text_encoding encoding)
{
    for (size_t i = 0; i < ascii.len; i++) {
        if (encoding == ENCODING_UTF16BE)
            buffer_add_byte(out, 0);
        buffer_add_byte(out, ascii.data[i]);
        if (encoding == ENCODING_UTF16LE)
            buffer_add_byte(out, 0);
    }
}

static void add_change(struct buffer *out, const struct settings_line *change, enum text_encoding encoding)
{
    struct buffer ascii = {0};
    settings_text_add_line(&ascii, change->key, change->value);
    add_encoded(out, buffer_slice(&ascii), encoding);
    out->failed |= ascii.failed;
    buffer_free(&ascii);
}

static void add_new_keys(const struct settings_text *old, const struct settings_text *changes, struct slice line_end,
                         int ends_missing, struct buffer *out)
{
    for (size_t i = 0; i < changes->count; i++) {
        const struct settings_line *change = &changes->lines[i];
        if (settings_text_find(old, change->key) || settings_text_find(changes, change->key) != change)
            continue;
        for (; ends_missing > 0; ends_missing--)
            add_encoded(out, line_end, old->encoding);
        add_change(out, change, old->encoding);
        add_encoded(out, line_end, old->encoding);
    }
}

/* The encoding of a file without a mark is a guess, which other lines can turn. */
static bool check_rewritten(const struct settings_text *old, const struct settings_text *changes, struct slice raw,
                            struct error *err)
{
    struct settings_text new;
    if (!settings_text_parse(raw, &new, err))
        return false;
    bool same = new.count >= old->count;
    for (size_t i = 0; same && i < new.count; i++) {
        const struct settings_line *line = &new.lines[i], *change = settings_text_find(changes, line->key);
        const struct settings_line *before = i < old->count ? &old->lines[i] : change;
        same = before && slice_equal(line->key, before->key) &&
               slice_equal(line->value, (change ? change : before)->value);
    }
    for (size_t i = 0; same && i < changes->count; i++)
        same = settings_text_find(&new, changes->lines[i].key);
    settings_text_free(&new);
    return same || error_set(err, ERR_INVALID, "its other lines would then read differently; save it as UTF-8");
}

bool settings_text_rewrite(struct slice raw, const struct settings_text *changes, struct buffer *out, struct error *err)
{
    struct settings_text old;
    if (!settings_text_parse(raw, &old, err))
        return false;
    struct slice rest = raw, line = {0}, end = {0}, line_end = SLICE("\n");
    size_t unit = encoding_take_mark(&rest) == ENCODING_UTF8 ? 1 : 2;
    buffer_add(out, (struct slice){raw.data, raw.len - rest.len});
    for (size_t number = 1, next = 0; take_line(&rest, old.encoding, &line, &end); number++) {
        next += next < old.count && old.lines[next].last_number < number;
        const struct settings_line *at = next < old.count ? &old.lines[next] : NULL;
        const struct settings_line *change =
            at && at->first_number <= number ? settings_text_find(changes, at->key) : NULL;
        if (change && number < at->last_number)
            continue;
        if (change)
            add_change(out, change, old.encoding);
        else
            buffer_add(out, line);
        buffer_add(out, end);
        if (end.len > 0 && unit_at(end, 0, old.encoding) == '\r')
            line_end = end.len == unit ? SLICE("\r") : SLICE("\r\n");
    }
    /* A last line that ends in a backslash would swallow the first new one. */
    bool swallows = line.len > 0 && unit_at(line, line.len - unit, old.encoding) == '\\';
    add_new_keys(&old, changes, line_end, (line.len > 0 && end.len == 0) + swallows, out);
    bool sound = out->failed ? error_no_memory(err) : check_rewritten(&old, changes, buffer_slice(out), err);
    settings_text_free(&old);
    return sound;
}
