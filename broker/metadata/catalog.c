/* A change is the JSON object {"dataVersion":V,"set":[ENTRY,...],"remove":[NAME,...]}, and one line of the journal. */
#include "broker/metadata/catalog.h"

#include <stdalign.h>
#include <stdatomic.h>

#include "broker/metadata/journal.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/base/text.h"
#include "common/json/json_file.h"
#include "common/message/names.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/log.h"
#include "common/system/thread.h"

enum {
    ENTRY_BYTES_MAX = 64 * KIB,
    SAVE_DELAY_MS = 200,
    SAVE_RETRY_MS = 10000,
    SAVE_SHARE = 20, /* A large catalog spends at most one part in so many of its time being saved. */
};

struct entry {
    struct slice name, json; /* Both lie behind `config`. */
    alignas(int64_t) uint8_t config[];
};

struct catalog {
    const struct catalog_type *type;
    struct catalog_options options;
    char *path;
    struct buffer foreign_member;

    pthread_mutex_t writer; /* Held through a change or a save, disk waits included. Guards the next four. */
    struct journal journal;
    bool is_dirty;
    int64_t save_cost_ms;
    struct chore saver;

    pthread_rwlock_t lock; /* Written only with `writer` held, and only briefly. */
    struct table entries;
    struct data_version version;
};

static struct entry *entry_create(const struct catalog *catalog, struct slice name, json_t *object, struct error *err)
{
    const struct catalog_type *type = catalog->type;
    if (name.len == 0 || name.len > NAME_BYTES_MAX || !json_is_object(object)) {
        error_format(err, ERR_INVALID, 0, "%s \"%s\" needs a name of 1 to %d bytes and a JSON object", type->noun,
                     PRINTABLE(name), NAME_BYTES_MAX);
        return NULL;
    }
    struct entry *entry = must_alloc(sizeof *entry + type->config_bytes);
    const struct entry *previous = table_find(&catalog->entries, name);
    if (previous)
        memcpy(entry->config, previous->config, type->config_bytes);
    if (!slice_equal(json_get_slice(object, type->name_key), name))
        must_succeed(json_put(object, slice_of(type->name_key), json_from_slice(name)));
    struct buffer json = {0};
    bool ok = type->decode(object, entry->config, err);
    json_write(object, JSON_FORM_STANDARD, &json);
    must_succeed(!json.failed);
    if (ok && json.len > ENTRY_BYTES_MAX)
        ok = error_set(err, ERR_TOO_LARGE, "its settings have %zu bytes, the limit is %d", json.len, ENTRY_BYTES_MAX);
    if (ok) {
        entry = must(realloc(entry, sizeof *entry + type->config_bytes + name.len + json.len));
        entry->name = (struct slice){entry->config + type->config_bytes, name.len};
        entry->json = (struct slice){entry->name.data + name.len, json.len};
        put_slice(put_slice(entry->config + type->config_bytes, name), buffer_slice(&json));
    } else {
        error_prefix(err, "%s \"%s\"", type->noun, PRINTABLE(name));
        free(entry);
        entry = NULL;
    }
    buffer_free(&json);
    return entry;
}

static void entries_put(struct table *entries, struct entry *entry)
{
    free(table_remove(entries, entry->name));
    must_succeed(table_insert(entries, entry->name, entry));
}

static void entries_free(struct table *entries)
{
    TABLE_FOREACH(struct entry, entry, entries)
        free(entry);
    table_free(entries);
}

static bool entries_decode(const struct catalog *catalog, const json_t *document, struct table *out, struct error *err)
{
    json_t *table = json_object_get(document, catalog->type->table_key), *object;
    if (!json_is_object(table))
        return error_set(err, ERR_INVALID, "it has no %s", catalog->type->table_key);
    const char *name;
    json_object_foreach(table, name, object) {
        struct entry *entry = entry_create(catalog, slice_of(name), object, err);
        if (!entry) {
            entries_free(out);
            return false;
        }
        entries_put(out, entry);
    }
    return true;
}

static bool read_file(void *context, const json_t *document, struct error *err)
{
    struct catalog *catalog = context;
    struct table entries = {0};
    if (!entries_decode(catalog, document, &entries, err))
        return false;
    catalog->entries = entries;
    catalog->version = data_version_of(json_object_get(document, "dataVersion"));
    const char *key = catalog->type->foreign_key;
    if (key && json_object_size(json_object_get(document, key))) {
        log_warn("%s: its %s has no effect here, and is only kept", catalog->path, key);
        buffer_printf(&catalog->foreign_member, ",\"%s\":", key);
        json_write(json_object_get(document, key), JSON_FORM_STANDARD, &catalog->foreign_member);
    }
    return true;
}

static bool replay_change(struct catalog *catalog, const json_t *change, struct error *err)
{
    struct data_version version = data_version_of(json_object_get(change, "dataVersion"));
    if (version.counter <= catalog->version.counter)
        return true; /* The file has it. */
    size_t i;
    json_t *item;
    json_array_foreach(json_object_get(change, "set"), i, item) {
        struct entry *entry = entry_create(catalog, json_get_slice(item, catalog->type->name_key), item, err);
        if (!entry)
            return false;
        entries_put(&catalog->entries, entry);
    }
    json_array_foreach(json_object_get(change, "remove"), i, item)
        free(table_remove(&catalog->entries, json_as_slice(item)));
    catalog->version = version;
    catalog->is_dirty = true;
    return true;
}

static bool read_journal_line(void *context, struct slice line, struct error *err)
{
    json_t *change;
    if (!json_parse_object(line, &change, err))
        return false;
    bool ok = replay_change(context, change, err);
    json_decref(change);
    return ok;
}

void catalog_render_open(struct catalog *catalog, struct buffer *out)
{
    pthread_rwlock_rdlock(&catalog->lock);
    buffer_add(out, SLICE("{\"dataVersion\":"));
    data_version_render(&catalog->version, out);
    buffer_printf(out, ",\"%s\":{", catalog->type->table_key);
    const char *separator = "\n";
    TABLE_FOREACH(const struct entry, entry, &catalog->entries) {
        buffer_add(out, slice_of(separator));
        json_write_string(entry->name, out);
        buffer_add_byte(out, ':');
        buffer_add(out, entry->json);
        separator = ",\n";
    }
    buffer_add_byte(out, '}');
    pthread_rwlock_unlock(&catalog->lock);
}

/* With `writer` held. */
static bool save(struct catalog *catalog, struct error *err)
{
    if (!catalog->is_dirty)
        return true;
    int64_t started_ms = clock_monotonic_ms();
    struct buffer text = {0};
    catalog_render_open(catalog, &text);
    buffer_add(&text, buffer_slice(&catalog->foreign_member));
    buffer_add(&text, SLICE("}\n"));
    must_succeed(!text.failed);
    /* The second save makes the first one the .bak, which then lacks nothing that the journal had. */
    bool ok = true;
    for (int copy = 0; ok && copy < 2; copy++)
        ok = json_file_save_text(catalog->path, buffer_slice(&text), err);
    ok = ok && journal_clear(&catalog->journal, err);
    buffer_free(&text);
    catalog->is_dirty = !ok;
    catalog->save_cost_ms = clock_monotonic_ms() - started_ms;
    return ok;
}

static int64_t save_or_warn(void *context)
{
    struct catalog *catalog = context;
    struct error err;
    pthread_mutex_lock(&catalog->writer);
    bool ok = save(catalog, &err);
    pthread_mutex_unlock(&catalog->writer);
    if (ok)
        return DEADLINE_NEVER;
    log_warn("cannot save the %ss, whose last changes stay in a journal that Java does not read: %s",
             catalog->type->noun, err.text);
    return clock_monotonic_ms() + SAVE_RETRY_MS;
}

static void catalog_free(struct catalog *catalog)
{
    entries_free(&catalog->entries);
    journal_close(&catalog->journal);
    buffer_free(&catalog->foreign_member);
    free(catalog->path);
    free(catalog);
}

bool catalog_open(const struct catalog_type *type, const struct catalog_options *options, struct catalog **out,
                  struct error *err)
{
    char path[PATH_MAX], journal_path[PATH_MAX];
    if (!file_path(path, err, "%s/config/%s", options->root_dir, type->file_name) ||
        !file_path(journal_path, err, "%s/rmq/%s", options->root_dir, type->journal_name))
        return false;
    struct catalog *catalog = must_alloc(sizeof *catalog);
    *catalog = (struct catalog){.type = type,
                                .options = *options,
                                .path = must_copy(slice_of(path)),
                                .writer = PTHREAD_MUTEX_INITIALIZER,
                                .lock = PTHREAD_RWLOCK_INITIALIZER};
    if (!json_file_load(path, type->loss, read_file, catalog, err) ||
        !journal_open(&catalog->journal, journal_path, read_journal_line, catalog, err) ||
        !chore_start(&catalog->saver, "rmq-catalog", save_or_warn, catalog, err)) {
        catalog_free(catalog);
        return false;
    }
    *out = catalog;
    return true;
}

void catalog_close(struct catalog *catalog)
{
    if (!catalog)
        return;
    chore_stop(&catalog->saver);
    save_or_warn(catalog);
    catalog_free(catalog);
}

bool catalog_find(struct catalog *catalog, struct slice name, void *config)
{
    pthread_rwlock_rdlock(&catalog->lock);
    const struct entry *entry = table_find(&catalog->entries, name);
    if (entry && config)
        memcpy(config, entry->config, catalog->type->config_bytes);
    pthread_rwlock_unlock(&catalog->lock);
    return entry != NULL;
}

json_t *catalog_get(struct catalog *catalog, struct slice name)
{
    json_t *object = NULL;
    struct error err;
    pthread_rwlock_rdlock(&catalog->lock);
    const struct entry *entry = table_find(&catalog->entries, name);
    must_succeed(!entry || json_parse(entry->json, &object, &err));
    pthread_rwlock_unlock(&catalog->lock);
    return object;
}

size_t catalog_count(struct catalog *catalog)
{
    pthread_rwlock_rdlock(&catalog->lock);
    size_t count = catalog->entries.count;
    pthread_rwlock_unlock(&catalog->lock);
    return count;
}

struct data_version catalog_version(struct catalog *catalog)
{
    pthread_rwlock_rdlock(&catalog->lock);
    struct data_version version = catalog->version;
    pthread_rwlock_unlock(&catalog->lock);
    return version;
}

struct data_version catalog_each(struct catalog *catalog, void (*visit)(void *context, const struct catalog_item *item),
                                 void *context)
{
    pthread_rwlock_rdlock(&catalog->lock);
    TABLE_FOREACH(const struct entry, entry, &catalog->entries)
        visit(context, &(struct catalog_item){entry->name, entry->json, entry->config});
    struct data_version version = catalog->version;
    pthread_rwlock_unlock(&catalog->lock);
    return version;
}

static struct data_version next_version(const struct catalog *catalog)
{
    return (struct data_version){(int64_t)((uint64_t)catalog->version.counter + 1), catalog->version.state_version,
                                 clock_wall_ms()};
}

static void save_soon(struct catalog *catalog)
{
    catalog->is_dirty = true;
    chore_wake_by(&catalog->saver, clock_monotonic_ms() + MAX(SAVE_DELAY_MS, catalog->save_cost_ms * SAVE_SHARE));
}

static void announce(const struct catalog *catalog, struct slice name)
{
    if (catalog->options.on_change)
        catalog->options.on_change(catalog->options.context, name);
}

/* With `writer` held. Journals a change, then applies it. On success it has emptied `set`. */
static bool commit(struct catalog *catalog, struct table *set, struct slice removed, enum catalog_mode mode,
                   struct error *err)
{
    struct data_version version = next_version(catalog);
    struct buffer line = {0};
    buffer_add(&line, SLICE("{\"dataVersion\":"));
    data_version_render(&version, &line);
    buffer_add(&line, SLICE(",\"set\":["));
    size_t written = 0;
    TABLE_FOREACH(const struct entry, entry, set)
        buffer_printf(&line, "%s%.*s", written++ ? "," : "", SLICE_ARGS(entry->json));
    buffer_add(&line, SLICE("],\"remove\":["));
    if (removed.len)
        json_write_string(removed, &line);
    buffer_add(&line, SLICE("]}"));
    must_succeed(!line.failed);
    bool ok = mode == CATALOG_BUILT_IN || journal_append(&catalog->journal, buffer_slice(&line), err) ||
              mode == CATALOG_IMPLIED;
    buffer_free(&line);
    if (!ok) {
        err->kind = ERR_UNAVAILABLE;
        return false;
    }

    pthread_rwlock_wrlock(&catalog->lock);
    TABLE_FOREACH(struct entry, entry, set)
        entries_put(&catalog->entries, entry);
    free(table_remove(&catalog->entries, removed));
    catalog->version = version;
    pthread_rwlock_unlock(&catalog->lock);

    TABLE_FOREACH(const struct entry, entry, set)
        announce(catalog, entry->name);
    if (removed.len)
        announce(catalog, removed);
    table_free(set);
    save_soon(catalog);
    return true;
}

/* Puts into `changes` the entries that would differ from the catalog's. */
static bool collect_changes(const struct catalog *catalog, json_t *const *objects, size_t count, enum catalog_mode mode,
                            struct table *changes, struct error *err)
{
    const struct catalog_type *type = catalog->type;
    size_t total = catalog->entries.count, total_max = (size_t)*catalog->options.count_max;
    for (size_t i = 0; i < count; i++) {
        struct entry *entry = entry_create(catalog, json_get_slice(objects[i], type->name_key), objects[i], err);
        if (!entry)
            return false;
        const struct entry *old = table_find(&catalog->entries, entry->name);
        if (old && (mode == CATALOG_IF_ABSENT || mode == CATALOG_IMPLIED || slice_equal(old->json, entry->json))) {
            free(table_remove(changes, entry->name));
            free(entry);
            continue;
        }
        entries_put(changes, entry);
        if (!old && ++total > total_max && mode != CATALOG_BUILT_IN)
            return error_set(err, ERR_TOO_LARGE, "no room for %s \"%s\": the broker has %zu, and %s allows %zu",
                             type->noun, PRINTABLE(entry->name), catalog->entries.count, type->limit_setting,
                             total_max);
    }
    return true;
}

bool catalog_set(struct catalog *catalog, json_t *const *entries, size_t count, enum catalog_mode mode,
                 struct error *err)
{
    struct table changes = {0};
    pthread_mutex_lock(&catalog->writer);
    bool ok = collect_changes(catalog, entries, count, mode, &changes, err) &&
              (changes.count == 0 || commit(catalog, &changes, SLICE(""), mode, err));
    pthread_mutex_unlock(&catalog->writer);
    entries_free(&changes);
    return ok;
}

bool catalog_remove(struct catalog *catalog, struct slice name, struct error *err)
{
    pthread_mutex_lock(&catalog->writer);
    bool ok = !table_find(&catalog->entries, name) || commit(catalog, &(struct table){0}, name, CATALOG_REPLACE, err);
    pthread_mutex_unlock(&catalog->writer);
    return ok;
}

bool catalog_replace_all(struct catalog *catalog, json_t *document, struct error *err)
{
    struct table entries = {0};
    pthread_mutex_lock(&catalog->writer);
    /* Saving first empties the journal, whose counters mean nothing beside the new version's. */
    bool ok = save(catalog, err) && entries_decode(catalog, document, &entries, err);
    if (ok) {
        struct table old = catalog->entries;
        pthread_rwlock_wrlock(&catalog->lock);
        catalog->entries = entries;
        catalog->version = data_version_of(json_object_get(document, "dataVersion"));
        pthread_rwlock_unlock(&catalog->lock);
        TABLE_FOREACH(const struct entry, entry, &old)
            if (!table_find(&entries, entry->name))
                announce(catalog, entry->name);
        TABLE_FOREACH(const struct entry, entry, &entries)
            announce(catalog, entry->name);
        entries_free(&old);
        save_soon(catalog);
        ok = save(catalog, err);
    }
    pthread_mutex_unlock(&catalog->writer);
    return ok;
}
