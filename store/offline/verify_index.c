/* Verifying the index against the log. One wrong entry puts all later ones in doubt, so only the first is reported. */
#include <inttypes.h>

#include "common/base/memory.h"
#include "store/offline/pass.h"

static bool fail(struct index_check *check, const char *what, int64_t number)
{
    const struct key_index *index = &check->pass->store->index;
    const char *place = check->position < index->count ? check->access.file.path : index->shape.dir;
    pass_fault(check->pass, place, "%s %" PRId64, what, number);
    check->has_failed = true;
    check->has_entry = false;
    return true;
}

static bool check_slots(struct index_check *check, struct error *err)
{
    const struct index_file *file = check->access.index;
    uint32_t slots = file->linked == file->header.count ? check->access.shape->slots : 0;
    uint8_t page[DISK_PAGE_BYTES];
    for (size_t slot = 0; slot < slots; slot++) {
        size_t position = slot * 4 % sizeof page;
        if (position == 0 &&
            !disk_read(&check->access.file, INDEX_HEADER_BYTES + (int64_t)slot * 4, page, sizeof page, err))
            return false;
        if (load_be32(page + position) != check->slots[slot])
            return fail(check, "a wrong value in slot", (int64_t)slot);
    }
    return true;
}

static bool open_file(struct index_check *check, struct error *err)
{
    struct key_index *index = &check->pass->store->index;
    struct index_file *file = &index->files[check->position];
    struct disk_facts facts;
    uint8_t raw[INDEX_HEADER_BYTES], listed[INDEX_HEADER_BYTES];
    if (!disk_inspect(index_file_name(&index->shape, file->name, &check->access.file), &facts, err))
        return false;
    if (facts.size_bytes != index_file_bytes(&index->shape))
        return fail(check, "missing, or not of the length that maxHashSlotNum and maxIndexNum give:",
                    index_file_bytes(&index->shape));
    if (!index_access_open(&check->access, &index->shape, file, O_RDONLY, err) ||
        !disk_read(&check->access.file, 0, raw, sizeof raw, err))
        return false;
    const struct recovery *recovery = &check->pass->recovery;
    if (recovery->is_adopted) {
        file->header = index_header_decode(raw);
        file->linked = recovery->stopped_cleanly ? file->header.count : 0;
    }
    index_header_encode(&file->header, listed);
    if (file->header.count > index->shape.entries ||
        (recovery->stopped_cleanly && memcmp(raw, listed, sizeof raw) != 0))
        return fail(check, "a wrong header, which counts entries up to", load_be32(raw + 36));
    memset(check->slots, 0, index->shape.slots * sizeof *check->slots);
    check->number = 0;
    return true;
}

static bool advance(struct index_check *check, struct error *err)
{
    const struct key_index *index = &check->pass->store->index;
    check->has_entry = false;
    while (!check->has_failed && check->position < index->count) {
        if (check->access.file.fd < 0 && !open_file(check, err))
            return false;
        if (check->has_failed)
            break;
        if (++check->number < check->access.index->header.count) {
            if (!index_read_entry(&check->access, check->number, &check->entry, err))
                return false;
            uint32_t *slot = &check->slots[check->entry.hash % index->shape.slots];
            check->has_entry = true;
            if (check->entry.previous != *slot)
                return fail(check, "a broken chain at entry", check->number);
            *slot = check->number;
            break;
        }
        if (!check_slots(check, err))
            return false;
        disk_close(&check->access.file);
        check->position++;
    }
    return true;
}

bool index_check_start(struct index_check *check, struct pass *pass, struct error *err)
{
    struct key_index *index = &pass->store->index;
    check->pass = pass;
    check->slots = must_alloc(index->shape.slots * sizeof *check->slots);
    check->has_failed = !pass->store->config->index_enabled;
    struct disk_numbers names = {0};
    bool listed = !pass->recovery.is_adopted || disk_list_numbers(index->shape.dir, INDEX_NAME_DIGITS, &names, err);
    for (size_t i = 0; listed && i < names.count; i++)
        index_adopt_file(index, names.values[i], &(struct index_header){0}, 0);
    free(names.values);
    return listed && advance(check, err);
}

static bool entry_has_time(const struct index_check *check, const struct record *record)
{
    /* Java counts the time of a file's first entry from the file before. */
    uint64_t after_ms = (uint64_t)record->store_ms - (uint64_t)check->access.index->header.first_ms;
    return check->number == 1 || check->entry.seconds == MAX((int64_t)after_ms / 1000, 0);
}

bool index_check_record(struct index_check *check, const struct record *record, bool sealed, struct error *err)
{
    while (check->has_entry && check->entry.log_offset < record->log_offset) {
        if (!advance(check, err))
            return false;
    }
    struct record_keys keys = record_keys_find(record->properties);
    if (!sealed) /* Older versions of Java do not index tags. */
        keys.tags.len = 0;
    int32_t topic_hash = key_topic_hash(record->topic);
    for (uint32_t hash; !check->has_failed && record_keys_next(&keys, topic_hash, &hash);) {
        /* Recovery may have put in a key twice. */
        while (check->has_entry && check->entry.log_offset == record->log_offset && check->entry.hash != hash) {
            if (!advance(check, err))
                return false;
        }
        if (!check->has_failed &&
            (!check->has_entry || check->entry.log_offset != record->log_offset || !entry_has_time(check, record)))
            return fail(check, "no right entry for a key of the record at log offset", record->log_offset);
    }
    return true;
}

bool index_check_finish(struct index_check *check, struct error *err)
{
    while (check->has_entry) {
        if (check->entry.log_offset >= check->pass->summary.log_end)
            return fail(check, "a log offset past the end in entry", check->number);
        if (!advance(check, err))
            return false;
    }
    return true;
}

void index_check_free(struct index_check *check)
{
    disk_close(&check->access.file);
    free(check->slots);
}
