/* Times and durations as people type them. */
#pragma once

#include "common/base/slice.h"

/* Accepts "now", "-2h" (or any duration ago), milliseconds since 1970, mqadmin's 2026-01-31#14:30:00:000, and ISO 8601
 * from 2026-01-31 to 2026-01-31T14:30:00.250+08:00. Without a zone the time is local. */
MUST_CHECK bool time_parse(const char *text, int64_t now_ms, int64_t *out_ms);

/* 500ms, 10s, 5m, 2h, 1d, or a sum such as 1h30m. A bare number is seconds. */
MUST_CHECK bool duration_parse(const char *text, int64_t *out_ms);
