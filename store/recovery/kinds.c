/* The kinds of RocketMQ store that we must not open: their messages or metadata are in files that we cannot read. */
#include "common/base/text.h"
#include "common/json/json.h"
#include "common/system/file.h"
#include "store/recovery/recovery.h"

static const struct {
    const char *path, *kind;
} signs[] = {
    {"consumequeue/CURRENT", "keeps its queues in RocksDB"},
    {"consumequeue_rocksdb/", "keeps its queues in RocksDB"},
    {"config/topics/", "keeps its topics in RocksDB"},
    {"config/subscriptionGroups/", "keeps its groups in RocksDB"},
    {"config/consumerOffsets/", "keeps its offsets in RocksDB"},
    {"config/rdb/", "keeps its metadata in RocksDB"},
    {"epochFileCheckpoint", "belongs to a broker in controller mode"},
    {"brokerIdentity", "belongs to a broker in controller mode"},
};

static bool refuse(const char *kind, const char *sign, struct slice name, struct error *err)
{
    return error_set(err, ERR_UNSUPPORTED,
                     "it %s (%s%s), which is not supported; nothing was changed. Let consumers drain it on the Java "
                     "broker, and start this one on a new store",
                     kind, sign, PRINTABLE(name));
}

static bool refuse_dledger(void *context, const char *name, struct error *err)
{
    (void)context;
    return !slice_starts_with(slice_of(name), SLICE("dledger-")) ||
           refuse("has a DLedger log", "", slice_of(name), err);
}

static bool refuse_batch_queue(void *context, const char *name, struct error *err)
{
    (void)context;
    return refuse("has batch queues", "batchconsumequeue/", slice_of(name), err);
}

struct slice recovery_read_topics(const struct store *store, const char *name, struct buffer *text)
{
    struct disk_file file;
    struct error err;
    text->len = 0;
    bool read = file_read(store_path(store, name, &file), JSON_BYTES_MAX, text, &err);
    return read ? json_walk_find(buffer_slice(text), SLICE("topicConfigTable")) : (struct slice){0};
}

static bool check_topic(struct slice name, struct slice definition, struct error *err)
{
    struct slice attributes = json_walk_find(definition, SLICE("attributes"));
    if (text_equal_any_case(json_walk_find(attributes, SLICE("queue.type")), SLICE("\"BatchCQ\"")))
        return refuse("has batch queues", "topic ", name, err);
    if (text_equal_any_case(json_walk_find(attributes, SLICE("cleanup.policy")), SLICE("\"COMPACTION\"")))
        return refuse("has a compacted topic", "topic ", name, err);
    return true;
}

static bool check_topics(const struct store *store, struct error *err)
{
    struct buffer text = {0};
    struct slice table = recovery_read_topics(store, TOPICS_FILE, &text), name, definition;
    if (!table.len)
        table = recovery_read_topics(store, TOPICS_FILE ".bak", &text);
    bool served = true;
    /* Most stores never mention either attribute, and then need no walk. */
    if (table.len &&
        (memmem(table.data, table.len, "queue.type", 10) || memmem(table.data, table.len, "cleanup.", 8))) {
        for (struct json_walk walk = json_walk_start(table); served && json_walk_next(&walk, &name, &definition);)
            served = check_topic(name, definition, err);
    }
    buffer_free(&text);
    return served;
}

bool recovery_refuse_other_kinds(const struct store *store, struct error *err)
{
    struct disk_file file;
    for (size_t i = 0; i < ARRAY_LEN(signs); i++) {
        struct disk_facts facts;
        if (!disk_inspect(store_path(store, signs[i].path, &file), &facts, err))
            return false;
        /* A folder called CURRENT is a topic. */
        if (facts.exists && facts.is_folder == (signs[i].path[strlen(signs[i].path) - 1] == '/'))
            return refuse(signs[i].kind, signs[i].path, SLICE(""), err);
    }
    return disk_list(store->config->root_dir, refuse_dledger, NULL, err) &&
           disk_list(store_path(store, "batchconsumequeue", &file), refuse_batch_queue, NULL, err) &&
           check_topics(store, err);
}
