/* A metadata file and its `.bak`, which holds the version before. For the daemons and the tool: it logs.
 * Threads: the caller lets one thread at a time work on a path. */
#pragma once

#include "common/json/json.h"

/* Takes the content in. If it fails it must have kept nothing, since it is then called with the `.bak`. */
typedef bool json_file_reader(void *context, const json_t *root, struct error *err);

/* Reads `path`. If that is missing, empty, zeroed, cut short or refused by `read`, warns, reads the `.bak`, and moves
 * the bad file to `.damaged`, so that the next save cannot make it the `.bak`.
 * With neither file, succeeds without calling `read`. With no good copy, fails with ERR_DAMAGED, names the file and the
 * repair, and touches nothing. `loss` ends the sentence "delete both to start without ...". */
MUST_CHECK bool json_file_load(const char *path, const char *loss, json_file_reader *read, void *context,
                               struct error *err);

/* Durable on return. At every moment of a crash, `path` is the whole old or the whole new text. Makes the folder. */
MUST_CHECK bool json_file_save_text(const char *path, struct slice text, struct error *err);
