#include "admin/cli/times.h"

#include <ctype.h>
#include <time.h>

#include "common/base/text.h"

static bool take_digits(const char **text, size_t digits_min, size_t digits_max, int *out)
{
    size_t count = 0;
    for (*out = 0; count < digits_max && isdigit((unsigned char)**text); count++)
        *out = *out * 10 + (*(*text)++ - '0');
    return count >= digits_min;
}

static bool take_any(const char **text, const char *characters)
{
    bool found = **text && strchr(characters, **text);
    *text += found;
    return found;
}

bool duration_parse(const char *text, int64_t *out_ms)
{
    static const struct {
        const char *name;
        int64_t ms;
    } units[] = {{"ms", 1}, {"s", 1000}, {"m", 60000}, {"h", 3600000}, {"d", 86400000}};
    int64_t sum_ms = 0;
    const char *start = text;
    do {
        bool is_first = text == start;
        int count;
        if (!take_digits(&text, 1, 9, &count))
            return false;
        int64_t unit_ms = is_first && !*text ? 1000 : 0;
        for (size_t i = 0; i < ARRAY_LEN(units) && !unit_ms; i++)
            if (slice_starts_with(slice_of(text), slice_of(units[i].name))) {
                unit_ms = units[i].ms;
                text += strlen(units[i].name);
            }
        sum_ms += count * unit_ms;
        if (!unit_ms || sum_ms > INT64_MAX / 4)
            return false;
    } while (*text);
    *out_ms = sum_ms;
    return true;
}

static bool take_clock(const char **text, struct tm *parts, int *ms)
{
    if (!take_digits(text, 1, 2, &parts->tm_hour) || !take_any(text, ":") || !take_digits(text, 1, 2, &parts->tm_min))
        return false;
    if (take_any(text, ":") && !take_digits(text, 1, 2, &parts->tm_sec))
        return false;
    if (take_any(text, ":")) /* mqadmin's form counts milliseconds: ":5" is 5, not 500. */
        return take_digits(text, 1, 3, ms);
    if (take_any(text, ".,")) {
        if (!isdigit((unsigned char)**text))
            return false;
        for (int weight = 100; isdigit((unsigned char)**text); weight /= 10)
            *ms += weight * (*(*text)++ - '0');
    }
    return true;
}

static bool zone_parse(const char *text, int *east_s)
{
    int sign = *text == '-' ? -1 : 1, hours = 0, minutes = 0;
    if (!take_any(&text, "Zz")) {
        if (!take_any(&text, "+-") || !take_digits(&text, 2, 2, &hours))
            return false;
        if ((take_any(&text, ":") || *text) && !take_digits(&text, 2, 2, &minutes))
            return false;
    }
    *east_s = sign * (hours * 3600 + minutes * 60);
    return !*text && hours < 24 && minutes < 60;
}

static bool calendar_parse(const char *text, int64_t *out_ms)
{
    struct tm parts = {.tm_isdst = -1};
    int ms = 0, east_s = 0;
    if (!take_digits(&text, 4, 4, &parts.tm_year) || !take_any(&text, "-") ||
        !take_digits(&text, 1, 2, &parts.tm_mon) || !take_any(&text, "-") || !take_digits(&text, 1, 2, &parts.tm_mday))
        return false;
    if (take_any(&text, "Tt #") && !take_clock(&text, &parts, &ms))
        return false;
    if (*text && !zone_parse(text, &east_s))
        return false;
    parts.tm_year -= 1900;
    parts.tm_mon -= 1;
    struct tm normal = parts;
    time_t utc_s = timegm(&normal);
    /* timegm moves 30 February into March. A reset to a time that nobody meant must not happen. */
    if (normal.tm_mon != parts.tm_mon || normal.tm_mday != parts.tm_mday || normal.tm_hour != parts.tm_hour ||
        normal.tm_min != parts.tm_min)
        return false;
    *out_ms = (int64_t)(*text ? utc_s - east_s : mktime(&parts)) * 1000 + ms;
    return *out_ms >= 0;
}

bool time_parse(const char *text, int64_t now_ms, int64_t *out_ms)
{
    int64_t ago_ms = 0;
    if (text_to_int(slice_of(text), out_ms))
        return *out_ms >= 0;
    if (text_equal_any_case(slice_of(text), SLICE("now")) || (*text == '-' && duration_parse(text + 1, &ago_ms))) {
        *out_ms = MAX(now_ms - ago_ms, 0);
        return true;
    }
    return calendar_parse(text, out_ms);
}
