#include "common/settings/setting.h"

#include <inttypes.h>
#include <pwd.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/suggest.h"
#include "common/base/text.h"

static const char *const booleans[] = {"false", "true", NULL};

static const char *const *choices_of(const struct setting *row)
{
    return row->type == FIELD_BOOL ? booleans : row->choices;
}

void setting_describe_values(const struct setting *row, struct buffer *out)
{
    const char *const *choices = choices_of(row);
    for (size_t i = 0; choices && choices[i]; i++)
        buffer_printf(out, "%s%s", i == 0 ? "" : choices[i + 1] ? ", " : " or ", choices[i]);
    if (choices || row->type == FIELD_STRING)
        return;
    if (row->max == 0 || row->max >= INT32_MAX)
        buffer_printf(out, "%" PRId64 " or more", row->min);
    else
        buffer_printf(out, "%" PRId64 " to %" PRId64, row->min, row->max);
    if (row->unit)
        buffer_printf(out, " %s", row->unit);
}

static bool parse_choice(const struct setting *row, struct slice text, int64_t *out, struct error *err)
{
    const char *const *choices = choices_of(row);
    for (int64_t i = 0; choices[i]; i++) {
        *out = i;
        if (text_equal_any_case(text, slice_of(choices[i])))
            return true;
    }
    struct buffer values = {0};
    setting_describe_values(row, &values);
    error_format(err, ERR_INVALID, 0, "expected %.*s", SLICE_ARGS(buffer_slice(&values)));
    buffer_free(&values);
    return false;
}

static bool parse_number(const struct setting *row, struct slice text, int64_t *out, struct error *err)
{
    int64_t type_max = row->type == FIELD_INT64 ? INT64_MAX : row->type == FIELD_UINT32 ? UINT32_MAX : INT32_MAX;
    int64_t max = row->max ? MIN(row->max, type_max) : type_max;
    if (text_to_int(text, out) && *out >= row->min && *out <= max)
        return true;
    return error_set(err, ERR_INVALID, "expected a whole number%s%s from %" PRId64 " to %" PRId64,
                     row->unit ? " of " : "", row->unit ? row->unit : "", row->min, max);
}

static bool parse_string(const struct setting *row, struct slice text, char **out, struct error *err)
{
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] < ' ' && (text.data[i] == 0 || row->path))
            return error_set(err, ERR_INVALID, "it holds a control code; write a backslash as \\\\");
    }
    const char *home = "";
    char room[1024];
    if (row->path && slice_starts_with(text, SLICE("~/"))) {
        struct passwd entry, *user = NULL;
        home = getenv("HOME");
        if ((!home || !*home) && (getpwuid_r(getuid(), &entry, room, sizeof room, &user) != 0 || !user))
            home = ".";
        home = user ? user->pw_dir : home;
        text = slice_skip(text, 1);
    }
    return asprintf(out, "%s%.*s", home, SLICE_ARGS(text)) >= 0 || error_no_memory(err);
}

static bool parse_value(const struct setting *row, struct slice text, struct setting_value *out, struct error *err)
{
    if (text.len > SETTING_VALUE_BYTES_MAX)
        return error_set(err, ERR_INVALID, "it has %zu bytes, the limit is %d", text.len, SETTING_VALUE_BYTES_MAX);
    if (row->check && !row->check(text, err))
        return false;
    if (row->type == FIELD_STRING)
        return parse_string(row, text, &out->text, err);
    return choices_of(row) ? parse_choice(row, text, &out->number, err) : parse_number(row, text, &out->number, err);
}

bool setting_parse(const struct setting *row, struct slice text, struct setting_value *out, struct error *err)
{
    struct setting_value value = {0};
    text = text_trim(text);
    if (text.len == 0)
        text = slice_of(row->initial);
    if (text.len == 0 || parse_value(row, text, &value, err)) {
        *out = value;
        return true;
    }
    if (row->secret)
        return error_wrap(err, "%s", row->key);
    bool has_comment = memchr(text.data, '#', text.len);
    return error_wrap(err, "%s=%s%s", row->key, PRINTABLE(text),
                      has_comment ? " (a comment needs a line of its own)" : "");
}

/* Every member is reached as an atomic one: a live member is, and the others have the same layout. */
char *setting_store(const struct setting *row, void *config, struct setting_value value)
{
    void *member = (char *)config + row->offset;
    switch (row->type) {
    case FIELD_BOOL:
        *(_Atomic bool *)member = value.number;
        return NULL;
    case FIELD_INT32:
        *(_Atomic int32_t *)member = (int32_t)value.number;
        return NULL;
    case FIELD_UINT32:
        *(_Atomic uint32_t *)member = (uint32_t)value.number;
        return NULL;
    case FIELD_INT64:
        *(_Atomic int64_t *)member = value.number;
        return NULL;
    case FIELD_STRING:
        return atomic_exchange((char *_Atomic *)member, value.text);
    case FIELD_SLICE:
        break;
    }
    UNREACHABLE();
}

void setting_format(const struct setting *row, const void *config, struct buffer *out)
{
    const void *member = (const char *)config + row->offset;
    int64_t number = 0;
    switch (row->type) {
    case FIELD_BOOL:
        number = *(const _Atomic bool *)member;
        break;
    case FIELD_INT32:
        number = *(const _Atomic int32_t *)member;
        break;
    case FIELD_UINT32:
        number = *(const _Atomic uint32_t *)member;
        break;
    case FIELD_INT64:
        number = *(const _Atomic int64_t *)member;
        break;
    case FIELD_STRING:
        buffer_add(out, slice_of(*(char *const _Atomic *)member));
        return;
    case FIELD_SLICE:
        UNREACHABLE();
    }
    if (choices_of(row))
        buffer_add(out, slice_of(choices_of(row)[number]));
    else
        buffer_add_decimal(out, number);
}

static bool set_row(const struct setting *row, void *config, struct slice text, struct error *err)
{
    struct setting_value value;
    if (!setting_parse(row, text, &value, err))
        return false;
    free(setting_store(row, config, value));
    return true;
}

bool setting_table_init(const struct setting_table *table, void *config, struct error *err)
{
    for (size_t i = 0; i < table->count; i++) {
        ASSERT(!table->rows[i].live || !(table->rows[i].path || table->rows[i].secret));
        if (!set_row(&table->rows[i], config, SLICE(""), err)) {
            setting_table_free(table, config);
            return false;
        }
    }
    return true;
}

void setting_table_free(const struct setting_table *table, void *config)
{
    for (size_t i = 0; i < table->count; i++) {
        if (table->rows[i].type == FIELD_STRING)
            free(setting_store(&table->rows[i], config, (struct setting_value){0}));
    }
}

const struct setting *setting_table_find(const struct setting_table *table, struct slice key)
{
    for (size_t i = 0; i < table->count; i++) {
        if (slice_equal(slice_of(table->rows[i].key), key))
            return &table->rows[i];
    }
    return NULL;
}

bool setting_unknown(const struct suggestion *near, struct error *err)
{
    return error_set(err, ERR_NOT_FOUND, "unknown setting \"%s\"%s", PRINTABLE(near->typed), DID_YOU_MEAN(near, ""));
}

bool setting_table_set(const struct setting_table *table, void *config, struct slice key, struct slice text,
                       struct error *err)
{
    const struct setting *row = setting_table_find(table, key);
    if (row)
        return set_row(row, config, text, err);
    struct suggestion near = suggest_start(key);
    for (size_t i = 0; i < table->count; i++)
        suggest_offer(&near, slice_of(table->rows[i].key));
    return setting_unknown(&near, err);
}
