/* An error carries its cause upwards. Each layer adds what it was doing; only the top answers or logs.
 * Every function here returns false, so that a caller can `return error_set(...)`. */
#pragma once

#include "common/base/compiler.h"

enum error_kind {
    ERR_SYSTEM = 1, /* `code` is an errno. */
    ERR_NO_MEMORY,
    ERR_INVALID,   /* Malformed or illegal input. */
    ERR_TOO_LARGE, /* Past a stated bound. */
    ERR_NOT_FOUND,
    ERR_DAMAGED, /* Stored or received bytes fail their checks. */
    ERR_UNSUPPORTED,
    ERR_BUSY,        /* Not done; may work later. */
    ERR_UNAVAILABLE, /* Not done: no connection, a full disk, stopping. */
    ERR_TIMEOUT,     /* Outcome unknown: the deadline passed. */
    ERR_INTERRUPTED, /* Outcome unknown: the connection closed before the answer. */
    ERR_REFUSED,     /* `code` is a RocketMQ response code, given or to give. */
};

struct error {
    enum error_kind kind;
    int code;
    char text[640];
};

void error_format(struct error *err, enum error_kind kind, int code, const char *format, ...) PRINTF_LIKE(4, 5);
void error_prefix(struct error *err, const char *format, ...) PRINTF_LIKE(2, 3);

/* These are macros so that the compiler and the analyzers see the false. */
static inline bool error_false(void)
{
    return false;
}

#define error_set(err, kind, ...) (error_format(err, kind, 0, __VA_ARGS__), error_false())
/* Appends ": " and the system's text for `number`. */
#define error_system(err, number, ...) (error_format(err, ERR_SYSTEM, number, __VA_ARGS__), error_false())
#define error_refuse(err, response_code, ...) \
    (error_format(err, ERR_REFUSED, response_code, __VA_ARGS__), error_false())
#define error_no_memory(err) error_set(err, ERR_NO_MEMORY, "out of memory")
/* Puts the text and ": " in front, and keeps kind and code. */
#define error_wrap(err, ...) (error_prefix(err, __VA_ARGS__), error_false())
