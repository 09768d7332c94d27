/* The readers of log, queue, index and state files. The input is a list of changes to the files of a small store, which
 * is then verified, opened and read. It may be refused; but what it serves must be the right message for its offset. */
#include <ftw.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/system/file.h"
#include "common/system/log.h"
#include "store/offline/offline.h"
#include "store/recovery/state.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum {
    MESSAGES = 24,
    FILES_MAX = 32
};

static char root[64];
static const struct store_listener listener;
static const struct store_config config = {.root_dir = root,
                                           .delay_levels = "1s",
                                           .log_file_bytes = 1024,
                                           .queue_file_bytes = 100,
                                           .record_crc = true,
                                           .index_enabled = true,
                                           .index_slots = 5,
                                           .index_entries = 30,
                                           .force_percent = 100,
                                           .refuse_percent = 100};

static struct {
    struct disk_file file;
    struct buffer content;
} originals[FILES_MAX];
static size_t original_count;

static int keep_file(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts, (void)place;
    struct error err;
    if (kind == FTW_F) {
        ASSERT(original_count < FILES_MAX && file_read(path, MIB, &originals[original_count].content, &err));
        disk_name(&originals[original_count++].file, "%s", path);
    }
    return 0;
}

static int remove_file(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts, (void)kind, (void)place;
    return remove(path);
}

static int by_path(const void *a, const void *b)
{
    return strcmp(((const struct disk_file *)a)->path, ((const struct disk_file *)b)->path);
}

static void append_one(struct store *store, int32_t id)
{
    struct error err;
    size_t stored;
    struct append append = {.queue = store_queue(store_topic(store, SLICE("T")), id)};
    append.record =
        (struct record){.topic = SLICE("T"), .queue_id = id, .body = SLICE("body"), .properties = SLICE("KEYS\1a b\2")};
    ASSERT(store_append(store, &append, 1, STORE_WAIT, &stored, &err) == STORE_DONE);
}

static void make_originals(void)
{
    struct error err;
    struct store *store;
    log_set_level(LEVEL_ERROR);
    snprintf(root, sizeof root, "%s/rmq-fuzz-%d", access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp", (int)getpid());
    ASSERT(store_open_unattended(&config, &listener, &store, &err));
    for (int i = 0; i < MESSAGES; i++)
        append_one(store, i % 2);
    ASSERT(store_close(store, &err) && nftw(root, keep_file, 8, 0) == 0);
    qsort(originals, original_count, sizeof originals[0], by_path);
    nftw(root, remove_file, 8, FTW_DEPTH);
}

/* Each change is a file, a position, a count and that many bytes. A count of 0 ends the file there. */
static void write_changed(size_t number, struct slice changes)
{
    struct error err;
    struct disk_file *file = &originals[number].file;
    struct slice original = buffer_slice(&originals[number].content), bytes;
    uint8_t content[4096], chosen, count;
    size_t len = original.len;
    put_slice(content, original);
    for (uint16_t position; take_u8(&changes, &chosen) && take_be16(&changes, &position) && take_u8(&changes, &count) &&
                            take_bytes(&changes, count % 32, &bytes);) {
        if (chosen % original_count != number || len == 0)
            continue;
        position %= len;
        put_slice(content + position, (struct slice){bytes.data, MIN(bytes.len, len - position)});
        len = count ? len : position;
    }
    if (strstr(file->path, STATE_FILE) && len > 4) /* Or nothing would get past the checksum. */
        put_be32(content + len - 4, crc32_extend(0, (struct slice){content, len - 4}));
    ASSERT(file_make_parent(file->path, &err));
    if (len)
        ASSERT(disk_open(file, O_WRONLY | O_CREAT, &err) && disk_write(file, 0, (struct slice){content, len}, &err));
    disk_close(file);
}

static void set_lock_time(bool java_was_here)
{
    struct error err;
    struct disk_file lock;
    struct saved_state state;
    for (size_t i = 0; i < original_count; i++) {
        if (strstr(originals[i].file.path, STATE_FILE) &&
            state_parse(buffer_slice(&originals[i].content), &state, &err)) {
            struct timespec stamp = {.tv_sec = state.lock_stamp + java_was_here};
            utimensat(AT_FDCWD, disk_name(&lock, "%s/lock", root), (struct timespec[]){stamp, stamp}, 0);
        }
    }
}

static void read_all(struct store *store)
{
    struct error err;
    struct buffer out = {0};
    for (int32_t id = 0; id < 2; id++) {
        struct queue *queue = store_queue(store_topic(store, SLICE("T")), id);
        struct queue_read read = {
            .offset = queue_min_offset(queue), .count_max = 100, .bytes_max = MIB, .scan_max = 100};
        out.len = 0;
        ASSERT(queue_read(queue, &read, STORE_WAIT, &out, &err) == STORE_DONE);
        int64_t previous = -1;
        struct record record;
        for (struct slice rest = buffer_slice(&out); rest.len; previous = record.queue_offset)
            ASSERT(record_decode(&rest, &record, &err) && record.queue_id == id && record.queue_offset > previous);
        append_one(store, id);
    }
    struct key_query query = {
        .topic = SLICE("T"), .key = SLICE("a"), .end_ms = INT64_MAX, .count_max = 100, .bytes_max = MIB};
    ASSERT(store_query(store, &query, &out, &err) && query.count <= MESSAGES + 2);
    buffer_free(&out);
}

static void ignore_fault(void *context, const char *place, const char *what)
{
    (void)context, (void)place, (void)what;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error err;
    struct slice changes = {data, size};
    struct disk_file abort_file;
    uint8_t flags = 0;
    if (!root[0])
        make_originals();
    if (!take_u8(&changes, &flags))
        return 0;
    for (size_t i = 0; i < original_count; i++)
        write_changed(i, changes);
    set_lock_time(flags & 1);
    disk_name(&abort_file, "%s/" ABORT_FILE, root);
    ASSERT(!(flags & 2) || disk_open(&abort_file, O_WRONLY | O_CREAT, &err));
    disk_close(&abort_file);

    struct offline_summary summary;
    struct store *store;
    bool verified = offline_verify(&config, &(struct offline_observer){.on_fault = ignore_fault}, &summary, &err);
    if (store_open_unattended(&config, &listener, &store, &err)) {
        read_all(store);
        ASSERT(store_close(store, &err));
    } else {
        ASSERT(!verified || summary.faults > 0);
    }
    nftw(root, remove_file, 8, FTW_DEPTH);
    return 0;
}
