#include "broker/filter/filter.h"

#include <stdatomic.h>

#include "broker/filter/sql.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/message/hash.h"

struct filter {
    atomic_size_t references;
    struct sql *sql; /* NULL in a tag filter. */
    size_t tag_count;
    int32_t *tag_codes; /* Sorted. */
};

static int compare_codes(const void *left, const void *right)
{
    int32_t a = *(const int32_t *)left, b = *(const int32_t *)right;
    return (a > b) - (a < b);
}

/* The hashes that clients send beside the expression are not used: the C++ client's are zeros, and the Go client's
 * are wrong outside ASCII. */
static void hash_tags(struct filter *filter, struct slice expression)
{
    size_t capacity = 0;
    while (expression.len > 0) {
        const uint8_t *bars = memmem(expression.data, expression.len, "||", 2);
        size_t len = bars ? (size_t)(bars - expression.data) : expression.len;
        struct slice tag = text_trim((struct slice){expression.data, len});
        expression = slice_skip(expression, bars ? len + 2 : len);
        if (tag.len == 0)
            continue;
        filter->tag_codes = must_reserve(filter->tag_codes, &capacity, filter->tag_count + 1, sizeof(int32_t));
        filter->tag_codes[filter->tag_count++] = java_hash(0, tag);
    }
    if (filter->tag_count > 0)
        qsort(filter->tag_codes, filter->tag_count, sizeof(int32_t), compare_codes);
}

bool filter_type_parse(struct slice type, bool *is_sql, struct error *err)
{
    *is_sql = slice_equal(type, SLICE("SQL92"));
    if (!*is_sql && type.len > 0 && !slice_equal(type, SLICE("TAG")))
        return error_set(err, ERR_INVALID, "the filter type \"%s\" is neither TAG nor SQL92", PRINTABLE(type));
    return true;
}

bool filter_tags_accept_all(struct slice expression)
{
    return expression.len == 0 || slice_equal(expression, SLICE("*"));
}

bool filter_compile(struct slice type, struct slice expression, struct filter **out, struct error *err)
{
    bool is_sql;
    if (!filter_type_parse(type, &is_sql, err))
        return false;
    if (expression.len > FILTER_BYTES_MAX)
        return error_set(err, ERR_TOO_LARGE, "the filter has %zu bytes, and the limit is %d", expression.len,
                         FILTER_BYTES_MAX);
    if (!is_sql && filter_tags_accept_all(expression)) {
        *out = NULL;
        return true;
    }
    struct sql *sql = NULL;
    if (is_sql && !(sql = sql_compile(expression, err)))
        return error_wrap(err, "bad SQL92 filter");

    struct filter *filter = must_alloc(sizeof *filter);
    atomic_init(&filter->references, 1);
    filter->sql = sql;
    if (!is_sql)
        hash_tags(filter, expression);
    *out = filter;
    return true;
}

struct filter *filter_retain(struct filter *filter)
{
    if (filter)
        atomic_fetch_add_explicit(&filter->references, 1, memory_order_relaxed);
    return filter;
}

void filter_release(struct filter *filter)
{
    if (!filter || atomic_fetch_sub_explicit(&filter->references, 1, memory_order_acq_rel) > 1)
        return;
    sql_free(filter->sql);
    free(filter->tag_codes);
    free(filter);
}

bool filter_accepts_tag(const void *filter, int64_t tag_code)
{
    const struct filter *tags = filter;
    if (!tags || tags->sql)
        return true;
    int32_t code = (int32_t)tag_code;
    return tags->tag_count > 0 && bsearch(&code, tags->tag_codes, tags->tag_count, sizeof code, compare_codes);
}

bool filter_accepts_record(const void *filter, const struct record *record)
{
    const struct filter *condition = filter;
    return !filter_is_sql(condition) || sql_matches(condition->sql, record->properties);
}

bool filter_needs_record(const struct filter *filter)
{
    return filter_is_sql(filter);
}

bool filter_is_sql(const struct filter *filter)
{
    return filter && filter->sql;
}

size_t filter_scan_max(const struct filter *filter)
{
    enum {
        STEPS_MAX = 256 * 1024
    };
    return filter_is_sql(filter) ? MAX(1, STEPS_MAX / sql_node_count(filter->sql)) : SIZE_MAX;
}
