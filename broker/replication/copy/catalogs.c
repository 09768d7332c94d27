/* Copying topics and groups. */
#include "broker/metadata/catalog.h"
#include "broker/metadata/offsets.h"
#include "broker/replication/copy/round.h"
#include "broker/role.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/system/log.h"
#include "store/replication.h"

enum {
    PAGE_ENTRIES = 10000
};

struct listing {
    int32_t code;
    const char *table_key, *start_field, *count_field, *total_field;
};

/* Adds one page to `*document`, or leaves that NULL if the master's version is `own`. */
static bool take_page(const struct frame *answer, const struct listing *listing, const struct data_version *own,
                      json_t **document, struct error *err)
{
    struct data_version version;
    if (!data_version_parse(json_walk_find(answer->body, SLICE("dataVersion")), &version, err))
        return false;
    if (!*document)
        return data_version_equal(&version, own) || json_parse_object(answer->body, document, err);
    struct data_version first = data_version_of(json_object_get(*document, "dataVersion"));
    if (!data_version_equal(&version, &first))
        return error_set(err, ERR_BUSY, "they changed between two pages");
    json_t *page, *table = json_object_get(*document, listing->table_key);
    if (!json_parse_object(answer->body, &page, err))
        return false;
    size_t before = json_object_size(table);
    json_object_update(table, json_object_get(page, listing->table_key));
    json_decref(page);
    return json_object_size(table) > before || error_set(err, ERR_INVALID, "a page has nothing new");
}

/* Gives NULL if nothing has changed. Release `*document` also after a failure. */
static bool fetch(const struct round *round, struct catalog *catalog, const struct listing *listing, json_t **document,
                  struct error *err)
{
    struct data_version own = catalog_version(catalog);
    for (int64_t count = 0, total = 1; count < total;) {
        struct fields fields = {0};
        struct buffer version = {0};
        struct frame *answer;
        /* Java starts over unless it is told the version of the first page, and may miss a lone last entry. */
        if (*document) {
            json_write(json_object_get(*document, "dataVersion"), JSON_FORM_STANDARD, &version);
            fields_add(&fields, SLICE("dataVersion"), buffer_slice(&version));
        }
        fields_add_int(&fields, slice_of(listing->start_field), MAX(count - 1, 0));
        fields_add_int(&fields, slice_of(listing->count_field), PAGE_ENTRIES);
        bool ok = ask_master(round->broker, round->address, listing->code, &fields, round->limit_ms, &answer, err);
        buffer_free(&version);
        if (!ok)
            return false;
        ok = take_page(answer, listing, &own, document, err);
        if (!text_to_int(frame_field(answer, slice_of(listing->total_field)), &total))
            total = 0;
        free(answer);
        if (!ok || !*document)
            return ok;
        count = (int64_t)json_object_size(json_object_get(*document, listing->table_key));
        if (count == 0 || total > JSON_VALUES_MAX)
            return error_set(err, ERR_INVALID, "the answer has no %s of a plausible size", listing->table_key);
    }
    return true;
}

struct deletions {
    const json_t *kept;
    json_t *names;
};

static void note_if_deleted(void *context, const struct catalog_item *item)
{
    struct deletions *deletions = context;
    if (!topic_is_system(item->name) &&
        !json_object_getn(deletions->kept, (const char *)item->name.data, item->name.len))
        must_succeed(json_array_append_new(deletions->names, json_from_slice(item->name)) == 0);
}

/* A topic with a record after `asked_offset` has been made again since the master answered. */
static bool empty_deleted_topics(struct broker *broker, const json_t *kept, int64_t asked_offset, struct error *err)
{
    struct deletions deletions = {kept, must(json_array())};
    catalog_each(broker->topics, note_if_deleted, &deletions);
    bool ok = true;
    for (size_t i = 0; ok && i < json_array_size(deletions.names); i++) {
        struct slice name = json_as_slice(json_array_get(deletions.names, i));
        offsets_remove(broker->offsets, name, SLICE(""));
        if (!store_topic_find(broker->store, name))
            continue;
        log_info("deleting the messages of %s, as the master has deleted the topic", PRINTABLE(name));
        ok = store_delete_topic_before(broker->store, name, asked_offset, err);
    }
    json_decref(deletions.names);
    return ok;
}

struct sweep {
    struct broker *broker;
    int64_t asked_offset;
    bool is_well;
    struct error *err;
};

static void empty_if_unlisted(void *context, struct slice name)
{
    struct sweep *sweep = context;
    if (sweep->is_well && !topic_is_system(name) && !catalog_find(sweep->broker->topics, name, NULL))
        sweep->is_well = store_delete_topic_before(sweep->broker->store, name, sweep->asked_offset, sweep->err);
}

/* The log also brings the messages of topics that were deleted before we heard of them, and an election would make
 * those topics again. An elected master lists every topic whose messages count, which a fixed one need not. */
static bool empty_unlisted_topics(const struct round *round, int64_t asked_offset, struct error *err)
{
    struct sweep sweep = {round->broker, asked_offset, true, err};
    if (!round_enter(round, err))
        return false;
    store_each_topic(round->broker->store, empty_if_unlisted, &sweep);
    round_leave(round);
    return sweep.is_well;
}

static bool copy_catalog(const struct round *round, struct catalog *catalog, const struct listing *listing,
                         struct error *err)
{
    struct broker *broker = round->broker;
    int64_t asked_offset = store_marks(broker->store).written;
    json_t *document = NULL;
    bool ok = fetch(round, catalog, listing, &document, err) && (!document || round_enter(round, err));
    if (ok && document) {
        ok = (catalog != broker->topics ||
              empty_deleted_topics(broker, json_object_get(document, listing->table_key), asked_offset, err)) &&
             catalog_replace_all(catalog, document, err);
        round_leave(round);
    }
    json_decref(document);
    return ok && (catalog != broker->topics || !role_is_strict(broker->role) ||
                  empty_unlisted_topics(round, asked_offset, err));
}

bool copy_topics(const struct round *round, struct error *err)
{
    static const struct listing listing = {REQ_ALL_TOPICS, "topicConfigTable", "topicSeq", "maxTopicNum",
                                           "totalTopicNum"};
    return copy_catalog(round, round->broker->topics, &listing, err);
}

bool copy_groups(const struct round *round, struct error *err)
{
    static const struct listing listing = {REQ_ALL_GROUPS, "subscriptionGroupTable", "groupSeq", "maxGroupNum",
                                           "totalGroupNum"};
    return copy_catalog(round, round->broker->groups, &listing, err);
}
