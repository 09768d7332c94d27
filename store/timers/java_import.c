/* Taking over Java's timers. Pending are the records of the units in slots that Java had yet to fire, and all that it
 * had yet to file. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/message/names.h"
#include "common/system/file.h"
#include "common/system/log.h"
#include "store/timers/java_format.h"

struct takeover {
    struct ledger *ledger;
    int64_t next_slot_ms;
    struct offset_set pending; /* Spans the whole queue. */
    int64_t last_log_offset;   /* Named by the last unit, or -1. */
    struct buffer scratch;
};

/* Gives -1 for a record that is gone. */
static bool queue_offset_at(struct takeover *takeover, int64_t log_offset, int64_t *offset, struct error *err)
{
    struct record record;
    takeover->scratch.len = 0;
    *offset = -1;
    if (!store_read_at(takeover->ledger->store, log_offset, &takeover->scratch, &record, err))
        return err->kind == ERR_NOT_FOUND || err->kind == ERR_DAMAGED;
    if (slice_equal(record.topic, TOPIC_TIMER) && record.queue_offset >= takeover->pending.base &&
        record.queue_offset < takeover->pending.end)
        *offset = record.queue_offset;
    return true;
}

static bool take_unit(struct takeover *takeover, const uint8_t *unit, struct error *err)
{
    uint64_t delay_ms = (uint64_t)(int64_t)(int32_t)load_be32(unit + UNIT_DELAY_AT);
    int64_t slot_ms = (int64_t)(load_be64(unit + UNIT_WRITE_TIME_AT) + delay_ms), offset = -1;
    takeover->last_log_offset = (int64_t)load_be64(unit + UNIT_LOG_OFFSET_AT);
    if (slot_ms >= takeover->next_slot_ms && !queue_offset_at(takeover, takeover->last_log_offset, &offset, err))
        return false;
    if (offset >= 0)
        offset_set_add(&takeover->pending, offset);
    return true;
}

static bool take_file(struct takeover *takeover, const char *folder, const char *name, struct error *err)
{
    char path[PATH_MAX];
    if (!file_path(path, err, "%s/%s", folder, name))
        return false;
    FILE *file = fopen(path, "rbe");
    if (!file)
        return error_system(err, errno, "open %s", path);
    bool ok = true;
    uint8_t unit[UNIT_BYTES];
    /* The blank that ends a file can have a unit's size, but not its flags. */
    while (ok && fread(unit, sizeof unit, 1, file) == 1 && load_be32(unit) == UNIT_BYTES &&
           load_be32(unit + UNIT_FLAGS_AT) <= 0xF)
        ok = take_unit(takeover, unit, err);
    if (ok && ferror(file))
        ok = error_system(err, errno, "read %s", path);
    fclose(file);
    return ok;
}

static int is_log_file(const struct dirent *item)
{
    return item->d_name[0] >= '0' && item->d_name[0] <= '9';
}

static bool take_files(struct takeover *takeover, struct error *err)
{
    char folder[PATH_MAX];
    if (!file_path(folder, err, "%s/timerlog", takeover->ledger->options.root_dir))
        return false;
    struct dirent **names;
    int count = scandir(folder, &names, is_log_file, alphasort);
    if (count < 0)
        return errno == ENOENT || error_system(err, errno, "list %s", folder);
    bool ok = true;
    for (int i = 0; i < count; i++) {
        ok = ok && take_file(takeover, folder, names[i]->d_name, err);
        free(names[i]);
    }
    free((void *)names);
    return ok;
}

bool java_timers_import(struct ledger *ledger, struct error *err)
{
    struct java_check check;
    if (!java_check_read(ledger->options.root_dir, &check, err))
        return false;
    bool knows_nothing = ledger->pending.end == 0 && ledger->progress.end_offset == 0;
    if (check.stamp == 0 || check.stamp == ledger->java_stamp || (check.is_ours && !knows_nothing))
        return true;

    struct takeover takeover = {.ledger = ledger, .next_slot_ms = check.progress.done_ms, .last_log_offset = -1};
    int64_t first = MIN(queue_min_offset(ledger->queue), ledger->opened_end), last = -1;
    offset_set_reset(&takeover.pending, first);
    offset_set_extend(&takeover.pending, ledger->opened_end, false);
    bool ok = take_files(&takeover, err) &&
              (takeover.last_log_offset < 0 || queue_offset_at(&takeover, takeover.last_log_offset, &last, err));
    buffer_free(&takeover.scratch);
    if (!ok) {
        offset_set_reset(&takeover.pending, 0);
        return error_wrap(err, "take over the Java broker's timers");
    }
    /* Without a unit the timer log may have been deleted; then only the time says what has fired. */
    int64_t filed = takeover.last_log_offset < 0 ? first : MAX(check.progress.end_offset, last + 1);
    offset_set_cut(&takeover.pending, filed);
    offset_set_reset(&ledger->pending, 0);
    due_cache_drop_below(&ledger->cache, INT64_MAX);
    ledger->pending = takeover.pending;
    ledger->progress = check.progress;
    ledger->progress.end_offset = MIN(check.progress.end_offset, ledger->opened_end);
    ledger->java_stamp = check.stamp;
    if (ledger->pending.count > 0)
        log_info("took over %" PRId64 " pending timers from timerlog/", ledger->pending.count);
    return true;
}
