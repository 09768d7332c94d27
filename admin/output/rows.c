#include "admin/output/rows.h"

#include <math.h>
#include <stdarg.h>

#include "common/base/memory.h"
#include "common/base/text.h"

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

static int compare_values(const json_t *a, const json_t *b, bool is_hex)
{
    if (json_is_string(a) && json_is_string(b))
        return (is_hex ? strcmp : strverscmp)(json_string_value(a), json_string_value(b));
    if (json_is_string(a) || json_is_string(b))
        return json_is_string(a) ? 1 : -1;
    return (json_number_value(a) > json_number_value(b)) - (json_number_value(a) < json_number_value(b));
}

static int compare_rows(const void *left, const void *right, void *keys)
{
    const json_t *a = *(json_t *const *)left, *b = *(json_t *const *)right;
    if (!keys)
        return compare_values(a, b, false);
    int order = 0;
    for (struct slice rest = slice_of(keys), key; order == 0 && take_until(&rest, ',', &key);) {
        bool descends = slice_starts_with(key, SLICE("-"));
        key = slice_skip(key, descends);
        bool is_hex = slice_starts_with(key, SLICE("#"));
        key = slice_skip(key, is_hex);
        order = compare_values(json_object_getn(descends ? b : a, (const char *)key.data, key.len),
                               json_object_getn(descends ? a : b, (const char *)key.data, key.len), is_hex);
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

struct pair pair_of_slice(const char *key, struct slice value)
{
    return (struct pair){key, PAIR_TEXT, .text = value};
}

struct pair pair_of_string(const char *key, const char *value)
{
    return (struct pair){key, value ? PAIR_TEXT : PAIR_NULL, .text = slice_of(value)};
}

struct pair pair_of_int(const char *key, int64_t value)
{
    return (struct pair){key, PAIR_INT, .number = value};
}

struct pair pair_of_real(const char *key, double value)
{
    return (struct pair){key, isfinite(value) ? PAIR_REAL : PAIR_NULL, .real = value};
}

struct pair pair_of_bool(const char *key, bool value)
{
    return (struct pair){key, PAIR_BOOL, .number = value};
}

struct pair pair_of_json(const char *key, const json_t *value)
{
    return (struct pair){key, value && !json_is_null(value) ? PAIR_JSON : PAIR_NULL, .json = value};
}

static json_t *value_of(const struct pair *pair)
{
    switch (pair->type) {
    case PAIR_NULL:
        return json_null();
    case PAIR_TEXT:
        return json_from_slice(pair->text);
    case PAIR_INT:
        return json_integer(pair->number);
    case PAIR_REAL:
        return json_real(pair->real);
    case PAIR_BOOL:
        return json_boolean(pair->number);
    case PAIR_JSON:
        return json_incref((json_t *)pair->json);
    }
    UNREACHABLE();
}

json_t *row_set_pairs(json_t *row, const struct pair *pairs)
{
    for (; pairs->key && json_is_object(row); pairs++)
        must_succeed(json_put(row, slice_of(pairs->key), value_of(pairs)));
    return row;
}

json_t *rows_add(json_t *rows, json_t *row)
{
    must_succeed(json_array_append_new(rows, row) == 0);
    return row;
}

json_t *rows_find(const json_t *rows, const char *key, const char *value)
{
    FOR_EACH_ITEM(row, rows)
        if (strcmp(key ? text_in(row, key) : text_of(row), value) == 0)
            return row;
    return NULL;
}

json_t *rows_of_members(json_t *object, const char *sort_keys)
{
    json_t *rows = json_array();
    FOR_EACH_MEMBER(key, object)
        json_array_append(rows, MEMBER(key));
    rows_sort(rows, sort_keys);
    return rows;
}

json_t *rows_of_list(struct slice rest)
{
    json_t *items = json_array();
    for (struct slice item; take_until(&rest, ',', &item);)
        if (text_trim(item).len)
            rows_add(items, json_from_slice(text_trim(item)));
    return items;
}

json_t *names_of_members(json_t *object)
{
    json_t *names = json_array();
    FOR_EACH_MEMBER(key, object)
        rows_add(names, json_from_slice(slice_of(key)));
    rows_sort(names, NULL);
    return names;
}

void row_add_int(json_t *row, const char *key, int64_t amount)
{
    ROW_SET(row, PAIR(key, difference(int_in(row, key), difference(0, amount))));
}

void row_add_real(json_t *row, const char *key, double amount)
{
    ROW_SET(row, PAIR(key, json_get_real(row, key, 0) + amount));
}

json_t *row_child(json_t *row, const char *key)
{
    if (!json_is_object(json_object_get(row, key)))
        must_succeed(json_object_set_new_nocheck(row, key, json_object()) == 0);
    return json_object_get(row, key);
}

const char *text_of(const json_t *value)
{
    return json_is_string(value) ? json_string_value(value) : "";
}

const char *text_in(const json_t *object, const char *key)
{
    return text_of(json_object_get(object, key));
}

int64_t difference(int64_t a, int64_t b)
{
    int64_t result;
    if (__builtin_sub_overflow(a, b, &result))
        return b < 0 ? INT64_MAX : INT64_MIN;
    return result;
}
