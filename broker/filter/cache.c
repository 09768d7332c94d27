/* The filter cache. Some clients send their expression with every pull, and all send it with every heartbeat. */
#include <pthread.h>
#include <sys/queue.h>

#include "broker/filter/filter.h"
#include "common/base/memory.h"
#include "common/base/table.h"

struct entry {
    TAILQ_ENTRY(entry) by_use;
    struct table *table;
    struct filter *filter;
    struct slice expression;
    uint8_t expression_bytes[];
};

struct filter_cache {
    pthread_mutex_t lock;
    struct table tags, conditions;
    TAILQ_HEAD(, entry) by_use; /* The least recently used is first. */
    size_t expression_bytes;
};

struct filter_cache *filter_cache_create(void)
{
    struct filter_cache *cache = must_alloc(sizeof *cache);
    pthread_mutex_init(&cache->lock, NULL);
    TAILQ_INIT(&cache->by_use);
    return cache;
}

static void evict_down_to(struct filter_cache *cache, size_t count, size_t bytes)
{
    for (struct entry *entry = TAILQ_FIRST(&cache->by_use), *next; entry; entry = next) {
        if (cache->tags.count + cache->conditions.count <= count && cache->expression_bytes <= bytes)
            return;
        next = TAILQ_NEXT(entry, by_use);
        TAILQ_REMOVE(&cache->by_use, entry, by_use);
        table_remove(entry->table, entry->expression);
        cache->expression_bytes -= entry->expression.len;
        filter_release(entry->filter);
        free(entry);
    }
}

void filter_cache_free(struct filter_cache *cache)
{
    if (!cache)
        return;
    evict_down_to(cache, 0, 0);
    table_free(&cache->tags);
    table_free(&cache->conditions);
    pthread_mutex_destroy(&cache->lock);
    free(cache);
}

static struct filter *recall(struct filter_cache *cache, const struct table *table, struct slice expression)
{
    struct filter *filter = NULL;
    pthread_mutex_lock(&cache->lock);
    struct entry *entry = table_find(table, expression);
    if (entry) {
        TAILQ_REMOVE(&cache->by_use, entry, by_use);
        TAILQ_INSERT_TAIL(&cache->by_use, entry, by_use);
        filter = filter_retain(entry->filter);
    }
    pthread_mutex_unlock(&cache->lock);
    return filter;
}

static void remember(struct filter_cache *cache, struct table *table, struct slice expression, struct filter *filter)
{
    pthread_mutex_lock(&cache->lock);
    if (!table_find(table, expression)) { /* Another thread may have compiled it meanwhile. */
        struct entry *entry = must_alloc(sizeof *entry + expression.len);
        put_slice(entry->expression_bytes, expression);
        entry->expression = (struct slice){entry->expression_bytes, expression.len};
        entry->table = table;
        entry->filter = filter_retain(filter);
        must_succeed(table_insert(table, entry->expression, entry));
        TAILQ_INSERT_TAIL(&cache->by_use, entry, by_use);
        cache->expression_bytes += expression.len;
        evict_down_to(cache, FILTER_CACHE_COUNT_MAX, FILTER_CACHE_BYTES_MAX);
    }
    pthread_mutex_unlock(&cache->lock);
}

bool filter_cache_get(struct filter_cache *cache, struct slice type, struct slice expression, struct filter **out,
                      struct error *err)
{
    bool is_sql;
    if (!filter_type_parse(type, &is_sql, err))
        return false;
    struct filter *filter = NULL;
    struct table *table = is_sql ? &cache->conditions : &cache->tags;
    bool accepts_all = !is_sql && filter_tags_accept_all(expression);
    if (!accepts_all && !(filter = recall(cache, table, expression))) {
        if (!filter_compile(type, expression, &filter, err))
            return false;
        remember(cache, table, expression, filter);
    }
    *out = filter;
    return true;
}
