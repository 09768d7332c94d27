#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/json/json_file.h"
#include "common/system/file.h"
#include "tests/unit/unit.h"

static struct error err;

static void check_written(json_t *value, enum json_form form, const char *expected)
{
    struct buffer text = {0};
    json_write(value, form, &text);
    CHECK(!text.failed);
    CHECK_SLICE(buffer_slice(&text), expected);
    buffer_free(&text);
}

static void check_read(const char *text, const char *standard)
{
    json_t *root;
    CHECK_OK(json_parse(slice_of(text), &root, &err));
    check_written(root, JSON_FORM_STANDARD, standard);
    json_decref(root);
}

START_TEST(every_dialect_is_read)
{
    check_read("{\"a\":{0:\"x\", -1 : [1,2,{7:null}]}}\n", "{\"a\":{\"0\":\"x\",\"-1\":[1,2,{\"7\":null}]}}");
    check_read("{{\"q\":3,\"t\":\"}\"}:12,{\"q\":4}:{1:true}}",
               "{\"{\\\"q\\\":3,\\\"t\\\":\\\"}\\\"}\":12,\"{\\\"q\\\":4}\":{\"1\":true}}");
    check_read("\xEF\xBB\xBF[\"{1:\\\"\",{},1797833330264123456,0.25]", "[\"{1:\\\"\",{},1797833330264123456,0.25]");
    check_read("[\"\xC3\xA9\xFFz\\u0000\"]", "[\"\xC3\xA9\xEF\xBF\xBDz\\u0000\"]");
}
END_TEST

START_TEST(malformed_and_oversized_text_is_refused)
{
    json_t *root;
    CHECK_FAILS(json_parse(SLICE(""), &root, &err), "empty");
    CHECK_FAILS(json_parse(SLICE("{\n\"a\":{0:"), &root, &err), "line 2");
    CHECK_FAILS(json_parse(SLICE("{{\"a\":1"), &root, &err), "bad JSON");
    CHECK_FAILS(json_parse(SLICE("{} {}"), &root, &err), "bad JSON");
    CHECK_FAILS(json_parse_object(SLICE("[]"), &root, &err), "array");
    CHECK_FAILS(json_parse(SLICE("[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[["), &root, &err), "deeper than 32");
}
END_TEST

START_TEST(a_clients_body_has_tighter_limits)
{
    json_t *root;
    struct buffer text = {0};
    buffer_add(&text, SLICE("{\"a\":["));
    for (size_t i = 0; i <= JSON_BODY_VALUES_MAX / 3; i++)
        buffer_add(&text, SLICE("{},"));
    CHECK_FAILS(json_parse_body(buffer_slice(&text), &root, &err), "more than 1000000 values");
    CHECK_FAILS(json_parse_body(SLICE("{\"a\":[[[[[[[[[[[[[[[["), &root, &err), "deeper than 16");
    buffer_free(&text);
}
END_TEST

static int allocations_left;

static void *fail_once(size_t bytes)
{
    return allocations_left-- == 0 ? NULL : malloc(bytes);
}

START_TEST(a_failed_allocation_is_an_error_and_never_a_changed_text)
{
    struct slice text = SLICE("{0:[\"127.0.0.1:10911;127.0.0.2:10911\\n\\u00e9\\ud83d\\ude00\",-1,2.5e1,{}]}");
    json_t *root;
    for (int allowed = 0;; allowed++) {
        json_set_alloc_funcs(fail_once, free);
        allocations_left = allowed;
        if (json_parse(text, &root, &err))
            break;
        ck_assert_int_eq(err.kind, ERR_NO_MEMORY);
    }
    ck_assert_int_ge(allocations_left, 0);
    json_set_alloc_funcs(malloc, free);
    check_written(root, JSON_FORM_STANDARD, "{\"0\":[\"127.0.0.1:10911;127.0.0.2:10911\\u000Aé😀\",-1,25.0,{}]}");
    json_decref(root);
}
END_TEST

START_TEST(only_marked_keys_stand_bare)
{
    json_t *table = json_object();
    CHECK(json_put_int_key(table, 0, json_true()));
    CHECK(json_put_object_key(table, json_pack("{si}", "q", 1), json_integer(2)));
    CHECK(json_put(table, SLICE("7"), json_real(2)));
    CHECK(json_put(table, SLICE("\xFFx"), json_null()));
    CHECK(!json_put(table, SLICE("none"), NULL));
    check_written(table, JSON_FORM_JAVA, "{0:true,{\"q\":1}:2,\"7\":2.0,\"\xEF\xBF\xBDx\":null}");
    check_written(table, JSON_FORM_STANDARD, "{\"0\":true,\"{\\\"q\\\":1}\":2,\"7\":2.0,\"\xEF\xBF\xBDx\":null}");
    json_decref(table);
}
END_TEST

START_TEST(getters_take_each_clients_spelling)
{
    static const char *const names[] = {"BROADCASTING", "CLUSTERING", NULL};
    json_t *root;
    CHECK_OK(
        json_parse(SLICE("{\"n\":\"-42\",\"one\":1,\"e\":\"CLUSTERING\",\"b\":\"TRUE\",\"s\":\"x\"}"), &root, &err));
    ck_assert_int_eq(json_get_int(root, "n", 0), -42);
    ck_assert_int_eq(json_get_int(root, "s", 5), 5);
    ck_assert_int_eq(json_get_enum(root, "one", names, -1), 1);
    ck_assert_int_eq(json_get_enum(root, "e", names, -1), 1);
    ck_assert_int_eq(json_get_enum(root, "n", names, -1), -1);
    CHECK(json_get_bool(root, "b", false) && json_get_bool(root, "one", false) && json_get_bool(NULL, "b", true));
    CHECK_SLICE(json_get_slice(root, "one"), "");
    json_decref(root);
}
END_TEST

START_TEST(a_walk_yields_members_as_text)
{
    struct slice text = SLICE(" { \"a\" : {\"}\":[1]} , 5:7,\"c\":\"x\\\"\",\"d\":true}"), key, value;
    CHECK_SLICE(json_walk_find(text, SLICE("a")), "{\"}\":[1]}");
    CHECK_SLICE(json_walk_find(text, SLICE("5")), "7");
    CHECK_SLICE(json_walk_find(text, SLICE("c")), "\"x\\\"\"");
    CHECK_SLICE(json_walk_find(text, SLICE("d")), "true");
    for (size_t len = 0; len <= text.len; len++) {
        struct json_walk walk = json_walk_start((struct slice){text.data, len});
        while (json_walk_next(&walk, &key, &value))
            CHECK(value.len > 0);
        CHECK(walk.failed == (len < text.len));
    }
}
END_TEST

static char path[PATH_MAX], backup[PATH_MAX];

static bool read_version(void *version, const json_t *root, struct error *fault)
{
    return json_as_int(json_object_get(root, "v"), version) || error_set(fault, ERR_DAMAGED, "v is missing");
}

static int64_t loaded_version(void)
{
    int64_t version = 0;
    return json_file_load(path, "the version", read_version, &version, &err) ? version : -1;
}

START_TEST(a_bad_file_falls_back_and_never_becomes_the_backup)
{
    const struct slice damages[] = {SLICE(""), SLICE("\0\0\0\0"), SLICE("{\"v\":"), SLICE("{}")};
    for (size_t i = 0; i < ARRAY_LEN(damages); i++) {
        CHECK_OK(file_path(path, &err, "%s/a/b/f.json", unit_folder()) && file_path(backup, &err, "%s.bak", path));
        ck_assert_int_eq(loaded_version(), 0);
        CHECK_OK(json_file_save_text(path, SLICE("{\"v\":1}"), &err));
        CHECK_OK(json_file_save_text(path, SLICE("{\"v\":2}"), &err));
        ck_assert_int_eq(loaded_version(), 2);
        CHECK_OK(file_replace(path, damages[i], FILE_NO_BACKUP, &err));
        ck_assert_int_eq(loaded_version(), 1);
        CHECK_OK(json_file_save_text(path, SLICE("{\"v\":3}"), &err));
        ck_assert_int_eq(loaded_version(), 3);
        CHECK(unlink(path) == 0);
        ck_assert_int_eq(loaded_version(), 1);
        CHECK_OK(file_replace(backup, damages[i], FILE_NO_BACKUP, &err));
        CHECK_FAILS(loaded_version() >= 0, "delete both to start without the version");
        CHECK(strstr(err.text, path));
    }
}
END_TEST

UNIT_TESTS(every_dialect_is_read, malformed_and_oversized_text_is_refused, a_clients_body_has_tighter_limits,
           a_failed_allocation_is_an_error_and_never_a_changed_text, only_marked_keys_stand_bare,
           getters_take_each_clients_spelling, a_walk_yields_members_as_text,
           a_bad_file_falls_back_and_never_becomes_the_backup)
