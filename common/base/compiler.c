#include "common/base/compiler.h"

#include <stdio.h>
#include <stdlib.h>

void assertion_failed(const char *condition, const char *file, int line)
{
    fprintf(stderr, "rmq: internal error at %s:%d: %s\n", file, line, condition);
    abort();
}
