/* Handing timers back to Java: a new timer log with one unit for each pending timer. Java rebuilds its wheel from it.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/system/file.h"
#include "store/timers/java_format.h"

#define BLANK_MAGIC 0xCBD43194U

enum {
    UNIT_PLAIN = 1,
    UNIT_ROLLS = 2,
    UNIT_CANCELS = 4,
    BLANK_BYTES = 16,
    ROLL_WINDOW_SLOTS = 2 * 24 * 3600,
    UNSETTLED_AGE_MS = 3600 * 1000,
    WRITE_BYTES = MIB
};

struct handover {
    struct ledger ledger;
    char folder[PATH_MAX];
    int64_t first_slot_ms;
    int64_t *last_units; /* By slot: 1 more than the position of its last unit. */
    int fd;
    int64_t position; /* In the whole timer log, after `unwritten`. */
    struct buffer unwritten;
    int64_t entries_offset;
    size_t entry_count;
    struct queue_entry entries[DUE_CACHE_RUN_MAX];
    struct timer timers[DUE_CACHE_RUN_MAX];
};

static bool write_out(struct handover *handover, struct error *err)
{
    for (struct slice rest = buffer_slice(&handover->unwritten); rest.len > 0;) {
        ssize_t written = write(handover->fd, rest.data, rest.len);
        if (written < 0)
            return error_system(err, errno, "write to %s", handover->folder);
        rest = slice_skip(rest, (size_t)written);
    }
    handover->unwritten.len = 0;
    sync_file_range(handover->fd, 0, 0, SYNC_FILE_RANGE_WRITE); /* Only gives the final sync a head start. */
    return true;
}

static bool finish_file(struct handover *handover, struct error *err)
{
    if (!write_out(handover, err))
        return false;
    if (ftruncate(handover->fd, handover->ledger.options.java_file_bytes) != 0 || fsync(handover->fd) != 0)
        return error_system(err, errno, "finish a file in %s", handover->folder);
    close(handover->fd);
    handover->fd = -1;
    return true;
}

static bool make_room_for_unit(struct handover *handover, struct error *err)
{
    int64_t file_bytes = handover->ledger.options.java_file_bytes, left = file_bytes - handover->position % file_bytes;
    if (left < UNIT_BYTES + BLANK_BYTES) {
        uint8_t *blank = must(buffer_reserve(&handover->unwritten, BLANK_BYTES));
        buffer_commit(&handover->unwritten, put_be32(put_be64(put_be32(blank, (uint32_t)left), 0), BLANK_MAGIC));
        handover->position += left;
        if (!finish_file(handover, err))
            return false;
    }
    if (handover->fd >= 0)
        return handover->unwritten.len < WRITE_BYTES || write_out(handover, err);
    char path[PATH_MAX];
    if (!file_path(path, err, "%s/%020" PRId64, handover->folder, handover->position))
        return false;
    handover->fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0640);
    return handover->fd >= 0 || error_system(err, errno, "create %s", path);
}

static const struct queue_entry *entry_at(struct handover *handover, int64_t offset, struct error *err)
{
    if (offset < handover->entries_offset || offset >= handover->entries_offset + (int64_t)handover->entry_count) {
        handover->entries_offset = offset;
        handover->entry_count = ARRAY_LEN(handover->entries);
        if (!queue_entries(handover->ledger.queue, offset, handover->entries, &handover->entry_count, err))
            return NULL;
        if (handover->entry_count == 0) {
            error_format(err, ERR_NOT_FOUND, 0, "the wheel topic has no entry %" PRId64, offset);
            return NULL;
        }
    }
    return &handover->entries[offset - handover->entries_offset];
}

/* `slot` counts from the first one that Java is to fire. */
static bool add_unit(struct handover *handover, int64_t offset, int64_t slot, uint32_t flags, struct error *err)
{
    const struct queue_entry *entry = entry_at(handover, offset, err);
    if (!entry || !make_room_for_unit(handover, err))
        return false;
    uint8_t *unit = memset(must(buffer_reserve(&handover->unwritten, UNIT_BYTES)), 0, UNIT_BYTES);
    put_be32(unit, UNIT_BYTES);
    put_be64(unit + UNIT_PREVIOUS_AT, (uint64_t)(slot < 0 ? -1 : handover->last_units[slot] - 1));
    put_be32(unit + UNIT_FLAGS_AT, flags);
    put_be64(unit + UNIT_WRITE_TIME_AT, (uint64_t)handover->first_slot_ms);
    put_be32(unit + UNIT_DELAY_AT, (uint32_t)(slot * handover->ledger.options.slot_ms));
    put_be64(unit + UNIT_LOG_OFFSET_AT, (uint64_t)entry->log_offset);
    put_be32(unit + UNIT_SIZE_AT, entry->size_bytes);
    buffer_commit(&handover->unwritten, unit + UNIT_BYTES);
    if (slot >= 0)
        handover->last_units[slot] = handover->position + 1;
    handover->position += UNIT_BYTES;
    return true;
}

static bool add_timer(struct handover *handover, const struct timer *timer, struct error *err)
{
    int32_t slot_ms = handover->ledger.options.slot_ms;
    int64_t start_ms = timer_slot_of(timer_end_ms(timer, slot_ms), slot_ms);
    int64_t slot = MAX(0, start_ms - handover->first_slot_ms) / slot_ms;
    uint32_t flags = UNIT_PLAIN | (timer->is_recall ? UNIT_CANCELS : 0);
    if (slot >= ROLL_WINDOW_SLOTS)
        return add_unit(handover, timer->offset, ROLL_WINDOW_SLOTS / 2, flags | UNIT_ROLLS, err);
    return add_unit(handover, timer->offset, slot, flags, err);
}

static bool write_units(struct handover *handover, struct error *err)
{
    struct ledger *ledger = &handover->ledger;
    struct buffer scratch = {0};
    bool ok = true;
    while (ok && !ledger_is_scanned(ledger)) {
        size_t count;
        ok = ledger_scan(ledger, &scratch, handover->timers, &count, err);
        for (size_t i = 0; ok && i < count; i++)
            ok = add_timer(handover, &handover->timers[i], err);
    }
    buffer_free(&scratch);
    /* Java goes on filing after the record of the last unit. This one lies in the past, so it never fires. */
    int64_t last = queue_max_offset(ledger->queue) - 1;
    if (ok && last >= queue_min_offset(ledger->queue))
        ok = add_unit(handover, last, -1, UNIT_PLAIN, err);
    return ok && (handover->fd < 0 || finish_file(handover, err)) && file_sync_folder(handover->folder, err);
}

static bool remove_folder(const char *path, struct error *err)
{
    DIR *folder = opendir(path);
    if (!folder)
        return errno == ENOENT || error_system(err, errno, "list %s", path);
    for (const struct dirent *item; (item = readdir(folder));)
        unlinkat(dirfd(folder), item->d_name, 0); /* What stays makes the rmdir fail. */
    closedir(folder);
    return rmdir(path) == 0 || error_system(err, errno, "remove %s", path);
}

/* Java's wheel points into the old log, so it goes first. Should we crash before the new timercheck is there, the old
 * one makes Java file some records again. */
static bool install(struct handover *handover, struct error *err)
{
    const struct timer_options *options = &handover->ledger.options;
    char wheel[PATH_MAX], log[PATH_MAX];
    if (!file_path(wheel, err, "%s/timerwheel", options->root_dir) ||
        !file_path(log, err, "%s/timerlog", options->root_dir))
        return false;
    if (unlink(wheel) != 0 && errno != ENOENT)
        return error_system(err, errno, "remove %s", wheel);
    if (renameat2(AT_FDCWD, handover->folder, AT_FDCWD, log, RENAME_EXCHANGE) != 0) {
        if (!remove_folder(log, err))
            return false;
        if (rename(handover->folder, log) != 0)
            return error_system(err, errno, "rename %s", handover->folder);
    }
    struct timer_progress progress = {.end_offset = queue_max_offset(handover->ledger.queue),
                                      .done_ms = handover->first_slot_ms};
    return file_sync_folder(options->root_dir, err) && java_check_write(options, &progress, err);
}

static bool export_open_ledger(struct handover *handover, int64_t now_ms, struct error *err)
{
    struct ledger *ledger = &handover->ledger;
    struct java_check check;
    if (!java_check_read(ledger->options.root_dir, &check, err))
        return false;
    bool java_knows_better = check.stamp != 0 && !check.is_ours && check.stamp != ledger->java_stamp;
    if (ledger->opened_end == 0 || java_knows_better)
        return true;
    /* Java never fires a record that it files into a slot that is past, and it has to file those that we can't see. */
    if (queue_max_offset(ledger->queue) < ledger->opened_end)
        now_ms -= UNSETTLED_AGE_MS;
    handover->first_slot_ms = timer_slot_of(now_ms, ledger->options.slot_ms);
    if (!file_path(handover->folder, err, "%s/timerlog.new", ledger->options.root_dir))
        return false;
    bool ok = remove_folder(handover->folder, err) && file_make_folders(handover->folder, err) &&
              write_units(handover, err) && install(handover, err);
    struct error ignored;
    return remove_folder(handover->folder, ok ? err : &ignored) && ok;
}

bool java_timers_export(struct store *store, const struct timer_options *options, int64_t now_ms, struct error *err)
{
    struct handover *handover = must_alloc(sizeof *handover);
    handover->fd = -1;
    handover->last_units = must_alloc(ROLL_WINDOW_SLOTS * sizeof *handover->last_units);
    bool ok = ledger_open(&handover->ledger, store, options, err) && export_open_ledger(handover, now_ms, err);
    if (handover->fd >= 0)
        close(handover->fd);
    ledger_close(&handover->ledger);
    buffer_free(&handover->unwritten);
    free(handover->last_units);
    free(handover);
    return ok;
}
