/* The one adapter between jansson and RocketMQ's JSON, whose keys may be bare integers or whole objects:
 *     {"brokerAddrs":{0:"10.0.0.1:10911"}}      {"offsetTable":{{"queueId":3,"topic":"Orders"}:12}}
 * Ownership: jansson's. Release with json_decref; what a getter returns is borrowed from its object.
 * Threads:   any. librmq links this, so a failed allocation is an error. */
#pragma once

#include <jansson.h>

#include "common/base/buffer.h"
#include "common/base/error.h"

enum {
    JSON_BYTES_MAX = 256 * MIB,
    JSON_VALUES_MAX = 4 * 1000 * 1000, /* Each costs about 100 bytes once parsed. */
    JSON_DEPTH_MAX = 32,
    JSON_BODY_VALUES_MAX = 1000 * 1000, /* An object counts as three, as it costs that much. */
    JSON_BODY_DEPTH_MAX = 16,
};

/* Reads any dialect; the top must be an object or an array. A bare or object key becomes a string that holds its text:
 * read it with text_to_int or with json_parse again. Malformed UTF-8 becomes U+FFFD.
 * Fails with ERR_INVALID or ERR_TOO_LARGE. */
MUST_CHECK bool json_parse(struct slice text, json_t **out, struct error *err);

/* The same, but the top must be an object. */
MUST_CHECK bool json_parse_object(struct slice text, json_t **out, struct error *err);

/* The same, within the JSON_BODY limits, for what a client sends. They keep a frame of "{}," from taking a gigabyte,
 * and let a body be stored inside a file that json_parse must read back. */
MUST_CHECK bool json_parse_body(struct slice text, json_t **out, struct error *err);

enum json_form {
    JSON_FORM_STANDARD, /* Every key is a string. */
    JSON_FORM_JAVA,     /* The keys of json_put_int_key and json_put_object_key stand bare. */
};

/* Appends compact text, members in the order they were put. A NULL value or no memory sets out->failed. */
void json_write(const json_t *value, enum json_form form, struct buffer *out);

/* Appends a quoted string, for large documents that are written without a tree. */
void json_write_string(struct slice text, struct buffer *out);

/* A string from any bytes: malformed UTF-8 becomes U+FFFD. NULL: no memory. */
json_t *json_from_slice(struct slice text);

/* These take over `value` (and a json_t key), also when they fail, and accept NULL for it. False: no memory. */
MUST_CHECK bool json_put(json_t *object, struct slice key, json_t *value);
MUST_CHECK bool json_put_int_key(json_t *object, int64_t key, json_t *value);
MUST_CHECK bool json_put_object_key(json_t *object, json_t *key, json_t *value);

/* Tolerant readers of one value, which may be NULL. Clients send numbers in strings, and enums by position.
 * `names` ends with NULL. On false, `*out` is untouched. */
struct slice json_as_slice(const json_t *value); /* Empty unless it is a string. */
MUST_CHECK bool json_as_int(const json_t *value, int64_t *out);
MUST_CHECK bool json_as_bool(const json_t *value, bool *out);
MUST_CHECK bool json_as_enum(const json_t *value, const char *const *names, int *out);

/* The same for a member of `object`, which may be NULL. An absent or unreadable member gives `fallback`. */
struct slice json_get_slice(const json_t *object, const char *key);
int64_t json_get_int(const json_t *object, const char *key, int64_t fallback);
double json_get_real(const json_t *object, const char *key, double fallback);
bool json_get_bool(const json_t *object, const char *key, bool fallback);
int json_get_enum(const json_t *object, const char *key, const char *const *names, int fallback);

/* Walks the members of an object as text, with no tree: for tables of tens of thousands of entries, whose values are
 * then parsed one by one. Brackets and strings are matched here; all else is checked only by json_parse.
 *     for (struct json_walk walk = json_walk_start(text); json_walk_next(&walk, &key, &value);)
 * `key` lacks its quotes and keeps its escapes. After the last member, `failed` tells whether the text was malformed.
 */
struct json_walk {
    struct slice rest;
    bool started, failed;
};

static inline struct json_walk json_walk_start(struct slice object_text)
{
    return (struct json_walk){.rest = object_text};
}

bool json_walk_next(struct json_walk *walk, struct slice *key, struct slice *value);

/* The text of one member, or empty. */
struct slice json_walk_find(struct slice object_text, struct slice key);
