#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "broker/metadata/catalog.h"
#include "broker/metadata/entry.h"
#include "broker/metadata/journal.h"
#include "common/json/json_file.h"
#include "common/system/file.h"
#include "tests/unit/unit.h"

static struct error err;
static _Atomic int32_t count_max = 3;

static bool decode(json_t *entry, void *config, struct error *fault)
{
    return entry_take_int(entry, "size", 1, 0, 9, config, fault);
}

static const struct catalog_type type = {.noun = "thing",
                                         .limit_setting = "maxThings",
                                         .loss = "things",
                                         .file_name = "things.json",
                                         .journal_name = "things.journal",
                                         .table_key = "table",
                                         .name_key = "name",
                                         .foreign_key = "theirs",
                                         .config_bytes = sizeof(int32_t),
                                         .decode = decode};

static struct catalog *open_in(const char *root)
{
    struct catalog *catalog = NULL;
    CHECK_OK(catalog_open(&type, &(struct catalog_options){.root_dir = root, .count_max = &count_max}, &catalog, &err));
    return catalog;
}

static bool set(struct catalog *catalog, const char *list_text, enum catalog_mode mode)
{
    json_t *list, *entries[4];
    CHECK_OK(json_parse(slice_of(list_text), &list, &err));
    for (size_t i = 0; i < json_array_size(list); i++)
        entries[i] = json_array_get(list, i);
    bool ok = catalog_set(catalog, entries, json_array_size(list), mode, &err);
    json_decref(list);
    return ok;
}

static int32_t size_of(struct catalog *catalog, const char *name)
{
    int32_t size = -1;
    catalog_find(catalog, slice_of(name), &size);
    return size;
}

static const char *path_in(const char *root, const char *name)
{
    static char path[PATH_MAX];
    CHECK_OK(file_path(path, &err, "%s/%s", root, name));
    return path;
}

START_TEST(changes_survive_in_the_journal_when_the_file_is_never_saved)
{
    const char *root = unit_folder();
    CHECK_OK(file_make_folders(path_in(root, "config/things.json.tmp"), &err)); /* Every save fails. */
    struct catalog *catalog = open_in(root);
    CHECK_OK(set(catalog, "[{\"name\":\"a\",\"size\":4},{\"name\":\"b\"}]", CATALOG_REPLACE));
    CHECK_OK(set(catalog, "[{\"name\":\"a\",\"size\":5,\"extra\":true}]", CATALOG_REPLACE));
    CHECK_OK(catalog_remove(catalog, SLICE("b"), &err));
    catalog_close(catalog);

    CHECK(rmdir(path_in(root, "config/things.json.tmp")) == 0);
    for (int start = 0; start < 2; start++) { /* From the journal, then from the file. */
        catalog = open_in(root);
        CHECK(size_of(catalog, "a") == 5 && size_of(catalog, "b") == -1 && catalog_version(catalog).counter == 3);
        json_t *entry = catalog_get(catalog, SLICE("a"));
        CHECK(json_get_bool(entry, "extra", false));
        json_decref(entry);
        catalog_close(catalog);
        CHECK(unlink(path_in(root, "rmq/things.journal")) == 0 || start == 1);
    }
}
END_TEST

START_TEST(a_damaged_file_costs_no_change)
{
    const char *root = unit_folder();
    struct catalog *catalog = open_in(root);
    CHECK_OK(set(catalog, "[{\"name\":\"a\"}]", CATALOG_REPLACE));
    catalog_close(catalog);
    catalog = open_in(root);
    CHECK_OK(set(catalog, "[{\"name\":\"b\"}]", CATALOG_REPLACE));
    catalog_close(catalog);
    CHECK(truncate(path_in(root, "config/things.json"), 9) == 0);
    catalog = open_in(root);
    CHECK(size_of(catalog, "a") == 1 && size_of(catalog, "b") == 1);
    catalog_close(catalog);
}
END_TEST

START_TEST(only_an_implied_entry_does_without_its_journal)
{
    const char *root = unit_folder();
    CHECK_OK(file_make_folders(path_in(root, "rmq/things.journal.tmp"), &err)); /* The journal cannot be made. */
    struct catalog *catalog = open_in(root);
    CHECK_FAILS(set(catalog, "[{\"name\":\"a\"}]", CATALOG_IF_ABSENT), "things.journal");
    CHECK_OK(set(catalog, "[{\"name\":\"b\"}]", CATALOG_IMPLIED));
    CHECK(size_of(catalog, "a") == -1 && size_of(catalog, "b") == 1);
    catalog_close(catalog);
}
END_TEST

START_TEST(a_list_is_set_whole_or_not_at_all)
{
    struct catalog *catalog = open_in(unit_folder());
    CHECK_FAILS(set(catalog, "[{\"name\":\"a\"},{\"name\":\"b\",\"size\":10}]", CATALOG_REPLACE), "size is 10");
    CHECK_FAILS(set(catalog, "[{\"name\":\"a\"},{\"name\":\"b\"},{\"name\":\"c\"},{\"name\":\"d\"}]", CATALOG_REPLACE),
                "maxThings allows 3");
    CHECK(catalog_count(catalog) == 0 && catalog_version(catalog).counter == 0);
    catalog_close(catalog);
}
END_TEST

START_TEST(a_change_that_changes_nothing_keeps_the_version)
{
    struct catalog *catalog = open_in(unit_folder());
    CHECK_OK(set(catalog, "[{\"name\":\"a\",\"size\":2}]", CATALOG_REPLACE));
    CHECK_OK(set(catalog, "[{\"name\":\"a\",\"size\":2}]", CATALOG_REPLACE));
    CHECK_OK(set(catalog, "[{\"name\":\"a\",\"size\":3}]", CATALOG_IF_ABSENT));
    CHECK(size_of(catalog, "a") == 2 && catalog_version(catalog).counter == 1);
    catalog_close(catalog);
}
END_TEST

START_TEST(a_masters_table_replaces_ours_even_with_a_lower_version)
{
    const char *root = unit_folder();
    struct catalog *catalog = open_in(root);
    CHECK_OK(set(catalog, "[{\"name\":\"a\"}]", CATALOG_REPLACE));
    CHECK_OK(set(catalog, "[{\"name\":\"b\"}]", CATALOG_REPLACE));
    json_t *document;
    CHECK_OK(json_parse(SLICE("{\"dataVersion\":{\"counter\":1},\"table\":{\"c\":{\"size\":7}}}"), &document, &err));
    CHECK_OK(catalog_replace_all(catalog, document, &err));
    json_decref(document);
    catalog_close(catalog);
    catalog = open_in(root);
    CHECK(catalog_count(catalog) == 1 && size_of(catalog, "c") == 7);
    catalog_close(catalog);
}
END_TEST

START_TEST(a_table_that_only_java_applies_is_kept_for_it)
{
    const char *root = unit_folder();
    CHECK_OK(
        json_file_save_text(path_in(root, "config/things.json"), SLICE("{\"table\":{},\"theirs\":{\"g\":4}}"), &err));
    struct catalog *catalog = open_in(root);
    CHECK_OK(set(catalog, "[{\"name\":\"a\"}]", CATALOG_REPLACE));
    catalog_close(catalog);
    struct buffer text = {0};
    CHECK_OK(file_read(path_in(root, "config/things.json"), MIB, &text, &err));
    CHECK_SLICE(json_walk_find(buffer_slice(&text), SLICE("theirs")), "{\"g\":4}");
    buffer_free(&text);
}
END_TEST

static bool collect(void *lines, struct slice line, struct error *fault)
{
    (void)fault;
    buffer_add(lines, line);
    return true;
}

static void expect_lines(struct journal *journal, const char *path, const char *expected)
{
    struct buffer lines = {0};
    CHECK_OK(journal_open(journal, path, collect, &lines, &err));
    CHECK_SLICE(buffer_slice(&lines), expected);
    buffer_free(&lines);
}

START_TEST(a_torn_line_is_dropped_and_the_next_follows_the_last_whole_one)
{
    const char *path = path_in(unit_folder(), "journal");
    struct journal journal;
    expect_lines(&journal, path, "");
    CHECK_OK(journal_append(&journal, SLICE("one"), &err) && journal_append(&journal, SLICE("a long two"), &err));
    CHECK(truncate(path, journal.size_bytes - 2) == 0);
    journal_close(&journal);
    expect_lines(&journal, path, "one");
    CHECK_OK(journal_append(&journal, SLICE("3"), &err));
    journal_close(&journal);
    expect_lines(&journal, path, "one3");
    journal_close(&journal);

    CHECK_OK(file_replace(path, SLICE("rmq journal 2\n"), FILE_NO_BACKUP, &err));
    CHECK_FAILS(journal_open(&journal, path, collect, NULL, &err), "later version");
    journal_close(&journal);
}
END_TEST

UNIT_TESTS(a_damaged_file_costs_no_change, only_an_implied_entry_does_without_its_journal,
           a_table_that_only_java_applies_is_kept_for_it, changes_survive_in_the_journal_when_the_file_is_never_saved,
           a_list_is_set_whole_or_not_at_all, a_change_that_changes_nothing_keeps_the_version,
           a_masters_table_replaces_ours_even_with_a_lower_version,
           a_torn_line_is_dropped_and_the_next_follows_the_last_whole_one)
