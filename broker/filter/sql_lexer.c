#include "broker/filter/sql_lexer.h"

#include <ctype.h>

#include "common/base/text.h"

struct spelling {
    struct slice text;
    enum token_kind kind;
};

static const struct spelling keywords[] = {
    {SLICE_INIT("AND"), TOKEN_AND},
    {SLICE_INIT("BETWEEN"), TOKEN_BETWEEN},
    {SLICE_INIT("CONTAINS"), TOKEN_CONTAINS},
    {SLICE_INIT("ENDSWITH"), TOKEN_ENDSWITH},
    {SLICE_INIT("FALSE"), TOKEN_FALSE},
    {SLICE_INIT("IN"), TOKEN_IN},
    {SLICE_INIT("IS"), TOKEN_IS},
    {SLICE_INIT("NOT"), TOKEN_NOT},
    {SLICE_INIT("NULL"), TOKEN_NULL},
    {SLICE_INIT("OR"), TOKEN_OR},
    {SLICE_INIT("STARTSWITH"), TOKEN_STARTSWITH},
    {SLICE_INIT("TRUE"), TOKEN_TRUE},
};

/* The longer ones come first. */
static const struct spelling symbols[] = {
    {SLICE_INIT("<>"), TOKEN_NOT_EQUAL}, {SLICE_INIT("<="), TOKEN_LESS_EQUAL}, {SLICE_INIT(">="), TOKEN_GREATER_EQUAL},
    {SLICE_INIT("="), TOKEN_EQUAL},      {SLICE_INIT("<"), TOKEN_LESS},        {SLICE_INIT(">"), TOKEN_GREATER},
    {SLICE_INIT("+"), TOKEN_PLUS},       {SLICE_INIT("-"), TOKEN_MINUS},       {SLICE_INIT("("), TOKEN_OPEN},
    {SLICE_INIT(")"), TOKEN_CLOSE},      {SLICE_INIT(","), TOKEN_COMMA},       {SLICE_INIT("/*"), TOKEN_UNCLOSED},
};

/* 0 past the end. */
static uint8_t byte_at(struct slice text, size_t index)
{
    return index < text.len ? text.data[index] : 0;
}

static struct token take(struct slice *rest, enum token_kind kind, size_t len)
{
    struct token token = {kind, {rest->data, len}};
    *rest = slice_skip(*rest, len);
    return token;
}

/* The length of the blank or whole comment at the front, or 0. With no line end after it, "--" is two signs. */
static size_t gap_len(struct slice text)
{
    uint8_t first = byte_at(text, 0);
    if (first == ' ' || first == '\t' || first == '\n' || first == '\r' || first == '\f')
        return 1;
    if (slice_starts_with(text, SLICE("/*"))) {
        const uint8_t *end = memmem(text.data + 2, text.len - 2, "*/", 2);
        return end ? (size_t)(end + 2 - text.data) : 0;
    }
    if (slice_starts_with(text, SLICE("--")))
        for (size_t i = 2; i < text.len; i++)
            if (text.data[i] == '\n' || text.data[i] == '\r')
                return i + 1;
    return 0;
}

static bool is_name_byte(uint8_t byte)
{
    return isalnum(byte) || byte == '_' || byte == '$';
}

static struct token take_word(struct slice *rest)
{
    size_t len = 1;
    while (is_name_byte(byte_at(*rest, len)))
        len++;
    struct token token = take(rest, TOKEN_NAME, len);
    for (size_t i = 0; i < ARRAY_LEN(keywords); i++)
        if (text_equal_any_case(token.text, keywords[i].text))
            token.kind = keywords[i].kind;
    return token;
}

static size_t skip_digits(struct slice text, size_t index)
{
    while (isdigit(byte_at(text, index)))
        index++;
    return index;
}

static struct token take_number(struct slice *rest)
{
    size_t whole_len = skip_digits(*rest, 0), len = whole_len;
    if (byte_at(*rest, len) == '.')
        len = skip_digits(*rest, len + 1);
    if (toupper(byte_at(*rest, len)) == 'E') {
        size_t exponent = len + 1 + (byte_at(*rest, len + 1) == '+' || byte_at(*rest, len + 1) == '-');
        if (isdigit(byte_at(*rest, exponent)))
            len = skip_digits(*rest, exponent);
    }
    if (len > whole_len)
        return take(rest, TOKEN_REAL, len);
    return take(rest, TOKEN_WHOLE, len + (toupper(byte_at(*rest, len)) == 'L'));
}

static struct token take_string(struct slice *rest)
{
    for (size_t i = 1; i < rest->len; i++)
        if (rest->data[i] == '\'' && byte_at(*rest, ++i) != '\'')
            return take(rest, TOKEN_STRING, i);
    return take(rest, TOKEN_UNCLOSED, 1);
}

struct token sql_take_token(struct slice *rest)
{
    for (size_t len; (len = gap_len(*rest)) > 0;)
        *rest = slice_skip(*rest, len);
    if (rest->len == 0)
        return take(rest, TOKEN_END, 0);

    uint8_t first = rest->data[0];
    if (isdigit(first) || (first == '.' && isdigit(byte_at(*rest, 1))))
        return take_number(rest);
    if (is_name_byte(first))
        return take_word(rest);
    if (first == '\'')
        return take_string(rest);
    for (size_t i = 0; i < ARRAY_LEN(symbols); i++)
        if (slice_starts_with(*rest, symbols[i].text))
            return take(rest, symbols[i].kind, symbols[i].text.len);

    struct slice after = *rest;
    (void)take_utf8(&after, &(uint32_t){0}); /* To show the whole character in the error. */
    return take(rest, TOKEN_STRAY, rest->len - after.len);
}
