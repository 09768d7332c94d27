/* Finding messages by log offset and by key. */
#include <inttypes.h>

#include "common/base/memory.h"
#include "store/log/reader.h"
#include "store/parts.h"

enum {
    QUERY_ROUNDS_MAX = 256 /* Bounds the work on records that share the key's hash and do not carry it. */
};

/* The record's queue, or NULL if that has no entry for it. */
static bool find_owner(struct store *store, const struct record *record, struct queue **owner, struct error *err)
{
    struct store_topic *topic = store_topic_find(store, record->topic);
    struct queue *queue = topic ? store_queue_find(topic, record->queue_id) : NULL;
    struct queue_entry entry;
    size_t count = 1;
    *owner = NULL;
    if (!queue || record->queue_offset < queue->min || record->queue_offset >= queue->next)
        return true;
    if (queue_load(queue, record->queue_offset, &entry, &count, STORE_WAIT, err) != STORE_DONE)
        return false;
    if (count && entry.log_offset == record->log_offset && entry.size_bytes == record->size_bytes)
        *owner = queue;
    return true;
}

bool store_read_at(struct store *store, int64_t log_offset, struct buffer *out, struct record *record,
                   struct error *err)
{
    size_t old_len = out->len;
    struct queue *owner = NULL;
    bool read = log_read_record(&store->log, log_offset, out, record, err) ? find_owner(store, record, &owner, err)
                                                                           : err->kind == ERR_DAMAGED;
    if (owner)
        return true;
    out->len = old_len;
    return read && error_set(err, ERR_NOT_FOUND, "there is no message at log offset %" PRId64, log_offset);
}

/* Adds the candidates that carry the key to `found`, newest first. Clears `*more` at the query's limits. Each match
 * lowers the search's upper bound, so an index that lists a record twice does not show it twice. */
static bool keep_matches(struct store *store, struct key_query *query, struct index_search *search,
                         struct buffer *found, bool *more, struct error *err)
{
    for (size_t i = 0; i < search->count && *more; i++) {
        size_t old_len = found->len;
        struct record record;
        if (search->offsets[i] >= search->below_offset)
            continue;
        if (!store_read_at(store, search->offsets[i], found, &record, err)) {
            if (err->kind != ERR_NOT_FOUND)
                return false;
            continue;
        }
        bool matches = slice_equal(record.topic, query->topic) && record.store_ms >= query->begin_ms &&
                       record.store_ms <= query->end_ms && record_has_key(&record, query->key, query->kind);
        bool fits = query->count == 0 || found->len <= query->bytes_max;
        found->len = matches && fits ? found->len : old_len;
        query->count += matches && fits;
        search->below_offset = matches ? record.log_offset : search->below_offset;
        *more = (!matches || fits) && query->count < query->count_max;
    }
    return true;
}

static void add_in_reverse(struct buffer *out, struct slice records)
{
    uint8_t *end = (uint8_t *)must(buffer_reserve(out, records.len)) + records.len;
    buffer_commit(out, end);
    for (struct slice record; records.len && take_bytes(&records, load_be32(records.data), &record);) {
        end -= record.len;
        put_slice(end, record);
    }
}

bool store_query(struct store *store, struct key_query *query, struct buffer *out, struct error *err)
{
    const struct store_topic *topic = store_topic_find(store, query->topic);
    int64_t min = store->log.min, deleted_below = topic ? topic->deleted_below : INT64_MAX;
    struct index_search search = {.hash = key_hash(key_topic_hash(query->topic), query->key, query->kind == KEY_TAG),
                                  .begin_ms = query->begin_ms,
                                  .end_ms = query->end_ms,
                                  .min_offset = MAX(min, deleted_below),
                                  .below_offset = store->settled};
    struct buffer found = {0};
    bool searched = true, more = query->count_max > 0 && query->key.len > 0;
    query->count = 0;
    for (int round = 0; searched && (more || round == 0) && round < QUERY_ROUNDS_MAX; round++) {
        searched = index_search(&store->index, &search, err) && keep_matches(store, query, &search, &found, &more, err);
        more = more && search.count == ARRAY_LEN(search.offsets);
        search.below_offset = MIN(search.below_offset, search.offsets[ARRAY_LEN(search.offsets) - 1]);
    }
    query->index_end_ms = search.last_ms;
    query->index_end_offset = search.last_offset;
    if (searched)
        add_in_reverse(out, buffer_slice(&found));
    buffer_free(&found);
    return searched;
}
