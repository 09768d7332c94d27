/* A catalog: the named entries of topics.json or of subscriptionGroup.json, with their data version.
 * Each entry is kept twice: as its JSON text, which loses no member, and as a small struct for the fast paths.
 * A change is synced to a journal before it takes effect, and the JSON file catches up in the background. So an
 * acknowledged change survives a crash, and n changes cost O(n).
 * Threads: any. Changes wait for the disk; readers never do. */
#pragma once

#include <jansson.h>

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "remoting/protocol/data_version.h"

struct catalog_type {
    const char *noun, *limit_setting, *loss; /* For errors. */
    const char *file_name, *journal_name;
    const char *table_key, *name_key;
    const char *foreign_key; /* A table in the file that we keep for Java, and do not apply. May be NULL. */
    size_t config_bytes;
    /* Checks an entry, adds the members that it lacks, and updates `config`, which is the old one's or zeros. */
    bool (*decode)(json_t *entry, void *config, struct error *err);
};

struct catalog_options {
    const char *root_dir;
    const _Atomic int32_t *count_max;
    /* After each change, with no lock for readers held. May be NULL. */
    void (*on_change)(void *context, struct slice name);
    void *context;
};

struct catalog;

MUST_CHECK bool catalog_open(const struct catalog_type *type, const struct catalog_options *options,
                             struct catalog **out, struct error *err);

/* Brings the file up to date, or warns that the journal has the rest, and frees the catalog. Accepts NULL. */
void catalog_close(struct catalog *catalog);

/* `config` may be NULL. */
bool catalog_find(struct catalog *catalog, struct slice name, void *config);

/* A new reference, or NULL. */
json_t *catalog_get(struct catalog *catalog, struct slice name);

size_t catalog_count(struct catalog *catalog);
struct data_version catalog_version(struct catalog *catalog);

struct catalog_item {
    struct slice name, json;
    const void *config;
};

/* Holds back changes meanwhile, so `visit` must make none. Returns the version that was visited. */
struct data_version catalog_each(struct catalog *catalog, void (*visit)(void *context, const struct catalog_item *item),
                                 void *context);

/* Adds the file's text without its last brace, so that the caller can add members. */
void catalog_render_open(struct catalog *catalog, struct buffer *out);

enum catalog_mode {
    CATALOG_REPLACE,
    CATALOG_IF_ABSENT,
    CATALOG_IMPLIED,  /* As CATALOG_IF_ABSENT, for an entry that its next use makes again: a full disk is no failure. */
    CATALOG_BUILT_IN, /* As CATALOG_REPLACE, for an entry that every start makes again: no journal, no limit. */
};

/* Sets all of the entries or none. Each names itself, and may be completed in place. */
MUST_CHECK bool catalog_set(struct catalog *catalog, json_t *const *entries, size_t count, enum catalog_mode mode,
                            struct error *err);

/* An absent entry is no error. */
MUST_CHECK bool catalog_remove(struct catalog *catalog, struct slice name, struct error *err);

/* For a slave: takes the entries and the version of `document`, which has the file's form, in place of its own. */
MUST_CHECK bool catalog_replace_all(struct catalog *catalog, json_t *document, struct error *err);
