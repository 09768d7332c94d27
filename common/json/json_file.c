#include "common/json/json_file.h"

#include <errno.h>
#include <stdio.h>

#include "common/system/file.h"
#include "common/system/log.h"

enum copy_state {
    COPY_GOOD,
    COPY_MISSING,
    COPY_BAD,
    COPY_UNREADABLE /* Says nothing about the content, so the older copy must not take its place. */
};

static enum copy_state load_copy(const char *path, json_file_reader *read, void *context, struct error *err)
{
    struct buffer text = {0};
    json_t *root = NULL;
    enum copy_state state = COPY_BAD;
    if (!file_read(path, JSON_BYTES_MAX, &text, err)) {
        state = err->kind == ERR_NOT_FOUND ? COPY_MISSING : COPY_UNREADABLE;
        if (state == COPY_MISSING)
            error_format(err, ERR_NOT_FOUND, 0, "it is missing");
    } else if (text.len == 0 || text.data[0] == 0) {
        error_format(err, ERR_DAMAGED, 0, text.len ? "it holds zeros" : "it is empty");
    } else if (json_parse_object(buffer_slice(&text), &root, err) && read(context, root, err)) {
        state = COPY_GOOD;
    } else if (err->kind == ERR_NO_MEMORY) {
        state = COPY_UNREADABLE;
    }
    json_decref(root);
    buffer_free(&text);
    return state;
}

bool json_file_load(const char *path, const char *loss, json_file_reader *read, void *context, struct error *err)
{
    char backup[PATH_MAX], damaged[PATH_MAX];
    if (!file_path(backup, err, "%s.bak", path) || !file_path(damaged, err, "%s.damaged", path))
        return false;
    enum copy_state state = load_copy(path, read, context, err);
    if (state == COPY_GOOD || state == COPY_UNREADABLE)
        return state == COPY_GOOD;

    struct error fault = *err, backup_fault;
    enum copy_state backup_state = load_copy(backup, read, context, &backup_fault);
    if (backup_state == COPY_MISSING && state == COPY_MISSING)
        return true;
    if (backup_state != COPY_GOOD)
        return error_set(err, ERR_DAMAGED,
                         "%s cannot be used (%.150s), nor can its .bak (%.150s); correct it or restore it from a "
                         "backup, or delete both to start without %s",
                         path, fault.text, backup_fault.text, loss);
    if (state == COPY_BAD && rename(path, damaged) != 0)
        return error_system(err, errno, "move %s aside", path);
    log_write(NULL, LEVEL_WARN, "%s cannot be used (%s); using %s, which may lack the latest change", path, fault.text,
              backup);
    return true;
}

bool json_file_save_text(const char *path, struct slice text, struct error *err)
{
    return file_make_parent(path, err) && file_replace(path, text, FILE_KEEP_BACKUP, err);
}
