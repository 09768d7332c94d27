/* Consume queues on disk. A file is open only while it is read or written, so queues cost no descriptors.
 * Threads: any thread may load entries. All that changes files needs the store's maintenance lock. */
#pragma once

#include "store/disk.h"
#include "store/queue/queue.h"

enum {
    QUEUE_NAME_DIGITS = 20
};

const char *queue_folder_name(const struct queue *queue, struct disk_file *folder);

/* Of the file that holds entry `offset`. */
const char *queue_file_name(const struct queue *queue, int64_t offset, struct disk_file *file);

/* Copies at most `*count` entries from `offset` on, settled or not, and says how many: 0 only past the queue's end.
 * Entries of a missing file are zeros. */
MUST_CHECK enum store_status queue_load(struct queue *queue, int64_t offset, struct queue_entry *entries, size_t *count,
                                        enum store_wait wait, struct error *err);

/* One entry, past the cache; zeros if there is none. */
MUST_CHECK bool queue_load_one(struct queue *queue, int64_t offset, struct queue_entry *entry, struct error *err);

/* The same from the files alone, whatever the queue's counters say. */
MUST_CHECK bool queue_file_entry(const struct queue *queue, int64_t offset, struct queue_entry *entry,
                                 struct error *err);

/* Whether anything but zeros lies in the few pages from `offset` on, in its file. */
MUST_CHECK bool queue_file_has_entries(const struct queue *queue, int64_t offset, bool *has_entries, struct error *err);

/* Raises the minimum past the records before `log_offset`, which are all filed and settled. */
MUST_CHECK bool queue_trim(struct queue *queue, int64_t log_offset, struct error *err);

/* Durably drops the entries of records at or after `log_offset`. None is pending. */
MUST_CHECK bool queue_cut(struct queue *queue, int64_t log_offset, struct error *err);

/* Deletes the files, and makes the queue an empty one whose next entry is `offset`. Nothing may append to it. */
MUST_CHECK bool queue_restart(struct queue *queue, int64_t offset, struct error *err);

/* Writes encoded entries at `offset`, making folders and files as needed. */
MUST_CHECK bool queue_write(struct queue *queue, int64_t offset, struct slice entries, bool sync, struct error *err);

/* Moves the pending entries of records before `log_offset` to their files. */
MUST_CHECK bool queue_file_pending(struct queue *queue, int64_t log_offset, bool sync, struct error *err);

/* Durably removes from the files the entries from `offset` on; every file, if none from the minimum on would stay. */
MUST_CHECK bool queue_cut_files(struct queue *queue, int64_t offset, struct error *err);

/* Deletes the files that lie before the minimum. The last one stays, since Java takes the next offset from it. */
MUST_CHECK bool queue_delete_expired_files(struct queue *queue, struct error *err);
