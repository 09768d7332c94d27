/* Lets a table row name a struct member by offset and type, so that the row and the struct cannot disagree. */
#pragma once

#include "common/base/slice.h"

/* An enum member counts as FIELD_UINT32. */
enum field_type {
    FIELD_BOOL,
    FIELD_INT32,
    FIELD_UINT32,
    FIELD_INT64,
    FIELD_SLICE,
    FIELD_STRING
};

// clang-format off
#define FIELD(structure, member) .offset = offsetof(structure, member), .type = _Generic(((structure *)0)->member, \
    bool: FIELD_BOOL, int32_t: FIELD_INT32, uint32_t: FIELD_UINT32, int64_t: FIELD_INT64, \
    struct slice: FIELD_SLICE, char *: FIELD_STRING)
// clang-format on
