#include "client/consumer/filter.h"

#include <stdlib.h>

#include "common/base/text.h"
#include "common/message/hash.h"
#include "common/message/properties.h"
#include "common/system/clock.h"

enum {
    EXPRESSION_BYTES_MAX = 64 * KIB
};

static void split_tags(struct consumer_filter *filter)
{
    for (const char *rest = filter->expression; *rest;) {
        const char *bars = strstr(rest, "||");
        size_t len = bars ? (size_t)(bars - rest) : strlen(rest);
        struct slice tag = text_trim((struct slice){(const uint8_t *)rest, len});
        if (tag.len)
            filter->tags[filter->tag_count++] = tag;
        rest += bars ? len + 2 : len;
    }
}

bool consumer_filter_make(rmq_filter kind, const char *expression, struct consumer_filter **out, struct error *err)
{
    struct slice text = text_trim(slice_of(expression));
    bool is_sql = kind == RMQ_FILTER_SQL92;
    if (!is_sql && kind != RMQ_FILTER_TAGS)
        return error_set(err, ERR_INVALID, "%d is no kind of filter", (int)kind);
    if (text.len > EXPRESSION_BYTES_MAX)
        return error_set(err, ERR_TOO_LARGE, "a filter has at most %d bytes", EXPRESSION_BYTES_MAX);
    if (text.len == 0 && is_sql)
        return error_set(err, ERR_INVALID, "an SQL92 filter needs an expression");
    if (text.len == 0)
        text = SLICE("*");
    bool has_tags = !is_sql && !slice_equal(text, SLICE("*"));
    size_t tags_max = has_tags ? text.len / 3 + 1 : 0;
    struct consumer_filter *filter = malloc(sizeof *filter + tags_max * sizeof(struct slice) + text.len + 1);
    if (!filter)
        return error_no_memory(err);
    uint8_t *copy = (uint8_t *)&filter->tags[tags_max];
    *filter = (struct consumer_filter){
        .references = 1, .version = clock_wall_ms(), .is_sql = is_sql, .expression = (char *)copy};
    *put_slice(copy, text) = '\0';
    if (has_tags)
        split_tags(filter);
    if (has_tags && filter->tag_count == 0) {
        free(filter);
        return error_set(err, ERR_INVALID, "the filter \"%s\" names no tag", PRINTABLE(text));
    }
    *out = filter;
    return true;
}

struct consumer_filter *consumer_filter_retain(struct consumer_filter *filter)
{
    filter->references++;
    return filter;
}

void consumer_filter_release(struct consumer_filter *filter)
{
    if (filter && --filter->references == 0)
        free(filter);
}

bool consumer_filter_accepts(const struct consumer_filter *filter, struct slice properties)
{
    if (filter->tag_count == 0)
        return true;
    struct slice tag = properties_get(properties, PROPERTY_TAGS);
    for (size_t i = 0; i < filter->tag_count; i++) {
        if (slice_equal(tag, filter->tags[i]))
            return true;
    }
    return false;
}

const char *consumer_filter_type_name(const struct consumer_filter *filter)
{
    return filter->is_sql ? "SQL92" : "TAG";
}

json_t *consumer_filter_describe(const struct consumer_filter *filter, const char *topic)
{
    json_t *data = json_pack("{sbs[]sssIs[]ss}", "classFilterMode", false, "codeSet", "expressionType",
                             consumer_filter_type_name(filter), "subVersion", (json_int_t)filter->version, "tagsSet",
                             "topic", topic);
    bool done = data && json_put(data, SLICE("subString"), json_from_slice(slice_of(filter->expression)));
    for (size_t i = 0; done && i < filter->tag_count; i++)
        done =
            json_array_append_new(json_object_get(data, "tagsSet"), json_from_slice(filter->tags[i])) == 0 &&
            json_array_append_new(json_object_get(data, "codeSet"), json_integer(java_hash(0, filter->tags[i]))) == 0;
    if (done)
        return data;
    json_decref(data);
    return NULL;
}
