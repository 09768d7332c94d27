#include "store/recovery/state.h"

#include <libgen.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/message/names.h"
#include "common/system/file.h"

enum {
    STATE_MAGIC = 0x524D5153,   /* RMQS */
    FLUSHED_MAGIC = 0x524D5146, /* RMQF */
    FORMAT_VERSION = 1,
    STATE_BYTES_MAX = 1024 * MIB,
    HEAD_BYTES = 80,
    INDEX_FILE_BYTES = 8 + INDEX_HEADER_BYTES + 4,
    QUEUE_BYTES = 4 + 4 * 8,
    CRC_BYTES = 4,
    FLUSHED_BYTES = 16 + CRC_BYTES,
    JAVA_CHECKPOINT_BYTES = 4096,
};

static uint8_t *room_for(struct buffer *out, size_t bytes)
{
    uint8_t *room = must(buffer_reserve(out, bytes));
    buffer_commit(out, room + bytes);
    return room;
}

static uint8_t *put_i64(uint8_t *out, int64_t value)
{
    return put_be64(out, (uint64_t)value);
}

static void encode_head(const struct store *store, const struct log_tip *tip, struct buffer *out)
{
    const struct sealed_ranges *sealed = &store->log.sealed;
    uint8_t *next = put_be32(put_be32(room_for(out, HEAD_BYTES), STATE_MAGIC), FORMAT_VERSION);
    next = put_i64(next, store->lock_stamp);
    next = put_be32(put_be32(next, (uint32_t)store->log.file_bytes), (uint32_t)store->queues.file_entries);
    next = put_be32(put_be32(next, store->index.shape.slots), store->index.shape.entries);
    next = put_i64(put_i64(put_i64(next, tip->offset), tip->record_offset), tip->store_ms);
    put_i64(put_i64(put_i64(next, sealed->from), sealed->earlier_from), sealed->earlier_to);
}

static void encode_topic(const struct store *store, struct store_topic *topic, struct buffer *out)
{
    size_t start = out->len;
    uint8_t *next = room_for(out, 1 + topic->name.len + 8 + 4);
    *next++ = (uint8_t)topic->name.len;
    put_i64(put_slice(next, topic->name), topic->deleted_below);
    size_t count_at = out->len - 4;
    uint32_t count = 0;
    for (const struct queue *queue = NULL; (queue = topic_next_queue(topic, queue));) {
        if (queue->filed == 0)
            continue;
        next = put_i64(put_i64(put_be32(room_for(out, QUEUE_BYTES), (uint32_t)queue->id), queue->min), queue->filed);
        put_i64(put_i64(next, queue->min < queue->filed ? queue->first_log_offset : 0), queue->filed_log_offset);
        count++;
    }
    put_be32(out->data + count_at, count);
    if (count == 0 && topic->deleted_below <= store->log.min)
        out->len = start;
}

static bool java_checkpoint_write(const struct store *store, const struct log_tip *tip, bool sync, struct error *err)
{
    uint8_t page[JAVA_CHECKPOINT_BYTES] = {0};
    put_i64(put_i64(put_i64(page, tip->store_ms), tip->store_ms), index_full_ms(&store->index));
    put_i64(page + 40, MAX(tip->record_offset, 0));
    struct disk_file file;
    store_path(store, "checkpoint", &file);
    bool written = disk_open(&file, O_RDWR | O_CREAT, err) &&
                   disk_write(&file, 0, (struct slice){page, sizeof page}, err) && (!sync || disk_sync(&file, err));
    disk_close(&file);
    return written;
}

bool state_save(struct store *store, const struct log_tip *tip, bool final, struct error *err)
{
    struct buffer out = {0};
    encode_head(store, tip, &out);
    put_be32(room_for(&out, 4), (uint32_t)store->index.count);
    for (size_t i = 0; i < store->index.count; i++) {
        const struct index_file *file = &store->index.files[i];
        put_be32(index_header_encode(&file->header, put_i64(room_for(&out, INDEX_FILE_BYTES), file->name)),
                 file->linked);
    }
    for (struct store_topic *topic = store->queues.newest_topic; topic; topic = topic->older)
        encode_topic(store, topic, &out);
    uint32_t crc = crc32_extend(0, buffer_slice(&out));
    put_be32(room_for(&out, CRC_BYTES), crc);

    struct disk_file file;
    bool saved = java_checkpoint_write(store, tip, final, err) &&
                 file_replace(store_path(store, STATE_FILE, &file), buffer_slice(&out), FILE_NO_BACKUP, err) &&
                 (!store->has_rebuild_mark || marker_remove(store, REBUILD_FILE, err));
    buffer_free(&out);
    if (saved) {
        store->saved_offset = tip->offset;
        store->state_is_stale = store->has_rebuild_mark = false;
    }
    return saved;
}

static int64_t load_i64(const uint8_t *in)
{
    return (int64_t)load_be64(in);
}

static bool is_offset(int64_t value)
{
    return value >= -1 && value <= INT64_MAX / 64;
}

struct saved_topic {
    struct slice name, queues;
    int64_t deleted_below;
};

static bool take_topic(struct slice *in, struct saved_topic *out)
{
    uint8_t name_bytes;
    uint32_t count;
    return take_u8(in, &name_bytes) && take_bytes(in, name_bytes, &out->name) &&
           take_be64(in, (uint64_t *)&out->deleted_below) && take_be32(in, &count) &&
           take_bytes(in, (size_t)count * QUEUE_BYTES, &out->queues);
}

static bool topics_are_well_formed(struct slice topics)
{
    for (struct saved_topic topic; topics.len;) {
        struct error err;
        if (!take_topic(&topics, &topic) || !topic_name_check(topic.name, &err))
            return false;
        for (struct slice queue; take_bytes(&topic.queues, QUEUE_BYTES, &queue);) {
            int64_t min = load_i64(queue.data + 4), next = load_i64(queue.data + 12);
            if (load_be32(queue.data) >= QUEUE_ID_LIMIT || min < 0 || next < min || !is_offset(next) ||
                !is_offset(load_i64(queue.data + 20)) || !is_offset(load_i64(queue.data + 28)))
                return false;
        }
    }
    return true;
}

bool state_parse(struct slice bytes, struct saved_state *out, struct error *err)
{
    const uint8_t *head = bytes.data;
    struct slice rest = {bytes.data, bytes.len - CRC_BYTES};
    if (bytes.len < 8 + CRC_BYTES || load_be32(head) != STATE_MAGIC ||
        crc32_extend(0, rest) != load_be32(head + rest.len))
        return error_set(err, ERR_DAMAGED, "its checksum does not match");
    if (load_be32(head + 4) != FORMAT_VERSION)
        return error_set(err, ERR_UNSUPPORTED, "it has format %u, from a later version of rmq", load_be32(head + 4));
    struct slice fixed;
    uint32_t index_count;
    if (!take_bytes(&rest, HEAD_BYTES, &fixed) || !take_be32(&rest, &index_count) ||
        !take_bytes(&rest, (size_t)index_count * INDEX_FILE_BYTES, &out->index_files) ||
        !topics_are_well_formed(rest) || load_i64(head + 32) < 0 || !is_offset(load_i64(head + 32)) ||
        !is_offset(load_i64(head + 40)))
        return error_set(err, ERR_DAMAGED, "its content is malformed");
    out->topics = rest;
    out->lock_stamp = load_i64(head + 8);
    out->log_file_bytes = load_be32(head + 16);
    out->queue_file_entries = load_be32(head + 20);
    out->index_slots = load_be32(head + 24);
    out->index_entries = load_be32(head + 28);
    out->tip = (struct log_tip){load_i64(head + 32), load_i64(head + 40), load_i64(head + 48)};
    out->sealed_from = load_i64(head + 56);
    out->earlier_sealed_from = load_i64(head + 64);
    out->earlier_sealed_to = load_i64(head + 72);
    return true;
}

bool state_load(const struct store *store, struct saved_state *out, struct error *err)
{
    struct disk_file file;
    *out = (struct saved_state){0};
    return file_read(store_path(store, STATE_FILE, &file), STATE_BYTES_MAX, &out->file, err) &&
           (state_parse(buffer_slice(&out->file), out, err) || error_wrap(err, "%s", file.path));
}

void state_restore(struct store *store, const struct saved_state *state, bool all)
{
    struct slice files = state->index_files, topics = state->topics;
    for (struct slice file; all && take_bytes(&files, INDEX_FILE_BYTES, &file);) {
        struct index_header header = index_header_decode(file.data + 8);
        index_adopt_file(&store->index, load_i64(file.data), &header, load_be32(file.data + 8 + INDEX_HEADER_BYTES));
    }
    for (struct saved_topic saved; take_topic(&topics, &saved);) {
        struct store_topic *topic = store_topic(store, saved.name);
        topic->deleted_below = saved.deleted_below;
        for (struct slice raw; all && take_bytes(&saved.queues, QUEUE_BYTES, &raw);) {
            struct queue *queue = store_queue(topic, (int32_t)load_be32(raw.data));
            queue_reset(queue, load_i64(raw.data + 4), load_i64(raw.data + 12), load_i64(raw.data + 28));
            queue->first_log_offset = load_i64(raw.data + 20);
        }
    }
}

static void flushed_mark_encode(int64_t log_offset, uint8_t out[static FLUSHED_BYTES])
{
    uint8_t *end = put_i64(put_be32(put_be32(out, FLUSHED_MAGIC), FORMAT_VERSION), log_offset);
    put_be32(end, crc32_extend(0, (struct slice){out, FLUSHED_BYTES - CRC_BYTES}));
}

bool flushed_mark_write(struct store *store, int64_t log_offset, bool sync, struct error *err)
{
    struct disk_file *file = &store->flushed_file;
    if (file->fd < 0) {
        store_path(store, FLUSHED_FILE, file);
        if (!disk_open(file, O_RDWR | O_CREAT, err))
            return false;
    }
    uint8_t raw[FLUSHED_BYTES];
    flushed_mark_encode(log_offset, raw);
    return disk_write(file, 0, (struct slice){raw, sizeof raw}, err) && (!sync || disk_sync(file, err));
}

static bool read_start(const struct store *store, const char *name, uint8_t *out, size_t bytes, struct error *err)
{
    struct disk_file file;
    store_path(store, name, &file);
    memset(out, 0, bytes);
    bool read = disk_open(&file, O_RDONLY, err) ? disk_read(&file, 0, out, bytes, err) : err->kind == ERR_NOT_FOUND;
    disk_close(&file);
    return read;
}

int64_t flushed_mark_read(const struct store *store)
{
    uint8_t raw[FLUSHED_BYTES], expected[FLUSHED_BYTES];
    struct error err;
    if (!read_start(store, FLUSHED_FILE, raw, sizeof raw, &err))
        return 0;
    flushed_mark_encode(load_i64(raw + 8), expected);
    return memcmp(raw, expected, sizeof raw) == 0 ? load_i64(raw + 8) : 0;
}

bool java_checkpoint_read(const struct store *store, struct java_checkpoint *out, struct error *err)
{
    uint8_t raw[24];
    if (!read_start(store, "checkpoint", raw, sizeof raw, err))
        return false;
    *out = (struct java_checkpoint){MAX(load_i64(raw), 0), MAX(load_i64(raw + 8), 0), MAX(load_i64(raw + 16), 0)};
    return true;
}

bool marker_exists(const struct store *store, const char *name, bool *exists, struct error *err)
{
    struct disk_file file;
    struct disk_facts facts;
    if (!disk_inspect(store_path(store, name, &file), &facts, err))
        return false;
    *exists = facts.exists;
    return true;
}

bool marker_create(struct store *store, const char *name, struct error *err)
{
    struct disk_file file;
    store_path(store, name, &file);
    if (!disk_open(&file, O_WRONLY | O_CREAT | O_TRUNC, err))
        return false;
    /* The content is a courtesy, which a full disk may refuse. */
    char pid[16];
    snprintf(pid, sizeof pid, "%d", (int)getpid());
    bool created = disk_write(&file, 0, slice_of(pid), err) || disk_error_is_no_space(err);
    disk_close(&file);
    return created && disk_sync_folder(dirname(file.path), err);
}

bool marker_remove(struct store *store, const char *name, struct error *err)
{
    struct disk_file file;
    return disk_remove(store_path(store, name, &file), err) && disk_sync_folder(dirname(file.path), err);
}
