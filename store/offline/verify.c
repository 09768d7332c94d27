/* Verifying a store: the log is read once, and everything that derives from it is compared on the way. */
#include <inttypes.h>

#include "common/base/memory.h"
#include "common/json/json.h"
#include "common/system/file.h"
#include "store/offline/pass.h"

#define UNKNOWN_END (INT64_MAX / 64)

struct queue_tally {
    struct queue *queue; /* The key in the table. */
    int64_t next, wrong, first_wrong;
};

struct verification {
    struct pass pass;
    struct table tallies;
    struct index_check index;
};

static struct queue_tally *tally_of(struct verification *verification, struct queue *queue)
{
    struct queue_tally *tally = table_find(&verification->tallies, (struct slice){(uint8_t *)&queue, sizeof(void *)});
    if (tally)
        return tally;
    tally = must_alloc(sizeof *tally);
    tally->queue = queue;
    must_succeed(table_insert(&verification->tallies, (struct slice){(uint8_t *)&tally->queue, sizeof(void *)}, tally));
    if (verification->pass.recovery.is_adopted)
        queue_reset(queue, 0, UNKNOWN_END, -1);
    return tally;
}

static bool entry_fits(const struct queue *queue, const struct queue_entry *entry, const struct record *record)
{
    /* The delay levels may have changed since. */
    bool tag_fits = queue->topic->is_schedule ? entry->tag_code >= record->store_ms
                                              : entry->tag_code == store_tag_code(queue, record);
    return entry->log_offset == record->log_offset && entry->size_bytes == record->size_bytes && tag_fits;
}

static bool check_record(struct pass *pass, const struct record *record, bool sealed, struct error *err)
{
    struct verification *verification = CONTAINER_OF(pass, struct verification, pass);
    const struct recovery *recovery = &pass->recovery;
    bool is_filed = recovery->is_adopted || record->log_offset < recovery->listed_to;
    struct queue *queue = is_filed ? recovery_find_queue(recovery, record) : NULL;
    if (!queue)
        return true;
    struct queue_tally *tally = tally_of(verification, queue);
    struct queue_entry entry = {0};
    size_t count = 1;
    if (record->queue_offset == 0) /* What came before was a topic of the same name that Java deleted. */
        tally->wrong = 0;
    tally->next = record->queue_offset + 1;
    if (record->queue_offset < queue->min)
        return true;
    if (queue_load(queue, record->queue_offset, &entry, &count, STORE_WAIT, err) != STORE_DONE)
        return false;
    if (!entry_fits(queue, &entry, record) && tally->wrong++ == 0)
        tally->first_wrong = record->queue_offset;
    return index_check_record(&verification->index, record, sealed, err);
}

static bool report_queue(struct pass *pass, const struct queue_tally *tally, struct error *err)
{
    const struct queue *queue = tally->queue;
    struct disk_file file;
    struct disk_facts facts;
    struct queue_entry after;
    bool is_listed = !pass->recovery.is_adopted;
    int64_t next = is_listed ? queue->next : tally->next;
    if (!queue_file_entry(queue, next, &after, err) ||
        !disk_inspect(queue_file_name(queue, next - 1, &file), &facts, err))
        return false;
    if (tally->wrong)
        pass_fault(pass, queue_file_name(queue, tally->first_wrong, &file),
                   "%" PRId64 " entries are missing or wrong, the first at offset %" PRId64, tally->wrong,
                   tally->first_wrong);
    else if (queue->min < next && facts.size_bytes != pass->store->queues.file_entries * ENTRY_BYTES)
        pass_fault(pass, file.path, "it has the wrong length");
    else if (pass->recovery.stopped_cleanly && entry_is_present(&after) && after.size_bytes != ENTRY_SIZE_BLANK)
        pass_fault(pass, queue_file_name(queue, next, &file), "entry %" PRId64 " names no record", next);
    return true;
}

static bool check_metadata_file(void *context, const char *name, struct error *err)
{
    struct pass *pass = context;
    size_t len = strlen(name);
    if (len < 5 || strcmp(name + len - 5, ".json") != 0)
        return true;
    struct disk_file file;
    struct buffer text = {0};
    struct error fault;
    json_t *root = NULL;
    bool read =
        file_read(disk_name(&file, "%s/config/%s", pass->store->config->root_dir, name), JSON_BYTES_MAX, &text, err);
    if (read && !json_parse_object(buffer_slice(&text), &root, &fault))
        pass_fault(pass, file.path, "%s; the broker will try its .bak", fault.text);
    json_decref(root);
    buffer_free(&text);
    return read;
}

static void check_state(struct pass *pass)
{
    const struct recovery *recovery = &pass->recovery;
    struct disk_file file;
    if (!recovery->has_state && recovery->state.file.len)
        pass_fault(pass, store_path(pass->store, STATE_FILE, &file), "it is damaged");
    if (recovery->is_last_writer && recovery->is_adopted)
        pass_fault(pass, pass->store->log.dir, "the log once reached offset %" PRId64 ", and has lost its end",
                   recovery->state.tip.offset);
}

static bool verify(struct verification *verification, struct error *err)
{
    struct pass *pass = &verification->pass;
    struct disk_file folder;
    check_state(pass);
    if (!disk_list(store_path(pass->store, "config", &folder), check_metadata_file, pass, err) ||
        !index_check_start(&verification->index, pass, err) || !pass_run(pass, 0, err) ||
        !index_check_finish(&verification->index, err))
        return false;
    pass->summary.queues = (int64_t)verification->tallies.count;
    TABLE_FOREACH(struct queue_tally, tally, &verification->tallies) {
        if (!report_queue(pass, tally, err))
            return false;
    }
    return true;
}

bool offline_verify(const struct store_config *config, const struct offline_observer *observer,
                    struct offline_summary *out, struct error *err)
{
    struct verification verification = {.pass = {.observer = observer, .check_record = check_record},
                                        .index.access.file.fd = -1};
    bool verified = pass_open(&verification.pass, config, true, err) && verify(&verification, err);
    *out = verification.pass.summary;
    TABLE_FOREACH(struct queue_tally, tally, &verification.tallies)
        free(tally);
    table_free(&verification.tallies);
    index_check_free(&verification.index);
    pass_close(&verification.pass);
    return verified;
}
