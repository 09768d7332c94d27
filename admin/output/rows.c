/* Building and sorting the JSON values that output.h takes. */
#include "admin/output/output.h"

#include <stdarg.h>

#include "common/base/memory.h"

json_t *json_row(const char *format, ...)
{
    json_error_t problem;
    va_list arguments;
    va_start(arguments, format);
    json_t *value = json_vpack_ex(&problem, 0, format, arguments);
    va_end(arguments);
    if (!value)
        assertion_failed(problem.text, format, problem.position);
    return value;
}

static int compare_values(const json_t *a, const json_t *b)
{
    if (json_is_string(a) && json_is_string(b))
        return strverscmp(json_string_value(a), json_string_value(b));
    if (json_is_string(a) || json_is_string(b))
        return json_is_string(a) ? 1 : -1;
    return (json_number_value(a) > json_number_value(b)) - (json_number_value(a) < json_number_value(b));
}

static int compare_rows(const void *left, const void *right, void *keys)
{
    const json_t *a = *(json_t *const *)left, *b = *(json_t *const *)right;
    if (!keys)
        return compare_values(a, b);
    int order = 0;
    for (struct slice rest = slice_of(keys), key; order == 0 && take_until(&rest, ',', &key);) {
        bool descends = slice_starts_with(key, SLICE("-"));
        key = slice_skip(key, descends);
        order = compare_values(json_object_getn(descends ? b : a, (const char *)key.data, key.len),
                               json_object_getn(descends ? a : b, (const char *)key.data, key.len));
    }
    return order;
}

void rows_sort(json_t *rows, const char *keys)
{
    size_t count = json_array_size(rows);
    json_t **sorted = must_alloc(count * sizeof(json_t *));
    for (size_t i = 0; i < count; i++)
        sorted[i] = json_incref(json_array_get(rows, i));
    qsort_r(sorted, count, sizeof(json_t *), compare_rows, (void *)keys);
    for (size_t i = 0; i < count; i++)
        json_array_set_new(rows, i, sorted[i]);
    free(sorted);
}
