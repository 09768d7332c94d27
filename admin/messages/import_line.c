#include "admin/messages/import_line.h"

#include <inttypes.h>

#include "admin/output/format.h"
#include "common/base/suggest.h"

enum member_type {
    MEMBER_BODY,
    MEMBER_TEXT,
    MEMBER_NUMBER,
    MEMBER_TEXTS
};

static const struct {
    const char *key;
    enum member_type type;
} members[] = {
    {"body", MEMBER_BODY},      {"bodyBase64", MEMBER_BODY},  {"tag", MEMBER_TEXT},
    {"keys", MEMBER_TEXT},      {"broker", MEMBER_TEXT},      {"flag", MEMBER_NUMBER},
    {"queueId", MEMBER_NUMBER}, {"properties", MEMBER_TEXTS}, {"version", MEMBER_NUMBER},
};

/* A whole number or a truth has only one spelling, so it can stand for its text. */
static bool make_text(json_t *object, const char *key, struct error *err)
{
    const json_t *value = json_object_get(object, key);
    if (json_is_integer(value))
        ROW_SET(object, PAIR(key, SENTENCE("%" JSON_INTEGER_FORMAT, json_integer_value(value))));
    else if (json_is_boolean(value) || json_is_null(value))
        ROW_SET(object, PAIR(key, json_is_null(value) ? "" : json_is_true(value) ? "true" : "false"));
    else if (!json_is_string(value) || strlen(json_string_value(value)) != json_string_length(value))
        return error_set(err, ERR_INVALID, "\"%s\" must be a string, with no \\u0000", PRINTABLE(slice_of(key)));
    return true;
}

/* Spreadsheets and data frames write 9 as 9.0. */
static bool make_number(json_t *row, const char *key, struct error *err)
{
    int64_t whole;
    double number = json_as_int(json_object_get(row, key), &whole) ? (double)whole : json_get_real(row, key, 0.5);
    if (number < INT32_MIN || number > INT32_MAX || number != (int32_t)number)
        return error_set(err, ERR_INVALID, "\"%s\" must be a whole number of 32 bits", key);
    ROW_SET(row, PAIR(key, (int32_t)number));
    return true;
}

static bool make_typed(json_t *row, const char *key, enum member_type type, struct error *err)
{
    json_t *value = json_object_get(row, key);
    switch (type) {
    case MEMBER_BODY:
        return json_is_string(value) || error_set(err, ERR_INVALID, "\"%s\" must be a string", key);
    case MEMBER_TEXT:
        return make_text(row, key, err);
    case MEMBER_NUMBER:
        return make_number(row, key, err);
    case MEMBER_TEXTS:
        FOR_EACH_MEMBER(name, value)
            if (!make_text(value, name, err))
                return error_wrap(err, "%s", key);
        return json_is_object(value) || error_set(err, ERR_INVALID, "\"%s\" must be an object", key);
    }
    UNREACHABLE();
}

static bool check_not_mistyped(json_t *row, const char *absent_key, struct error *err)
{
    FOR_EACH_MEMBER(key, row) {
        struct suggestion near = suggest_start(slice_of(key));
        suggest_offer(&near, slice_of(absent_key));
        if (near.best.len && near.distance <= 1)
            return error_set(err, ERR_INVALID, "\"%s\" is not imported%s", PRINTABLE(near.typed),
                             DID_YOU_MEAN(&near, ""));
    }
    return true;
}

static bool check_members(json_t *row, struct error *err)
{
    if (int_in(row, "version") > EXPORT_FORMAT_VERSION)
        return error_set(err, ERR_UNSUPPORTED, "a newer rmq-admin wrote it, in version %" PRId64,
                         int_in(row, "version"));
    for (size_t i = 0; i < ARRAY_LEN(members); i++) {
        const json_t *value = json_object_get(row, members[i].key);
        if (!value && !check_not_mistyped(row, members[i].key, err))
            return false;
        if (value && !json_is_null(value) && !make_typed(row, members[i].key, members[i].type, err))
            return false;
    }
    return !json_get_slice(row, "body").len || !json_get_slice(row, "bodyBase64").len ||
           error_set(err, ERR_INVALID, "it has both \"body\" and \"bodyBase64\"");
}

bool import_line_parse(struct slice line, json_t **row, struct error *err)
{
    json_auto_t *parsed = NULL;
    if (!text_is_utf8(line) || memchr(line.data, 0, line.len))
        return error_set(err, ERR_INVALID, "it is not UTF-8; convert the file, as with iconv -f UTF-16 or -f GBK");
    if (slice_starts_with(text_trim(line), SLICE("[")))
        return error_set(err, ERR_INVALID, "expected one object a line; jq -c '.[]' converts an array");
    if (!json_parse_object(line, &parsed, err) || !check_members(parsed, err))
        return false;
    *row = json_incref(parsed);
    return true;
}
