/* What a subscription lets through: a set of tags, or an SQL92 condition on a message's properties.
 * A NULL filter accepts everything, and every function here takes one.
 * Ownership: a filter is counted; whoever gets or retains one releases it.
 * Threads:   any. A filter never changes, and the cache has its own lock. */
#pragma once

#include "common/base/error.h"
#include "common/message/record.h"

enum {
    FILTER_BYTES_MAX = 64 * KIB,
    FILTER_CACHE_COUNT_MAX = 4096,
    FILTER_CACHE_BYTES_MAX = 512 * KIB, /* Of expressions. */
    /* The compiled form is up to so many times as large as its expression. */
    FILTER_SQL_GROWTH = 70,
    FILTER_TAGS_GROWTH = 3,
};

struct filter;
struct filter_cache;

/* `type` is "TAG", "SQL92" or empty for tags. Sets `*out` to NULL for "*" and an empty tag expression.
 * Fails with ERR_INVALID or ERR_TOO_LARGE; the text gives the position of a fault. */
MUST_CHECK bool filter_compile(struct slice type, struct slice expression, struct filter **out, struct error *err);

/* The first two steps of filter_compile, which cost nothing. */
MUST_CHECK bool filter_type_parse(struct slice type, bool *is_sql, struct error *err);
bool filter_tags_accept_all(struct slice expression);

/* Returns `filter`. */
struct filter *filter_retain(struct filter *filter);
void filter_release(struct filter *filter);

/* A message matches if it passes both. They take `const void *` so that they serve as the store's callbacks.
 * Tags are compared by hash alone, as in RocketMQ, whose clients weed out collisions. */
bool filter_accepts_tag(const void *filter, int64_t tag_code);
bool filter_accepts_record(const void *filter, const struct record *record);

/* False if filter_accepts_record would accept every record, so that none need be read. */
bool filter_needs_record(const struct filter *filter);
bool filter_is_sql(const struct filter *filter);

/* How many messages it may examine in one go, so that a huge condition does not hold up a selector. At least 1. */
size_t filter_scan_max(const struct filter *filter);

/* Keeps the most recently used filters, up to a fixed count and size. Filters outlive the cache. */
struct filter_cache *filter_cache_create(void);
void filter_cache_free(struct filter_cache *cache);

/* As filter_compile. */
MUST_CHECK bool filter_cache_get(struct filter_cache *cache, struct slice type, struct slice expression,
                                 struct filter **out, struct error *err);
