/* The tolerant getters. */
#include "common/base/text.h"
#include "common/json/json.h"

struct slice json_as_slice(const json_t *value)
{
    return (struct slice){(const uint8_t *)json_string_value(value), json_string_length(value)};
}

bool json_as_int(const json_t *value, int64_t *out)
{
    int64_t number = json_integer_value(value);
    if (!json_is_integer(value) && !text_to_int(json_as_slice(value), &number))
        return false;
    *out = number;
    return true;
}

bool json_as_bool(const json_t *value, bool *out)
{
    static const char *const names[] = {"false", "true", NULL};
    int position = json_is_true(value);
    if (!json_is_boolean(value) && !json_as_enum(value, names, &position))
        return false;
    *out = position;
    return true;
}

bool json_as_enum(const json_t *value, const char *const *names, int *out)
{
    int64_t position;
    if (!json_as_int(value, &position))
        position = -1;
    for (int i = 0; names[i]; i++) {
        if (i == position || (json_is_string(value) && text_equal_any_case(json_as_slice(value), slice_of(names[i])))) {
            *out = i;
            return true;
        }
    }
    return false;
}

struct slice json_get_slice(const json_t *object, const char *key)
{
    return json_as_slice(json_object_get(object, key));
}

int64_t json_get_int(const json_t *object, const char *key, int64_t fallback)
{
    int64_t number;
    return json_as_int(json_object_get(object, key), &number) ? number : fallback;
}

double json_get_real(const json_t *object, const char *key, double fallback)
{
    const json_t *value = json_object_get(object, key);
    return json_is_number(value) ? json_number_value(value) : fallback;
}

bool json_get_bool(const json_t *object, const char *key, bool fallback)
{
    bool truth;
    return json_as_bool(json_object_get(object, key), &truth) ? truth : fallback;
}

int json_get_enum(const json_t *object, const char *key, const char *const *names, int fallback)
{
    int position;
    return json_as_enum(json_object_get(object, key), names, &position) ? position : fallback;
}
