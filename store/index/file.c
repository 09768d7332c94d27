#include "store/index/file.h"

#include <inttypes.h>
#include <sys/mman.h>

#include "common/base/memory.h"

enum {
    SLOT_BYTES = 4,
    PAGE_SLOTS = DISK_PAGE_BYTES / SLOT_BYTES,
    /* Far enough ahead to hide a miss in the 20 MB of slots. */
    PREFETCH_KEYS = 16,
    /* Once this many pages are needed, the rest soon will be, and huge pages save a TLB miss for each key. */
    LOAD_ALL_PAGES = 1024,
};

const char *index_file_name(const struct index_shape *shape, int64_t name, struct disk_file *file)
{
    return disk_name(file, "%s/%017" PRId64, shape->dir, name);
}

static size_t slots_bytes(const struct index_shape *shape)
{
    return (size_t)shape->slots * SLOT_BYTES;
}

static size_t slot_pages(const struct index_shape *shape)
{
    return (shape->slots + PAGE_SLOTS - 1) / PAGE_SLOTS;
}

static int64_t entry_position(const struct index_shape *shape, uint32_t number)
{
    return INDEX_HEADER_BYTES + (int64_t)slots_bytes(shape) + (int64_t)number * INDEX_ENTRY_BYTES;
}

int64_t index_file_bytes(const struct index_shape *shape)
{
    return entry_position(shape, shape->entries);
}

uint8_t *index_header_encode(const struct index_header *header, uint8_t out[static INDEX_HEADER_BYTES])
{
    uint8_t *next = put_be64(put_be64(out, (uint64_t)header->first_ms), (uint64_t)header->last_ms);
    next = put_be64(put_be64(next, (uint64_t)header->first_offset), (uint64_t)header->last_offset);
    return put_be32(put_be32(next, header->slots_used), header->count);
}

struct index_header index_header_decode(const uint8_t in[static INDEX_HEADER_BYTES])
{
    return (struct index_header){(int64_t)load_be64(in),      (int64_t)load_be64(in + 8), (int64_t)load_be64(in + 16),
                                 (int64_t)load_be64(in + 24), load_be32(in + 32),         load_be32(in + 36)};
}

bool index_access_open(struct index_access *access, const struct index_shape *shape, struct index_file *index,
                       int flags, struct error *err)
{
    access->shape = shape;
    access->index = index;
    access->held_from = access->held_to = 0;
    index_file_name(shape, index->name, &access->file);
    if (!disk_open(&access->file, flags, err))
        return false;
    posix_fadvise(access->file.fd, 0, 0, POSIX_FADV_RANDOM);
    return !(flags & O_CREAT) || disk_resize(&access->file, index_file_bytes(shape), err);
}

bool index_read_entry(struct index_access *access, uint32_t number, struct index_entry *out, struct error *err)
{
    if (number < access->held_from || number >= access->held_to) {
        uint32_t count = sizeof access->held / INDEX_ENTRY_BYTES, from = number - number % count;
        access->held_to = 0;
        if (!disk_read(&access->file, entry_position(access->shape, from), access->held, sizeof access->held, err))
            return false;
        access->held_from = from;
        access->held_to = from + count;
    }
    const uint8_t *raw = access->held + (size_t)(number - access->held_from) * INDEX_ENTRY_BYTES;
    *out = (struct index_entry){.hash = load_be32(raw),
                                .log_offset = (int64_t)load_be64(raw + 4),
                                .seconds = (int32_t)load_be32(raw + 12),
                                .previous = load_be32(raw + 16)};
    return true;
}

bool index_read_slot(struct index_access *access, uint32_t hash, uint32_t *number, struct error *err)
{
    const struct index_file *index = access->index;
    size_t slot = hash % access->shape->slots;
    uint8_t raw[SLOT_BYTES];
    if (index->slots && index->loaded[slot / PAGE_SLOTS])
        memcpy(raw, index->slots + slot * SLOT_BYTES, sizeof raw);
    else if (!disk_read(&access->file, INDEX_HEADER_BYTES + (int64_t)slot * SLOT_BYTES, raw, sizeof raw, err))
        return false;
    *number = load_be32(raw);
    return true;
}

static uint8_t *map_slots(const struct index_shape *shape)
{
    void *map = mmap(NULL, slots_bytes(shape), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return must(map == MAP_FAILED ? NULL : map);
}

static size_t pages_bytes(const struct index_shape *shape, size_t from, size_t to)
{
    return MIN(to * DISK_PAGE_BYTES, slots_bytes(shape)) - from * DISK_PAGE_BYTES;
}

static bool read_pages(struct index_access *access, uint8_t *slots, size_t from, size_t to, struct error *err)
{
    size_t position = from * DISK_PAGE_BYTES;
    return access->index->linked <= 1 || /* The file has only zeros there. */
           disk_read(&access->file, INDEX_HEADER_BYTES + (int64_t)position, slots + position,
                     pages_bytes(access->shape, from, to), err);
}

static bool load_all_pages(struct index_access *access, struct error *err)
{
    const struct index_shape *shape = access->shape;
    struct index_file *index = access->index;
    uint8_t *slots = map_slots(shape);
    madvise(slots, slots_bytes(shape), MADV_HUGEPAGE);
    if (!read_pages(access, slots, 0, slot_pages(shape), err)) {
        munmap(slots, slots_bytes(shape));
        return false;
    }
    for (size_t page = 0, position = 0; page < slot_pages(shape); page++, position += DISK_PAGE_BYTES) {
        if (index->loaded[page])
            memcpy(slots + position, index->slots + position, pages_bytes(shape, page, page + 1));
    }
    munmap(index->slots, slots_bytes(shape));
    index->slots = slots;
    index->loaded_pages = slot_pages(shape);
    memset(index->loaded, 1, index->loaded_pages);
    return true;
}

static bool load_page(struct index_access *access, size_t page, struct error *err)
{
    struct index_file *index = access->index;
    if (!index->slots) {
        index->slots = map_slots(access->shape);
        madvise(index->slots, slots_bytes(access->shape), MADV_NOHUGEPAGE);
        index->loaded = must_alloc(slot_pages(access->shape));
    }
    if (index->loaded_pages >= LOAD_ALL_PAGES)
        return load_all_pages(access, err);
    if (!read_pages(access, index->slots, page, page + 1, err))
        return false;
    index->loaded[page] = 1;
    index->loaded_pages++;
    return true;
}

static bool load_slot(struct index_access *access, uint32_t slot, struct error *err)
{
    const struct index_file *index = access->index;
    return (index->slots && index->loaded[slot / PAGE_SLOTS]) || load_page(access, slot / PAGE_SLOTS, err);
}

static bool set_slot(struct index_access *access, uint32_t hash, uint32_t number, struct error *err)
{
    uint32_t slot = hash % access->shape->slots;
    if (!load_slot(access, slot, err))
        return false;
    put_be32(access->index->slots + (size_t)slot * SLOT_BYTES, number);
    return true;
}

static void chain_keys(struct index_header *header, uint8_t *table, const struct pending_key *keys,
                       const uint32_t *slots, size_t count, int64_t base_ms, uint8_t *out)
{
    if (header->count == 1) {
        header->first_ms = base_ms + keys[0].after_ms;
        header->first_offset = keys[0].log_offset;
    }
    int64_t base_after_first_ms = (int64_t)((uint64_t)base_ms - (uint64_t)header->first_ms);
    uint32_t number = header->count, slots_used = header->slots_used;
    for (size_t i = 0; i < count; i++, number++) {
        if (i + PREFETCH_KEYS < count)
            __builtin_prefetch(table + (size_t)slots[i + PREFETCH_KEYS] * SLOT_BYTES, 1);
        uint8_t *slot = table + (size_t)slots[i] * SLOT_BYTES;
        uint32_t previous = load_be32(slot);
        int64_t seconds = (int64_t)((uint64_t)base_after_first_ms + (uint64_t)keys[i].after_ms) / 1000;
        out = put_be64(put_be32(out, keys[i].hash), (uint64_t)keys[i].log_offset);
        out = put_be32(put_be32(out, (uint32_t)MAX(0, MIN(seconds, INT32_MAX))), previous);
        put_be32(slot, number);
        slots_used += previous == 0;
    }
    header->count = number;
    header->slots_used = slots_used;
    header->last_ms = base_ms + keys[count - 1].after_ms;
    header->last_offset = keys[count - 1].log_offset;
}

bool index_add_keys(struct index_access *access, const struct pending_key *keys, size_t count, int64_t base_ms,
                    struct error *err)
{
    struct index_file *index = access->index;
    ASSERT(count > 0 && count <= KEY_BLOCK_KEYS && index->header.count + count <= access->shape->entries);
    uint32_t slots[KEY_BLOCK_KEYS];
    for (size_t i = 0; i < count; i++) {
        slots[i] = keys[i].hash % access->shape->slots;
        if (!load_slot(access, slots[i], err))
            return false;
    }
    uint8_t entries[KEY_BLOCK_KEYS * INDEX_ENTRY_BYTES];
    struct index_header header = index->header;
    chain_keys(&header, index->slots, keys, slots, count, base_ms, entries);
    if (!disk_write(&access->file, entry_position(access->shape, index->header.count),
                    (struct slice){entries, count * INDEX_ENTRY_BYTES}, err)) {
        for (size_t i = count; i-- > 0;)
            memcpy(index->slots + (size_t)slots[i] * SLOT_BYTES, entries + i * INDEX_ENTRY_BYTES + 16, SLOT_BYTES);
        return false;
    }
    index->header = header;
    index->needs_sync = true;
    return true;
}

bool index_write_header(struct index_access *access, struct error *err)
{
    uint8_t raw[INDEX_HEADER_BYTES];
    index_header_encode(&access->index->header, raw);
    return disk_write(&access->file, 0, (struct slice){raw, sizeof raw}, err);
}

bool index_link_entries(struct index_access *access, struct error *err)
{
    const struct index_file *index = access->index;
    int64_t position = entry_position(access->shape, index->linked);
    if (index->linked < index->header.count)
        posix_fadvise(access->file.fd, position, entry_position(access->shape, index->header.count) - position,
                      POSIX_FADV_WILLNEED);
    for (uint32_t number = index->linked; number < index->header.count; number++) {
        struct index_entry entry;
        if (!index_read_entry(access, number, &entry, err) || !set_slot(access, entry.hash, number, err))
            return false;
    }
    return true;
}

bool index_unlink_entries(struct index_access *access, int64_t log_offset, struct error *err)
{
    struct index_header *header = &access->index->header;
    for (; header->count > 1; header->count--) {
        struct index_entry entry;
        if (!index_read_entry(access, header->count - 1, &entry, err))
            return false;
        header->last_offset = entry.log_offset;
        if (entry.log_offset < log_offset)
            break;
        if (!set_slot(access, entry.hash, entry.previous, err))
            return false;
        header->slots_used -= entry.previous == 0;
    }
    return true;
}

bool index_write_slots(struct index_access *access, struct error *err)
{
    const struct index_file *index = access->index;
    for (size_t from = 0, to, pages = index->slots ? slot_pages(access->shape) : 0; from < pages; from = to + 1) {
        for (to = from; to < pages && index->loaded[to];)
            to++;
        size_t position = from * DISK_PAGE_BYTES;
        if (to > from &&
            !disk_write(&access->file, INDEX_HEADER_BYTES + (int64_t)position,
                        (struct slice){index->slots + position, pages_bytes(access->shape, from, to)}, err))
            return false;
    }
    return true;
}

void index_free_slots(const struct index_shape *shape, struct index_file *index)
{
    if (index->slots)
        munmap(index->slots, slots_bytes(shape));
    free(index->loaded);
    index->slots = index->loaded = NULL;
    index->loaded_pages = 0;
}
