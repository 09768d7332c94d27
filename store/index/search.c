/* Finding the log offsets of a key's hash, newest first: among the pending keys, then in each file. */
#include "store/index/index.h"

#include <inttypes.h>

#include "common/base/memory.h"
#include "common/system/log.h"

static bool is_full(const struct index_search *search)
{
    return search->count == ARRAY_LEN(search->offsets);
}

/* A record may hold a key twice. */
static void add_offset(struct index_search *search, int64_t log_offset)
{
    if (log_offset >= search->min_offset && log_offset < search->below_offset &&
        (search->count == 0 || search->offsets[search->count - 1] != log_offset))
        search->offsets[search->count++] = log_offset;
}

static void search_block(struct index_search *search, const struct key_block *block, size_t from, size_t to)
{
    for (size_t i = to; i-- > from && !is_full(search);) {
        const struct pending_key *key = &block->keys[i];
        if (key->hash == search->hash && block->base_ms + key->after_ms >= search->begin_ms &&
            block->base_ms + key->after_ms <= search->end_ms)
            add_offset(search, key->log_offset);
    }
}

static void search_pending(struct key_index *index, struct index_search *search)
{
    const struct key_block **blocks = NULL;
    size_t count = 0, capacity = 0, last_count = 0;
    pthread_mutex_lock(&index->pending.lock);
    for (const struct key_block *block = index->pending.first; block; block = block->next) {
        blocks = must_reserve(blocks, &capacity, count + 1, sizeof(const struct key_block *));
        blocks[count++] = block;
        last_count = block->count;
    }
    pthread_mutex_unlock(&index->pending.lock);
    if (count) {
        const struct pending_key *newest = &blocks[count - 1]->keys[last_count - 1];
        search->last_ms = blocks[count - 1]->base_ms + newest->after_ms;
        search->last_offset = newest->log_offset;
    }
    for (size_t i = count; i-- > 0;)
        search_block(search, blocks[i], i ? 0 : index->first_block_done, i + 1 < count ? blocks[i]->count : last_count);
    free(blocks);
}

/* False once entries are older than the search wants. Java gives entry 1 a time that counts from the file before. */
static bool consider(struct index_search *search, const struct index_header *header, uint32_t number,
                     const struct index_entry *entry)
{
    int64_t second_ms = (int64_t)((uint64_t)header->first_ms + (uint64_t)(entry->seconds * INT64_C(1000)));
    if (entry->hash != search->hash)
        return true;
    if (entry->seconds > 0 && second_ms < search->begin_ms - 1000)
        return false;
    if (number == 1 || entry->seconds <= 0 || second_ms <= search->end_ms)
        add_offset(search, entry->log_offset);
    return !is_full(search);
}

static bool search_every_entry(struct index_access *access, struct index_search *search, uint32_t below,
                               struct error *err)
{
    log_warn("%s is damaged, so look-ups in it are slow; \"rmq-admin store repair\" rebuilds it", access->file.path);
    for (uint32_t number = below; number-- > 1;) {
        struct index_entry entry;
        if (!index_read_entry(access, number, &entry, err))
            return false;
        if (!consider(search, &access->index->header, number, &entry))
            break;
    }
    return true;
}

static bool follow_chain(struct index_access *access, struct index_search *search, struct error *err)
{
    const struct index_header *header = &access->index->header;
    uint32_t number, below = header->count, slots = access->shape->slots;
    if (!index_read_slot(access, search->hash, &number, err))
        return false;
    for (struct index_entry entry; number != 0; below = number, number = entry.previous) {
        if (number >= below)
            return search_every_entry(access, search, below, err);
        if (!index_read_entry(access, number, &entry, err))
            return false;
        if (entry.hash % slots != search->hash % slots)
            return search_every_entry(access, search, below, err);
        if (!consider(search, header, number, &entry))
            break;
    }
    return true;
}

static bool search_file(struct key_index *index, struct index_file *file, struct index_search *search,
                        struct error *err)
{
    const struct index_header *header = &file->header;
    if (header->count <= 1 || header->last_offset < search->min_offset ||
        header->first_offset >= search->below_offset || MAX(header->first_ms, header->last_ms) < search->begin_ms ||
        MIN(header->first_ms, header->last_ms) > search->end_ms)
        return true;
    struct index_access access;
    bool searched = index_access_open(&access, &index->shape, file, O_RDONLY, err) ? follow_chain(&access, search, err)
                                                                                   : err->kind == ERR_NOT_FOUND;
    disk_close(&access.file);
    return searched;
}

bool index_search(struct key_index *index, struct index_search *search, struct error *err)
{
    pthread_mutex_lock(&index->lock);
    search->count = 0;
    search->begin_ms = MAX(search->begin_ms, 0);
    search->last_ms = index->count ? index->files[index->count - 1].header.last_ms : 0;
    search->last_offset = index->count ? index->files[index->count - 1].header.last_offset : 0;
    search_pending(index, search);
    bool searched = true;
    for (size_t i = index->count; searched && i-- > 0 && !is_full(search);)
        searched = search_file(index, &index->files[i], search, err);
    pthread_mutex_unlock(&index->lock);
    return searched;
}
