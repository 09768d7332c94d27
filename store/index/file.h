/* One file of the hash index. Entries are written in order. Slots change in memory, a page at a time as they are
 * needed, and reach the file only when the entries that they name are durable, so a crash never breaks a chain.
 * Threads: the caller holds the index's lock, or for disk_sync alone the store's maintenance lock. */
#pragma once

#include "store/disk.h"
#include "store/index/keys.h"

enum {
    INDEX_HEADER_BYTES = 40,
    INDEX_ENTRY_BYTES = 20,
    INDEX_NAME_DIGITS = 17,
};

struct index_shape {
    char *dir;
    uint32_t slots, entries;
};

struct index_header {
    int64_t first_ms, last_ms, first_offset, last_offset;
    uint32_t slots_used, count; /* `count` is the next entry's number, and starts at 1. */
};

struct index_entry {
    uint32_t hash, previous;
    int32_t seconds;
    int64_t log_offset;
};

struct index_file {
    int64_t name;
    struct index_header header;
    uint32_t linked; /* The slots on disk account for all entries below this one. */
    bool needs_sync;
    uint8_t *slots, *loaded; /* NULL while none are in memory. `loaded` has a byte for each page. */
    size_t loaded_pages;
};

const char *index_file_name(const struct index_shape *shape, int64_t name, struct disk_file *file);
int64_t index_file_bytes(const struct index_shape *shape);

uint8_t *index_header_encode(const struct index_header *header, uint8_t out[static INDEX_HEADER_BYTES]);
struct index_header index_header_decode(const uint8_t in[static INDEX_HEADER_BYTES]);

/* An index_file with its file open, and a few of its entries at hand. */
struct index_access {
    const struct index_shape *shape;
    struct index_file *index;
    struct disk_file file;
    uint32_t held_from, held_to;
    uint8_t held[200 * INDEX_ENTRY_BYTES];
};

/* With O_CREAT, gives the file its full length. Close `access->file` afterwards, whatever the result. */
MUST_CHECK bool index_access_open(struct index_access *access, const struct index_shape *shape,
                                  struct index_file *index, int flags, struct error *err);

MUST_CHECK bool index_read_entry(struct index_access *access, uint32_t number, struct index_entry *out,
                                 struct error *err);
MUST_CHECK bool index_read_slot(struct index_access *access, uint32_t hash, uint32_t *number, struct error *err);

/* Adds keys, for which the file has room, or after a failure none. */
MUST_CHECK bool index_add_keys(struct index_access *access, const struct pending_key *keys, size_t count,
                               int64_t base_ms, struct error *err);

MUST_CHECK bool index_write_header(struct index_access *access, struct error *err);

/* Brings the slots in memory up to date with the entries from `linked` on. */
MUST_CHECK bool index_link_entries(struct index_access *access, struct error *err);

/* Takes the entries of records at or after `log_offset` out of the slots in memory and the header. */
MUST_CHECK bool index_unlink_entries(struct index_access *access, int64_t log_offset, struct error *err);

/* Writes the slots that are in memory, without a sync. */
MUST_CHECK bool index_write_slots(struct index_access *access, struct error *err);
void index_free_slots(const struct index_shape *shape, struct index_file *index);
