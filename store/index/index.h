/* The key index: its files in log order, and the keys that wait to join them. A search sees both.
 * Threads: any thread may search. The rest needs the store's maintenance lock. `lock` keeps searches out while files
 * change, is taken before pending.lock, and is not held across a sync. */
#pragma once

#include "store/index/file.h"

struct key_index {
    struct index_shape shape;
    struct key_list pending;
    pthread_mutex_t lock;
    struct index_file *files;
    size_t count, capacity;
    size_t first_block_done; /* Keys of pending.first that are in a file already. */
    int64_t last_name;
    bool has_new_files;
};

/* Takes over `dir`. */
void index_init(struct key_index *index, char *dir, uint32_t slots, uint32_t entries);
void index_free(struct key_index *index);

/* Lists a file that exists, after the others. */
void index_adopt_file(struct key_index *index, int64_t name, const struct index_header *header, uint32_t linked);

/* Forgets the files from `from` to `to`. index_delete_unlisted then deletes them. */
void index_forget_files(struct key_index *index, size_t from, size_t to);
MUST_CHECK bool index_delete_unlisted(struct key_index *index, struct error *err);

/* Ends the open block of pending keys, and returns the last block, if any. The caller holds the append lock. */
struct key_block *index_close_pending(struct key_index *index);

/* Moves the pending keys up to and including block `last` to the files, and syncs those. */
MUST_CHECK bool index_file_pending(struct key_index *index, const struct key_block *last, struct error *err);

/* Writes out and syncs the slots in memory: all of them, or those that are due. No entry may be newer than the saved
 * state, or a crash would leave slots that name entries which recovery overwrites. */
MUST_CHECK bool index_save_slots(struct key_index *index, bool all, struct error *err);

/* Durably removes the keys of records at or after `log_offset`. None may be pending. */
MUST_CHECK bool index_cut(struct key_index *index, int64_t log_offset, struct error *err);

/* The last store time of the newest full file, which Java keeps in `checkpoint`. */
int64_t index_full_ms(const struct key_index *index);

/* Frees what only traffic needs. */
void index_rest(struct key_index *index);

struct index_search {
    uint32_t hash;
    int64_t begin_ms, end_ms;
    int64_t min_offset, below_offset;

    /* Results: the newest log offsets that may match, descending. If the array fills, there may be more. */
    int64_t offsets[1024];
    size_t count;
    int64_t last_ms, last_offset; /* Of the newest key in the index. */
};

MUST_CHECK bool index_search(struct key_index *index, struct index_search *search, struct error *err);
