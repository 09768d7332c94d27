/* A broadcasting consumer's offsets, in a file that is replaced atomically:
 *     {"version":1,"offsets":{"Orders:broker-a:0":12}}
 * PATH.lock keeps a second consumer out.
 * Threads: any. A thread of its own writes the file soon after each change. */
#pragma once

#include "client/core/client.h"

struct offsets_file;

/* A missing file is an empty one. A damaged one fails with ERR_DAMAGED, and is left as it is. */
MUST_CHECK bool offsets_file_open(rmq_client *client, struct offsets_file **out, struct error *err);
void offsets_file_close(struct offsets_file *file); /* Accepts NULL. Does not save. */

/* -1 if there is none. */
int64_t offsets_file_get(struct offsets_file *file, const rmq_queue *queue);
MUST_CHECK bool offsets_file_put(struct offsets_file *file, const rmq_queue *queue, int64_t offset, struct error *err);

/* Blocks until every change is on disk. */
MUST_CHECK bool offsets_file_save(struct offsets_file *file, struct error *err);
