/* Scans a JSON header in place: a general parser would cost several times as much as all the rest of a send.
 *
 * The text is first checked to end in '}'. That byte stops every scan of blanks and bare words, so only strings and
 * closing braces compare their position with the end. A take_ function returns the next position, or NULL. */
#include "remoting/wire/json_header.h"

#include "remoting/wire/scan.h"

#define ALWAYS_INLINE inline __attribute__((always_inline))

enum {
    NESTING_MAX = 32
};

struct scanner {
    uint8_t *end;
    const uint8_t *fault_at;
    const char *fault;
};

static uint8_t *fail(struct scanner *scanner, const uint8_t *at, const char *fault)
{
    scanner->fault_at = at;
    scanner->fault = fault;
    return NULL;
}

static ALWAYS_INLINE uint8_t *skip_blanks(uint8_t *at)
{
    while (UNLIKELY(*at <= ' '))
        at++;
    return at;
}

static ALWAYS_INLINE bool is_literal(uint8_t byte)
{
    return byte != '"' && byte != '\\';
}

static uint8_t *take_escape(struct scanner *scanner, uint8_t *at, uint32_t *character)
{
    static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    const char *letter = memchr(letters, at[1], sizeof letters - 1);
    if (letter) {
        *character = (uint8_t)meanings[letter - letters];
        return at + 2;
    }
    struct slice rest = {at, (size_t)(scanner->end - at)};
    if (take_unicode_escape(&rest, character))
        return scanner->end - rest.len;
    uint8_t unit[2];
    if (scanner->end - at < 6 || at[1] != 'u' || !text_from_hex((struct slice){at + 2, 4}, unit))
        return fail(scanner, at, "a bad escape");
    *character = '?'; /* What Java stores for half a surrogate pair. */
    return at + 6;
}

/* Closes the gap that escapes have left. Once it is wide enough, a copy may overshoot, and so needs no call. */
static ALWAYS_INLINE void move_down(uint8_t *out, const uint8_t *at, size_t len, const uint8_t *end)
{
    enum {
        STEP = 16
    };
    if (len <= STEP && at - out >= STEP && end - at >= STEP)
        memcpy(out, at, STEP);
    else
        memmove(out, at, len);
}

/* The rest of a string that began at `start` and has something other than its closing quote at `at`. */
static uint8_t *take_escaped_string(struct scanner *scanner, uint8_t *start, uint8_t *at, struct slice *text)
{
    uint8_t *out = at, *end = scanner->end;
    while (at < end && *at != '"') {
        if (LIKELY(end - at > 6 && memcmp(at, "\\u000", 5) == 0 && at[5] >= '0' && at[5] <= '9')) {
            *out++ = at[5] - '0'; /* The separators of message properties. */
            at += 6;
        } else if (*at == '\\') {
            uint32_t character;
            if (!(at = take_escape(scanner, at, &character)))
                return NULL;
            out = put_utf8(out, character);
        } else {
            *out++ = *at++; /* Java's parser takes a raw control code too. */
        }
        size_t run = plain_bytes(at, end);
        move_down(out, at, run, end);
        out += run;
        at += run;
    }
    if (at == end)
        return fail(scanner, at, "a string that does not end");
    *text = (struct slice){start, (size_t)(out - start)};
    return at + 1;
}

/* `at` is the opening quote. */
static ALWAYS_INLINE uint8_t *take_string(struct scanner *scanner, uint8_t *at, struct slice *text)
{
    uint8_t *start = at + 1;
    /* Most strings of a send have one letter. A predicted branch lets the processor run ahead; a scan would not. */
    if (scanner->end - start > 1 && start[1] == '"' && is_literal(start[0])) {
        *text = (struct slice){start, 1};
        return start + 2;
    }
    at = start + plain_bytes(start, scanner->end);
    if (UNLIKELY(at == scanner->end || *at != '"'))
        return take_escaped_string(scanner, start, at, text);
    *text = (struct slice){start, (size_t)(at - start)};
    return at + 1;
}

static ALWAYS_INLINE bool is_word_byte(uint8_t byte)
{
    return (byte >= '0' && byte <= '9') || ((byte | 0x20) >= 'a' && (byte | 0x20) <= 'z') || byte == '-' ||
           byte == '+' || byte == '.';
}

/* A string, or a number or boolean as its text. For null, text->data is NULL. */
static ALWAYS_INLINE uint8_t *take_scalar(struct scanner *scanner, uint8_t *at, struct slice *text)
{
    if (LIKELY(*at == '"'))
        return take_string(scanner, at, text);
    uint8_t *start = at;
    while (is_word_byte(*at))
        at++;
    if (UNLIKELY(at == start))
        return fail(scanner, at, "something other than a string, number or boolean");
    *text = (struct slice){start, (size_t)(at - start)};
    if (UNLIKELY(slice_equal(*text, SLICE("null"))))
        *text = (struct slice){0};
    return at;
}

static uint8_t *skip_value(struct scanner *scanner, uint8_t *at)
{
    int depth = 0;
    do {
        struct slice ignored;
        at = skip_blanks(at);
        if (*at == '{' || *at == '[') {
            if (++depth > NESTING_MAX)
                return fail(scanner, at, "nesting deeper than 32");
            at++;
        } else if (depth && (*at == '}' || *at == ']')) {
            depth--;
            if (++at == scanner->end)
                return fail(scanner, at, "a missing '}'");
        } else {
            at = depth && (*at == ',' || *at == ':') ? at + 1 : take_scalar(scanner, at, &ignored);
        }
    } while (at && depth);
    return at;
}

/* Comparing with what is usual is a predicted branch, where a scan would hold up all that follows. */
static ALWAYS_INLINE bool take_literal(const struct scanner *scanner, uint8_t **at, struct slice literal)
{
    if ((size_t)(scanner->end - *at) <= literal.len || memcmp(*at, literal.data, literal.len) != 0)
        return false;
    *at += literal.len;
    return true;
}

/* Takes `"key":` and stops at the value. */
static ALWAYS_INLINE uint8_t *take_key(struct scanner *scanner, uint8_t *at, struct slice *key)
{
    if (scanner->end - at > 5 && at[0] == '"' && memcmp(at + 2, "\":", 2) == 0 && is_literal(at[1])) {
        *key = (struct slice){at + 1, 1};
        return skip_blanks(at + 4);
    }
    at = skip_blanks(at);
    if (UNLIKELY(*at != '"'))
        return fail(scanner, at, "a missing key");
    if (UNLIKELY(!(at = take_string(scanner, at, key))))
        return NULL;
    at = skip_blanks(at);
    if (UNLIKELY(*at != ':'))
        return fail(scanner, at, "a missing ':'");
    return skip_blanks(at + 1);
}

static ALWAYS_INLINE uint8_t *take_fields(struct scanner *scanner, uint8_t *at, struct frame_field *room,
                                          size_t *count_out)
{
    size_t count = *count_out;
    at = skip_blanks(at + 1);
    for (bool more = *at != '}'; more; at += more) {
        if (UNLIKELY(count == FRAME_FIELDS_MAX))
            return fail(scanner, at, "more than 64 fields");
        struct frame_field *field = &room[count];
        if (UNLIKELY(!(at = take_key(scanner, at, &field->key)) || !(at = take_scalar(scanner, at, &field->value))))
            return NULL;
        count += field->value.data != NULL;
        at = skip_blanks(at);
        more = *at == ',';
    }
    if (UNLIKELY(*at != '}' || at + 1 == scanner->end))
        return fail(scanner, at, "a missing '}'");
    *count_out = count;
    return at + 1;
}

static uint8_t *take_unusual_int(struct scanner *scanner, uint8_t *at, int32_t *out)
{
    struct slice text;
    int64_t value = 0;
    uint8_t *next = take_scalar(scanner, at, &text);
    if (next && text.data && (!text_to_int(text, &value) || value != (int32_t)value))
        return fail(scanner, at, "something other than a 32-bit integer");
    *out = (int32_t)value;
    return next;
}

static ALWAYS_INLINE uint8_t *take_int(struct scanner *scanner, uint8_t *start, int32_t *out)
{
    uint8_t *at = start;
    uint32_t value = 0;
    for (; *at >= '0' && *at <= '9'; at++)
        value = value * 10 + (*at - '0');
    if (UNLIKELY(at == start || at - start > 9))
        return take_unusual_int(scanner, start, out);
    *out = (int32_t)value;
    return at;
}

static ALWAYS_INLINE uint8_t *take_language(struct scanner *scanner, uint8_t *at, enum language *language)
{
    struct slice name;
    if ((at = take_scalar(scanner, at, &name)))
        *language = slice_equal(name, SLICE("JAVA")) ? LANGUAGE_JAVA : language_of_name(name);
    return at;
}

static ALWAYS_INLINE uint8_t *take_member(struct scanner *scanner, uint8_t *at, struct frame_field *room,
                                          struct frame *out)
{
    struct slice key, ignored;
    /* The usual spellings first. Each has its general case below. */
    if (take_literal(scanner, &at, SLICE("\"language\":\"JAVA\""))) {
        out->language = LANGUAGE_JAVA;
        return at;
    }
    if (take_literal(scanner, &at, SLICE("\"serializeTypeCurrentRPC\":\"JSON\"")))
        return at;
    if (take_literal(scanner, &at, SLICE("\"code\":")))
        return take_int(scanner, skip_blanks(at), &out->code);
    if (take_literal(scanner, &at, SLICE("\"flag\":")))
        return take_int(scanner, skip_blanks(at), &out->flag);
    if (take_literal(scanner, &at, SLICE("\"opaque\":")))
        return take_int(scanner, skip_blanks(at), &out->opaque);
    if (take_literal(scanner, &at, SLICE("\"version\":")))
        return take_int(scanner, skip_blanks(at), &out->version);
    if (UNLIKELY(!(at = take_key(scanner, at, &key))))
        return NULL;
    if (slice_equal(key, SLICE("code")))
        return take_int(scanner, at, &out->code);
    if (slice_equal(key, SLICE("flag")))
        return take_int(scanner, at, &out->flag);
    if (slice_equal(key, SLICE("opaque")))
        return take_int(scanner, at, &out->opaque);
    if (slice_equal(key, SLICE("version")))
        return take_int(scanner, at, &out->version);
    if (slice_equal(key, SLICE("extFields")) && *at == '{')
        return take_fields(scanner, at, room, &out->field_count);
    if (slice_equal(key, SLICE("language")))
        return take_language(scanner, at, &out->language);
    if (slice_equal(key, SLICE("remark")))
        return take_scalar(scanner, at, &out->remark);
    return *at == '"' ? take_string(scanner, at, &ignored) : skip_value(scanner, at);
}

bool json_header_decode(uint8_t *header, size_t header_bytes, struct frame_field room[static FRAME_FIELDS_MAX],
                        struct frame *out, struct error *err)
{
    struct scanner scanner = {.end = header + header_bytes};
    while (scanner.end > header && scanner.end[-1] <= ' ') /* The C++ client ends with a newline. */
        scanner.end--;
    if (scanner.end == header || scanner.end[-1] != '}' || *skip_blanks(header) != '{')
        return error_set(err, ERR_INVALID, "the header is not a JSON object: \"%s\"",
                         PRINTABLE(((struct slice){header, MIN(header_bytes, 40)})));
    *out = (struct frame){.fields = room};
    uint8_t *at = skip_blanks(skip_blanks(header) + 1);
    for (bool more = *at != '}'; more; at += more) {
        if (UNLIKELY(!(at = take_member(&scanner, at, room, out))))
            break;
        at = skip_blanks(at);
        more = *at == ',';
    }
    if (LIKELY(at == scanner.end - 1))
        return true;
    if (at)
        fail(&scanner, at, "stray text");
    return error_set(err, ERR_INVALID, "the JSON header has %s at byte %td", scanner.fault, scanner.fault_at - header);
}
