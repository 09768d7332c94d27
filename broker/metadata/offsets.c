#include "broker/metadata/offsets.h"

#include <inttypes.h>

#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/json/json_file.h"
#include "common/message/names.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/log.h"
#include "common/system/thread.h"
#include "remoting/protocol/data_version.h"

enum {
    PAIR_KEY_BYTES_MAX = 2 * NAME_BYTES_MAX + 1
};

/* One group's progress on one topic. */
struct pair {
    struct slice key, topic, group; /* All in `text`, which is "topic@group". */
    struct queue_progress *queues;
    size_t queue_count;
    uint8_t text[];
};

struct offsets {
    char *path;
    const _Atomic int32_t *save_ms;
    struct chore saver;
    pthread_mutex_t file_lock; /* Taken before `lock`. */

    pthread_mutex_t lock;
    struct table pairs;
    size_t queue_count;
    int64_t saves;
    bool is_dirty;
};

static const struct queue_progress no_progress = {.committed = OFFSET_NONE, .pulled = OFFSET_NONE};

static struct pair *pair_of(struct offsets *offsets, const struct offset_key *key, bool creates)
{
    uint8_t text[PAIR_KEY_BYTES_MAX];
    struct slice joined = {text, key->topic.len + 1 + key->group.len};
    if (joined.len > sizeof text)
        return NULL;
    put_slice(put_slice(put_slice(text, key->topic), SLICE("@")), key->group);
    struct pair *pair = table_find(&offsets->pairs, joined);
    if (pair || !creates)
        return pair;
    pair = must_alloc(sizeof *pair + joined.len);
    put_slice(pair->text, joined);
    pair->key = (struct slice){pair->text, joined.len};
    pair->topic = (struct slice){pair->text, key->topic.len};
    pair->group = slice_skip(pair->key, key->topic.len + 1);
    must_succeed(table_insert(&offsets->pairs, pair->key, pair));
    return pair;
}

static struct queue_progress *find_progress(struct offsets *offsets, const struct offset_key *key)
{
    struct pair *pair = pair_of(offsets, key, false);
    return pair && (size_t)key->queue_id < pair->queue_count ? &pair->queues[key->queue_id] : NULL;
}

/* NULL when the table is full. */
static struct queue_progress *make_progress(struct offsets *offsets, const struct offset_key *key)
{
    struct queue_progress *found = find_progress(offsets, key);
    size_t needed = (size_t)key->queue_id + 1;
    if (found || key->queue_id < 0 || offsets->queue_count + needed > OFFSET_QUEUES_MAX)
        return found;
    struct pair *pair = pair_of(offsets, key, true);
    if (!pair)
        return NULL;
    pair->queues = must(reallocarray(pair->queues, needed, sizeof *pair->queues));
    offsets->queue_count += needed - pair->queue_count;
    while (pair->queue_count < needed)
        pair->queues[pair->queue_count++] = no_progress;
    return &pair->queues[key->queue_id];
}

static void pair_remove(struct offsets *offsets, struct pair *pair)
{
    table_remove(&offsets->pairs, pair->key);
    offsets->queue_count -= pair->queue_count;
    free(pair->queues);
    free(pair);
}

static bool pair_matches(const struct pair *pair, struct slice topic, struct slice group)
{
    return (!topic.len || slice_equal(pair->topic, topic)) && (!group.len || slice_equal(pair->group, group));
}

static bool pair_has_commit(const struct pair *pair)
{
    for (size_t i = 0; i < pair->queue_count; i++)
        if (pair->queues[i].committed != OFFSET_NONE)
            return true;
    return false;
}

static void mark_dirty(struct offsets *offsets)
{
    if (!offsets->is_dirty && offsets->saver.started)
        chore_wake_by(&offsets->saver, clock_monotonic_ms() + *offsets->save_ms);
    offsets->is_dirty = true;
}

static void store_offset(struct offsets *offsets, struct queue_progress *progress, int64_t offset)
{
    if (progress->committed != offset)
        mark_dirty(offsets);
    progress->committed = offset;
}

struct queue_progress offsets_get(struct offsets *offsets, const struct offset_key *key)
{
    pthread_mutex_lock(&offsets->lock);
    const struct queue_progress *found = find_progress(offsets, key);
    struct queue_progress progress = found ? *found : no_progress;
    pthread_mutex_unlock(&offsets->lock);
    return progress;
}

enum commit_result offsets_commit(struct offsets *offsets, const struct offset_key *key, int64_t offset)
{
    if (UNLIKELY(slice_equal(key->group, GROUP_TRANSACTIONS)))
        return COMMIT_RESERVED;
    pthread_mutex_lock(&offsets->lock);
    struct queue_progress *progress = make_progress(offsets, key);
    enum commit_result result = !progress            ? COMMIT_TABLE_FULL
                                : progress->is_reset ? COMMIT_BEATEN_BY_RESET
                                                     : COMMIT_STORED;
    if (result == COMMIT_STORED)
        store_offset(offsets, progress, offset);
    pthread_mutex_unlock(&offsets->lock);
    return result;
}

void offsets_note_pull(struct offsets *offsets, const struct offset_key *key, int64_t next_offset)
{
    pthread_mutex_lock(&offsets->lock);
    struct queue_progress *progress = make_progress(offsets, key);
    if (progress)
        progress->pulled = next_offset;
    pthread_mutex_unlock(&offsets->lock);
}

bool offsets_reset(struct offsets *offsets, const struct offset_key *key, int64_t offset, bool hold)
{
    pthread_mutex_lock(&offsets->lock);
    struct queue_progress *progress = make_progress(offsets, key);
    if (progress) {
        store_offset(offsets, progress, offset);
        progress->pulled = offset;
        progress->is_reset = hold;
    }
    pthread_mutex_unlock(&offsets->lock);
    return progress != NULL;
}

bool offsets_take_reset(struct offsets *offsets, const struct offset_key *key, int64_t *offset)
{
    pthread_mutex_lock(&offsets->lock);
    struct queue_progress *progress = find_progress(offsets, key);
    bool is_reset = progress && progress->is_reset;
    if (is_reset) {
        progress->is_reset = false;
        *offset = progress->committed;
    }
    pthread_mutex_unlock(&offsets->lock);
    return is_reset;
}

void offsets_remove(struct offsets *offsets, struct slice topic, struct slice group)
{
    pthread_mutex_lock(&offsets->lock);
    TABLE_FOREACH(struct pair, pair, &offsets->pairs) {
        if (pair_matches(pair, topic, group)) {
            pair_remove(offsets, pair);
            mark_dirty(offsets);
        }
    }
    pthread_mutex_unlock(&offsets->lock);
}

void offsets_each(struct offsets *offsets, struct slice topic, struct slice group,
                  void (*visit)(void *context, struct slice topic, struct slice group), void *context)
{
    struct buffer keys = {0};
    pthread_mutex_lock(&offsets->lock);
    TABLE_FOREACH(const struct pair, pair, &offsets->pairs) {
        if (pair_matches(pair, topic, group) && pair_has_commit(pair)) {
            buffer_add(&keys, pair->key);
            buffer_add_byte(&keys, '\0');
        }
    }
    pthread_mutex_unlock(&offsets->lock);
    must_succeed(!keys.failed);
    struct slice rest = buffer_slice(&keys);
    for (struct slice key, key_topic; keys.data && take_until(&rest, '\0', &key);)
        if (take_until(&key, '@', &key_topic))
            visit(context, key_topic, key);
    buffer_free(&keys);
}

static size_t clamp_pair(struct offsets *offsets, struct pair *pair, struct store *store)
{
    struct store_topic *topic = store_topic_find(store, pair->topic);
    size_t lowered = 0;
    for (size_t i = 0; i < pair->queue_count; i++) {
        const struct queue *queue = topic ? store_queue_find(topic, (int32_t)i) : NULL;
        int64_t end = queue ? queue_next_offset(queue) : 0;
        struct queue_progress *progress = &pair->queues[i];
        progress->pulled = MIN(progress->pulled, end);
        if (progress->committed <= end)
            continue;
        log_warn("the offset of %s, queue %zu, was %" PRId64 ", past the queue's end; it is now %" PRId64,
                 PRINTABLE(pair->key), i, progress->committed, end);
        store_offset(offsets, progress, end);
        lowered++;
    }
    return lowered;
}

bool offsets_clamp(struct offsets *offsets, struct store *store, struct error *err)
{
    size_t lowered = 0;
    pthread_mutex_lock(&offsets->lock);
    TABLE_FOREACH(struct pair, pair, &offsets->pairs)
        lowered += clamp_pair(offsets, pair, store);
    pthread_mutex_unlock(&offsets->lock);
    return lowered == 0 || offsets_save(offsets, err);
}

static void render_pair(const struct pair *pair, struct buffer *out)
{
    json_write_string(pair->key, out);
    const char *separator = ":{";
    for (size_t i = 0; i < pair->queue_count; i++) {
        if (pair->queues[i].committed == OFFSET_NONE)
            continue;
        buffer_add(out, slice_of(separator));
        buffer_add_decimal(out, (int64_t)i);
        buffer_add_byte(out, ':');
        buffer_add_decimal(out, pair->queues[i].committed);
        separator = ",";
    }
    buffer_add_byte(out, '}');
}

void offsets_render(struct offsets *offsets, struct buffer *out)
{
    pthread_mutex_lock(&offsets->lock);
    buffer_add(out, SLICE("{\"dataVersion\":"));
    data_version_render(&(struct data_version){.counter = offsets->saves, .timestamp_ms = clock_wall_ms()}, out);
    buffer_add(out, SLICE(",\"offsetTable\":{"));
    const char *separator = "\n";
    TABLE_FOREACH(const struct pair, pair, &offsets->pairs) {
        if (!pair_has_commit(pair))
            continue;
        buffer_add(out, slice_of(separator));
        render_pair(pair, out);
        separator = ",\n";
    }
    buffer_add(out, SLICE("}}\n"));
    pthread_mutex_unlock(&offsets->lock);
}

static bool merge_pair(struct offsets *offsets, struct slice name, json_t *queues, bool keep_higher, struct error *err)
{
    struct offset_key key = {.group = name};
    if (!take_until(&key.group, '@', &key.topic) || !key.group.len || !json_is_object(queues))
        return error_set(err, ERR_INVALID, "\"%s\" is not topic@group with a table of offsets", PRINTABLE(name));
    const char *queue_text;
    json_t *value;
    json_object_foreach(queues, queue_text, value) {
        int64_t queue_id, offset;
        if (!text_to_int(slice_of(queue_text), &queue_id) || !json_as_int(value, &offset))
            return error_set(err, ERR_INVALID, "\"%s\" has a queue or an offset that is no number", PRINTABLE(name));
        if (queue_id < 0 || queue_id >= QUEUE_ID_LIMIT || offset < 0)
            continue; /* Java stores whatever a client sent. */
        key.queue_id = (int32_t)queue_id;
        struct queue_progress *progress = make_progress(offsets, &key);
        if (!progress)
            return error_set(err, ERR_TOO_LARGE, "no room for the offsets of \"%s\"", PRINTABLE(name));
        store_offset(offsets, progress, keep_higher ? MAX(progress->committed, offset) : offset);
    }
    return true;
}

bool offsets_merge(struct offsets *offsets, const json_t *document, bool keep_higher, struct error *err)
{
    json_t *table = json_object_get(document, "offsetTable"), *queues;
    if (!json_is_object(table))
        return error_set(err, ERR_INVALID, "it has no offsetTable");
    const char *name;
    json_object_foreach(table, name, queues) {
        pthread_mutex_lock(&offsets->lock);
        bool ok = merge_pair(offsets, slice_of(name), queues, keep_higher, err);
        pthread_mutex_unlock(&offsets->lock);
        if (!ok)
            return false;
    }
    return true;
}

bool offsets_save(struct offsets *offsets, struct error *err)
{
    pthread_mutex_lock(&offsets->file_lock);
    pthread_mutex_lock(&offsets->lock);
    bool was_dirty = offsets->is_dirty;
    offsets->is_dirty = false;
    offsets->saves += was_dirty;
    pthread_mutex_unlock(&offsets->lock);

    struct buffer text = {0};
    if (was_dirty)
        offsets_render(offsets, &text);
    must_succeed(!text.failed);
    bool ok = !was_dirty || json_file_save_text(offsets->path, buffer_slice(&text), err);
    buffer_free(&text);
    if (!ok) {
        pthread_mutex_lock(&offsets->lock);
        mark_dirty(offsets);
        pthread_mutex_unlock(&offsets->lock);
    }
    pthread_mutex_unlock(&offsets->file_lock);
    return ok || error_wrap(err, "save the consumer offsets");
}

static int64_t save_in_background(void *context)
{
    struct error err;
    if (!offsets_save(context, &err))
        log_warn("%s; trying again", err.text);
    return DEADLINE_NEVER;
}

static bool read_file(void *context, const json_t *document, struct error *err)
{
    struct offsets *offsets = context;
    bool ok = offsets_merge(offsets, document, false, err);
    if (!ok)
        offsets_remove(offsets, SLICE(""), SLICE(""));
    offsets->saves = data_version_of(json_object_get(document, "dataVersion")).counter;
    offsets->is_dirty = false;
    return ok;
}

static void offsets_free(struct offsets *offsets)
{
    offsets_remove(offsets, SLICE(""), SLICE(""));
    table_free(&offsets->pairs);
    free(offsets->path);
    free(offsets);
}

bool offsets_open(const char *root_dir, const _Atomic int32_t *save_ms, struct offsets **out, struct error *err)
{
    char path[PATH_MAX];
    if (!file_path(path, err, "%s/config/consumerOffset.json", root_dir))
        return false;
    struct offsets *offsets = must_alloc(sizeof *offsets);
    *offsets = (struct offsets){.path = must_copy(slice_of(path)),
                                .save_ms = save_ms,
                                .file_lock = PTHREAD_MUTEX_INITIALIZER,
                                .lock = PTHREAD_MUTEX_INITIALIZER};
    if (!json_file_load(path, "the consumers' progress", read_file, offsets, err) ||
        !chore_start(&offsets->saver, "rmq-offsets", save_in_background, offsets, err)) {
        offsets_free(offsets);
        return false;
    }
    *out = offsets;
    return true;
}

bool offsets_close(struct offsets *offsets, struct error *err)
{
    if (!offsets)
        return true;
    chore_stop(&offsets->saver);
    bool ok = offsets_save(offsets, err);
    offsets_free(offsets);
    return ok;
}
