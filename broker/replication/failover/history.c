#include "broker/replication/failover/history.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "broker/replication/stream/protocol.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/json/json.h"
#include "common/system/file.h"
#include "common/system/log.h"

enum {
    HISTORY_VERSION = 1,
    HISTORY_BYTES_MAX = MIB
};

#define ANY_BOOT "any"

/* `whole_in` is the boot in which the log is whole, ANY_BOOT, or empty. With the lock held, or alone. */
static bool save(struct history *history, const struct terms *terms, const char *whole_in, struct error *err)
{
    json_t *list = must(json_array());
    for (size_t i = 0; i < terms->count; i++)
        must_succeed(json_array_append_new(list, json_pack("[II]", (json_int_t)terms->items[i].number,
                                                           (json_int_t)terms->items[i].start)) == 0);
    json_t *root = must(json_pack("{si sI sI sI ss sI sI so}", "version", HISTORY_VERSION, "token",
                                  (json_int_t)history->token, "folderInode", (json_int_t)history->folder_inode,
                                  "folderBornMicros", (json_int_t)history->folder_born_us, "wholeInBoot", whole_in,
                                  "flushedOffset", (json_int_t)store_marks(history->store).flushed, "group",
                                  (json_int_t)terms->group, "terms", list));
    struct buffer text = {0};
    json_write(root, JSON_FORM_STANDARD, &text);
    json_decref(root);
    buffer_add_byte(&text, '\n');
    must_succeed(!text.failed);
    /* No backup: an older history would misjudge where this log differs from a master's. */
    bool ok = file_replace(history->path, buffer_slice(&text), FILE_NO_BACKUP, err);
    buffer_free(&text);
    return ok;
}

static bool change(struct history *history, const struct terms *terms, bool is_whole, struct error *err)
{
    const char *whole_in = !is_whole ? "" : history->always_flushes ? ANY_BOOT : history->boot_id;
    if (!save(history, terms, whole_in, err))
        return false;
    if (terms != &history->terms)
        history->terms = *terms;
    history->group = terms->group;
    history->last_term = terms_last(terms);
    history->is_whole = is_whole;
    return true;
}

static bool read_terms(const json_t *root, struct terms *terms)
{
    const json_t *list = json_object_get(root, "terms");
    terms->group = (uint64_t)json_get_int(root, "group", 0);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *pair = json_array_get(list, i);
        struct term term;
        if (!json_as_int(json_array_get(pair, 0), &term.number) || !json_as_int(json_array_get(pair, 1), &term.start) ||
            term.number > INT64_MAX / 4 || !terms_add(terms, term))
            return false;
    }
    return json_is_array(list) && !terms->group == !terms->count;
}

static bool judge_whole(const struct history *history, const json_t *root)
{
    struct slice whole_in = json_get_slice(root, "wholeInBoot");
    int64_t flushed = json_get_int(root, "flushedOffset", 0), end = store_marks(history->store).written;
    if (end < flushed)
        log_warn("the log ends at offset %lld, and once reached %lld", (long long)end, (long long)flushed);
    return end >= flushed && whole_in.len &&
           (slice_equal(whole_in, SLICE(ANY_BOOT)) || slice_equal(whole_in, slice_of(history->boot_id)));
}

static bool take_file(struct history *history, const json_t *root, struct error *err)
{
    int64_t version = json_get_int(root, "version", 0), token = json_get_int(root, "token", 0);
    if (version != HISTORY_VERSION)
        return error_set(err, ERR_UNSUPPORTED, "it has version %lld, and this broker knows %d", (long long)version,
                         HISTORY_VERSION);
    if (token <= 0 || !read_terms(root, &history->terms))
        return error_set(err, ERR_DAMAGED, "it is malformed");
    if (json_get_int(root, "folderInode", 0) != history->folder_inode ||
        json_get_int(root, "folderBornMicros", 0) != history->folder_born_us) {
        log_warn("this store is a copy, or was restored: it joins its group as a new member");
        return true;
    }
    history->token = (uint64_t)token;
    history->is_whole = judge_whole(history, root);
    if (!history->is_whole)
        log_warn("the log may have lost its end, as in a power cut; this broker stands for election again once it has "
                 "caught up, or if no other in-sync member has more");
    return true;
}

static bool load(struct history *history, struct error *err)
{
    struct buffer text = {0};
    json_t *root = NULL;
    bool ok = file_read(history->path, HISTORY_BYTES_MAX, &text, err)
                  ? json_parse_object(buffer_slice(&text), &root, err) && take_file(history, root, err)
                  : err->kind == ERR_NOT_FOUND;
    json_decref(root);
    buffer_free(&text);
    return ok || error_wrap(err, "read %s (to copy the master's log in its place, empty the store)", history->path);
}

/* Stays empty, which matches no boot, where the kernel does not tell. */
static void read_boot_id(char out[static BOOT_ID_BYTES])
{
    FILE *file = fopen("/proc/sys/kernel/random/boot_id", "re");
    if (!file || !fgets(out, BOOT_ID_BYTES, file))
        out[0] = '\0';
    out[strspn(out, "0123456789abcdef-")] = '\0';
    if (file)
        fclose(file);
}

static bool path_of(const struct store_config *config, char path[static PATH_MAX], struct error *err)
{
    return file_path(path, err, "%s/rmq/failover.json", config->root_dir);
}

bool history_exists(const struct store_config *config, char path[static PATH_MAX])
{
    struct error err;
    return path_of(config, path, &err) && access(path, F_OK) == 0;
}

/* The inode alone does not tell a restored folder from the one that was deleted for it: ext4 gives it out again. */
static bool identify_folder(struct history *history, const char *folder, struct error *err)
{
    struct statx status;
    if (statx(AT_FDCWD, folder, 0, STATX_INO | STATX_BTIME, &status) != 0)
        return error_system(err, errno, "look at %s", folder);
    history->folder_inode = (int64_t)(status.stx_ino & INT64_MAX);
    history->folder_born_us =
        status.stx_mask & STATX_BTIME ? status.stx_btime.tv_sec * 1000000 + status.stx_btime.tv_nsec / 1000 : 0;
    return true;
}

bool history_open(struct history *history, struct store *store, const struct store_config *config, struct error *err)
{
    history->store = store;
    history->always_flushes = config->flush_mode == FLUSH_SYNC;
    history->token = token_draw();
    history->is_whole = true; /* A new member has acknowledged nothing. */
    pthread_mutex_init(&history->lock, NULL);
    read_boot_id(history->boot_id);
    char folder[PATH_MAX];
    if (!path_of(config, history->path, err) || !file_make_parent(history->path, err) ||
        !file_path(folder, err, "%s/rmq", config->root_dir) || !identify_folder(history, folder, err))
        return false;
    return load(history, err) && store_flush_to(store, store_marks(store).written, err) &&
           change(history, &history->terms, history->is_whole, err);
}

bool history_close(struct history *history, struct error *err)
{
    return !history->is_whole || (store_flush_to(history->store, store_marks(history->store).written, err) &&
                                  save(history, &history->terms, ANY_BOOT, err));
}

bool history_begin_term(struct history *history, uint64_t group, int64_t term, struct error *err)
{
    int64_t log_end = store_marks(history->store).written;
    if (!store_flush_to(history->store, log_end, err))
        return false;
    pthread_mutex_lock(&history->lock);
    struct terms *terms = must(malloc(sizeof *terms));
    *terms = history->terms;
    terms->group = group;
    terms_begin(terms, term, log_end);
    bool ok = change(history, terms, true, err);
    free(terms);
    pthread_mutex_unlock(&history->lock);
    return ok;
}

bool history_adopt(struct history *history, const struct terms *terms, struct error *err)
{
    pthread_mutex_lock(&history->lock);
    bool ok = change(history, terms, history->is_whole, err);
    pthread_mutex_unlock(&history->lock);
    return ok;
}

bool history_mark_whole(struct history *history, struct error *err)
{
    pthread_mutex_lock(&history->lock);
    bool ok = history->is_whole || change(history, &history->terms, true, err);
    pthread_mutex_unlock(&history->lock);
    return ok;
}
