/* Changing settings at run time: check everything, write the file, and only then store. */
#include <errno.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/settings/settings_private.h"
#include "common/settings/settings_text.h"
#include "common/system/file.h"
#include "common/system/log.h"

enum {
    CODE_NO_PERMISSION = 16,
    REPLACED_BYTES_MAX = 4 * MIB,
    REPLACED_OVERHEAD_BYTES = 32
};

void settings_watch(struct settings *settings, void (*changed)(void *context), void *context)
{
    ASSERT(settings->watcher_count < SETTINGS_WATCHERS_MAX);
    settings->watchers[settings->watcher_count].changed = changed;
    settings->watchers[settings->watcher_count++].context = context;
}

static bool check_keys(const struct settings *settings, const struct settings_text *changes, struct error *err)
{
    for (size_t i = 0; i < changes->count; i++) {
        struct slice key = changes->lines[i].key;
        if (settings_find(settings, key))
            continue;
        if (settings_check_known(settings, key, err))
            return error_refuse(err, CODE_NO_PERMISSION, "%s has no effect on this server", PRINTABLE(key));
        err->kind = ERR_INVALID;
        return false;
    }
    return true;
}

static bool prepare(const struct settings *settings, const struct settings_text *changes, struct setting_value *values,
                    struct error *err)
{
    for (size_t i = 0; i < settings->count; i++) {
        const struct setting *row = settings->rows[i].row;
        const struct settings_line *change = settings_text_find(changes, slice_of(row->key));
        if (!change)
            continue;
        if (!row->live)
            return error_refuse(err, CODE_NO_PERMISSION,
                                "%s cannot change at run time; edit the settings file and restart", row->key);
        if (text_trim(change->value).len == 0 && (row->type != FIELD_STRING || row->initial || row->derived))
            return error_set(err, ERR_INVALID, "%s needs a value", row->key);
        if (row->type == FIELD_STRING && settings->replaced_bytes > REPLACED_BYTES_MAX)
            return error_refuse(err, CODE_NO_PERMISSION, "%s has changed too often; restart first", row->key);
        if (!setting_parse(row, change->value, &values[i], err))
            return false;
    }
    return true;
}

/* Reads the file anew, so that an operator's edits since the start survive. */
static bool rewrite_file(const char *file, const struct settings_text *changes, struct error *err)
{
    char path[PATH_MAX]; /* A link stays a link. */
    struct buffer old = {0}, new = {0};
    bool written = (realpath(file, path) || error_system(err, errno, "find it")) &&
                   file_read(path, SETTINGS_TEXT_BYTES_MAX, &old, err) &&
                   settings_text_rewrite(buffer_slice(&old), changes, &new, err) &&
                   file_replace(path, buffer_slice(&new), FILE_KEEP_BACKUP, err);
    buffer_free(&old);
    buffer_free(&new);
    return written || error_wrap(err, "nothing was changed, as %s cannot be rewritten", file);
}

/* Other threads may still be reading the string. */
static void keep_replaced(struct settings *settings, char *text)
{
    settings->replaced = must_reserve(settings->replaced, &settings->replaced_capacity, settings->replaced_count + 1,
                                      sizeof *settings->replaced);
    settings->replaced[settings->replaced_count++] = text;
    settings->replaced_bytes += strlen(text) + REPLACED_OVERHEAD_BYTES;
}

static void store(struct settings *settings, const struct settings_text *changes, struct setting_value *values)
{
    for (size_t i = 0; i < settings->count; i++) {
        struct bound_row *bound = &settings->rows[i];
        const struct settings_line *change = settings_text_find(changes, slice_of(bound->row->key));
        if (!change)
            continue;
        char *replaced = setting_store(bound->row, bound->config, values[i]);
        values[i].text = NULL;
        if (replaced)
            keep_replaced(settings, replaced);
        bound->given = change->value.len > 0;
        if (settings_find(settings, change->key) == bound)
            log_write(NULL, LEVEL_INFO, "a request set %s=%s", bound->row->key, PRINTABLE(change->value));
    }
    for (size_t i = 0; i < settings->watcher_count; i++)
        settings->watchers[i].changed(settings->watchers[i].context);
}

bool settings_change(struct settings *settings, struct slice lines, struct error *err)
{
    struct settings_text changes;
    if (!settings_text_parse(lines, &changes, err))
        return false;
    struct setting_value *values = must_alloc(settings->count * sizeof *values);
    pthread_mutex_lock(&settings->change_lock);
    bool changed = check_keys(settings, &changes, err) && prepare(settings, &changes, values, err) &&
                   (!settings->file || changes.count == 0 || rewrite_file(settings->file, &changes, err));
    if (changed)
        store(settings, &changes, values);
    pthread_mutex_unlock(&settings->change_lock);
    for (size_t i = 0; i < settings->count; i++)
        free(values[i].text);
    free(values);
    settings_text_free(&changes);
    return changed;
}
