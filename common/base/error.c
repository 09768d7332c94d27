#include "common/base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static void append_cause(struct error *err, const char *cause)
{
    size_t used = strlen(err->text);
    snprintf(err->text + used, sizeof err->text - used, ": %.*s", (int)(sizeof err->text - used), cause);
}

void error_format(struct error *err, enum error_kind kind, int code, const char *format, ...)
{
    struct error made = {.kind = kind, .code = code}; /* The arguments may point into `err`. */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(made.text, sizeof made.text, format, arguments);
    va_end(arguments);
    if (kind == ERR_SYSTEM) {
        char reason[128];
        append_cause(&made, strerror_r(code, reason, sizeof reason));
    }
    *err = made;
}

void error_prefix(struct error *err, const char *format, ...)
{
    struct error cause = *err;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(err->text, sizeof err->text, format, arguments);
    va_end(arguments);
    append_cause(err, cause.text);
}
