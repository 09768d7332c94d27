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

/* For a member that changes while other threads read it. Compiles only if the member is _Atomic. */
#define LIVE_FIELD(structure, member) FIELD(structure, member), .live = _Generic(&((structure *)0)->member, \
    _Atomic __typeof__((void)0, ((structure *)0)->member) *: true)
// clang-format on
