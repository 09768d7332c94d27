/* Building and reading the JSON objects that commands work with. No function here can fail: see main.c.
 * Ownership: a pair borrows its value, and a row made from it holds a copy or a reference of its own. */
#pragma once

#include "admin/output/output.h"

enum pair_type {
    PAIR_NULL,
    PAIR_TEXT,
    PAIR_INT,
    PAIR_REAL,
    PAIR_BOOL,
    PAIR_JSON
};

/* A list of pairs ends with an empty one. */
struct pair {
    const char *key;
    enum pair_type type;
    union {
        struct slice text;
        int64_t number;
        double real;
        const json_t *json;
    };
};

struct pair pair_of_slice(const char *key, struct slice value);
struct pair pair_of_string(const char *key, const char *value);
struct pair pair_of_int(const char *key, int64_t value);
struct pair pair_of_real(const char *key, double value);
struct pair pair_of_bool(const char *key, bool value);
struct pair pair_of_json(const char *key, const json_t *value);

/* Text may hold any bytes, and a NULL pointer is null. A comparison is an int in C: cast it to bool. */
// clang-format off
#define PAIR(key, value) _Generic((value), struct slice: pair_of_slice, char *: pair_of_string,                 \
    const char *: pair_of_string, double: pair_of_real, bool: pair_of_bool, json_t *: pair_of_json,             \
    const json_t *: pair_of_json, default: pair_of_int)(key, value)
// clang-format on
#define PAIRS(...) ((const struct pair[]){__VA_ARGS__, {0}})

/* A member of another object, under the same name. */
#define COPIED(object, key) pair_of_json(key, json_object_get(object, key))

/* Sets the members, and returns `row`. */
json_t *row_set_pairs(json_t *row, const struct pair *pairs);

#define ROW_SET(row, ...) row_set_pairs(row, PAIRS(__VA_ARGS__))
#define ROW(...) ROW_SET(json_object(), __VA_ARGS__)

/* Takes over `row`, and returns it borrowed. */
json_t *rows_add(json_t *rows, json_t *row);

/* The first row whose `key` is `value`, or NULL. With no `key`, the rows are strings. */
json_t *rows_find(const json_t *rows, const char *key, const char *value);

/* The values of an object, as a new sorted array. */
json_t *rows_of_members(json_t *object, const char *sort_keys);

/* The items of "a, b,c", as a new array of strings. */
json_t *rows_of_list(struct slice rest);

/* The keys of an object, as a new sorted array. */
json_t *names_of_members(json_t *object);

/* Adds to a number, which starts at 0. */
void row_add_int(json_t *row, const char *key, int64_t amount);
void row_add_real(json_t *row, const char *key, double amount);

/* A member that is an object, made if it is absent. */
json_t *row_child(json_t *row, const char *key);

/* "" and 0 for what is absent or of another type. */
const char *text_in(const json_t *object, const char *key);
const char *text_of(const json_t *value);

static inline int64_t int_in(const json_t *object, const char *key)
{
    return json_get_int(object, key, 0);
}

/* Peers choose these numbers, so the difference saturates. */
int64_t difference(int64_t a, int64_t b);

/* Both do nothing for NULL or a value of another type. */
#define FOR_EACH_ITEM(item, array)                                                                       \
    for (struct item_cursor item##_cursor = {array, 0}; item##_cursor.items; item##_cursor.items = NULL) \
        for (json_t * item; ((item) = json_array_get(item##_cursor.items, item##_cursor.index++));)

#define FOR_EACH_MEMBER(key, object)                                                      \
    for (json_t *key##_object = (object); key##_object; key##_object = NULL)              \
        for (const char *key = json_object_iter_key(json_object_iter(key##_object)); key; \
             (key) = json_object_iter_key(json_object_iter_next(key##_object, json_object_key_to_iter(key))))

/* The value that FOR_EACH_MEMBER is at. */
#define MEMBER(key) json_object_iter_value(json_object_key_to_iter(key))

struct item_cursor {
    const json_t *items;
    size_t index;
};
