/* Cuts the text of a condition into tokens. */
#pragma once

#include "common/base/slice.h"

enum token_kind {
    TOKEN_END,
    TOKEN_STRAY,    /* A character that starts no token. */
    TOKEN_UNCLOSED, /* A string or comment that runs to the end. */
    TOKEN_NAME,
    TOKEN_STRING,
    TOKEN_WHOLE,
    TOKEN_REAL,

    TOKEN_AND,
    TOKEN_BETWEEN,
    TOKEN_CONTAINS,
    TOKEN_ENDSWITH,
    TOKEN_FALSE,
    TOKEN_IN,
    TOKEN_IS,
    TOKEN_NOT,
    TOKEN_NULL,
    TOKEN_OR,
    TOKEN_STARTSWITH,
    TOKEN_TRUE,

    TOKEN_EQUAL,
    TOKEN_NOT_EQUAL,
    TOKEN_LESS,
    TOKEN_LESS_EQUAL,
    TOKEN_GREATER,
    TOKEN_GREATER_EQUAL,
    TOKEN_PLUS,
    TOKEN_MINUS,
    TOKEN_OPEN,
    TOKEN_CLOSE,
    TOKEN_COMMA,
};

struct token {
    enum token_kind kind;
    struct slice text; /* As written: a string has its quotes. */
};

/* Skips blanks and comments, and takes one token from `rest`. */
struct token sql_take_token(struct slice *rest);
