/* Repairing a store. A Java broker would cut the log at the first damage it meets, so the damage is covered over. */
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/system/file.h"
#include "store/log/reader.h"
#include "store/log/seal.h"
#include "store/offline/pass.h"

enum {
    FILLER_BYTES_MIN = RECORD_BYTES_MIN + 1,
    FILLER_BYTES_MAX = MIB,
};

static bool keep_bytes(struct store *store, int64_t offset, struct slice bytes, struct error *err)
{
    struct disk_file file;
    disk_name(&file, "%s/" OWN_FOLDER "/damaged/%020" PRId64, store->config->root_dir, offset);
    return bytes_are_zero(bytes) ||
           (file_make_parent(file.path, err) && file_replace(file.path, bytes, FILE_NO_BACKUP, err));
}

/* A rolled-back message, which no broker gives a queue entry or a key. */
static void encode_filler(const struct store *store, int64_t offset, int64_t store_ms, size_t bytes, uint8_t *out)
{
    bool seal = seal_is_required(&store->log.sealed, offset) && bytes >= FILLER_BYTES_MIN + SEAL_BYTES;
    uint8_t *zeros = must_alloc(bytes);
    struct record filler = {.topic = SLICE("_"),
                            .body = {zeros, bytes - FILLER_BYTES_MIN - (seal ? SEAL_BYTES : 0)},
                            .log_offset = offset,
                            .store_ms = store_ms,
                            .size_bytes = (uint32_t)bytes,
                            .sys_flag = SYS_TRANSACTION_ROLLBACK};
    filler.body_crc = crc32_masked(filler.body);
    seal_encode(&filler, false, seal, out);
    free(zeros);
}

static bool cover_part(struct store *store, const struct damage *damage, int64_t offset, size_t bytes,
                       struct error *err)
{
    struct commit_log *log = &store->log;
    int64_t room = segment_end(log, offset) - offset;
    bool ends_file = damage->to - offset >= room;
    uint8_t *part = must(malloc(MAX(bytes, BLANK_BYTES)));
    struct segment *segment = NULL;
    bool covered =
        log_peek(log, offset, part, bytes, err) && keep_bytes(store, offset, (struct slice){part, bytes}, err);
    if (ends_file)
        put_be32(put_be32(part, (uint32_t)room), BLANK_MAGIC);
    else
        encode_filler(store, offset, damage->after_store_ms, bytes, part);
    covered = covered && segment_create(log, segment_base(log, offset), &segment, err) &&
              disk_write(&segment->file, offset - segment->base, (struct slice){part, ends_file ? BLANK_BYTES : bytes},
                         err) &&
              disk_sync(&segment->file, err);
    segment_release(log, segment);
    free(part);
    return covered;
}

static bool cover_damage(struct pass *pass, const struct damage *damage, struct error *err)
{
    for (int64_t offset = damage->from, end; offset < damage->to; offset = end) {
        int64_t file_end = segment_end(&pass->store->log, offset);
        end = MIN(damage->to, file_end);
        if (end < file_end && end - offset > 2 * FILLER_BYTES_MAX)
            end = offset + FILLER_BYTES_MAX;
        bool fits = end - offset >= (end == file_end ? BLANK_BYTES : FILLER_BYTES_MIN);
        if (fits && !cover_part(pass->store, damage, offset, (size_t)MIN(end - offset, 2 * FILLER_BYTES_MAX), err))
            return false;
    }
    return true;
}

/* New files would belong to the wrong user, and the broker could not open them. */
static bool check_owner(const char *root, struct error *err)
{
    struct stat facts;
    return stat(root, &facts) != 0 || facts.st_uid == geteuid() ||
           error_set(err, ERR_INVALID, "%s belongs to user %u; run the repair as that user", root, facts.st_uid);
}

static bool rebuild(const struct store_config *config, struct offline_summary *summary, struct error *err)
{
    static const struct store_listener no_listener;
    struct store *store;
    if (!store_open_unattended(config, &no_listener, &store, err))
        return false;
    summary->queues = (int64_t)store->queues.queue_count;
    summary->log_end = store->log.written;
    return store_close(store, err);
}

bool offline_repair(const struct store_config *config, const struct offline_observer *observer,
                    struct offline_summary *out, struct error *err)
{
    struct pass pass = {.observer = observer, .mend_damage = cover_damage};
    struct disk_file own;
    bool repaired = check_owner(config->root_dir, err) && pass_open(&pass, config, false, err) &&
                    file_make_folders(store_path(pass.store, OWN_FOLDER, &own), err) &&
                    recovery_begin_rebuild(&pass.recovery, err) && pass_run(&pass, 0, err);
    *out = pass.summary;
    pass_close(&pass);
    return repaired && rebuild(config, out, err);
}
