/* Topics that Java deleted, whose records are still in the log. It leaves no trace but the absence of the topic's
 * queues and of its definition. Lost queues beside a stale or damaged topics.json look the same, so any doubt keeps a
 * topic. */
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/json/json.h"
#include "common/message/names.h"
#include "common/system/file.h"
#include "common/system/log.h"
#include "store/recovery/recovery.h"

#define TOPICS_JOURNAL OWN_FOLDER "/topics.journal"

static int64_t version_of(const struct buffer *text)
{
    int64_t counter;
    struct slice version = json_walk_find(buffer_slice(text), SLICE("dataVersion"));
    return version.len && text_to_int(json_walk_find(version, SLICE("counter")), &counter) ? counter : 0;
}

/* False if they cannot be read. An older backup is left out, as it may be from before a deletion. */
static bool read_later_changes(struct recovery *recovery)
{
    struct buffer *text = &recovery->later_topics_text;
    struct disk_file file;
    struct error err;
    if (!recovery_read_topics(recovery->store, TOPICS_FILE ".bak", text).len ||
        version_of(text) < version_of(&recovery->topics_text))
        text->len = 0;
    return file_read(store_path(recovery->store, TOPICS_JOURNAL, &file), JSON_BYTES_MAX, text, &err) ||
           err.kind == ERR_NOT_FOUND;
}

void recovery_read_defined_topics(struct recovery *recovery)
{
    struct slice name, definition;
    struct json_walk walk = json_walk_start(recovery_read_topics(recovery->store, TOPICS_FILE, &recovery->topics_text));
    while (json_walk_next(&walk, &name, &definition)) {
        if (!table_find(&recovery->defined_topics, name))
            must_succeed(table_insert(&recovery->defined_topics, name, recovery));
    }
    if (walk.failed || !read_later_changes(recovery)) {
        table_free(&recovery->defined_topics);
        recovery->defined_topics = (struct table){0};
    }
}

/* A definition has its name twice, and one flipped bit spoils only one of them. */
static bool is_mentioned(const struct buffer *text, struct slice name)
{
    uint8_t quoted[NAME_BYTES_MAX + 2];
    put_slice(put_slice(put_slice(quoted, SLICE("\"")), name), SLICE("\""));
    return text->len && memmem(text->data, text->len, quoted, name.len + 2);
}

bool recovery_drop_if_deleted(const struct recovery *recovery, struct slice name)
{
    struct store *store = recovery->store;
    if (!recovery->defined_topics.count || table_find(&recovery->defined_topics, name) || topic_is_system(name) ||
        is_mentioned(&recovery->topics_text, name) || is_mentioned(&recovery->later_topics_text, name))
        return false;
    store_topic(store, name)->deleted_below = recovery->files_end;
    if (store->recovering)
        log_warn("passing over the messages of topic %.*s: it has no queues and is not in " TOPICS_FILE
                 ", so it counts as deleted",
                 SLICE_ARGS(name));
    return true;
}
